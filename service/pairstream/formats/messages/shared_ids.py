"""Signs that --id-path leads to a value that different orders or lines share, so each replaces another."""

from pairstream.formats.documents.envelopes import Unwrapped
from pairstream.reading.conditions import as_text
from pairstream.reading.paths import Steps, format_path

_MANY_MOVES = 0.1
_RECENT_LINES = 100_000


class SharedIds:
    """Judges once a sign has been seen `least` times."""

    def __init__(self, id_steps: Steps, least: int) -> None:
        self._id_steps = id_steps
        self._least = least
        self._lines = 0
        self._moved = 0
        self._lists = 0
        self._lists_with_one_id = 0

    @property
    def warning(self) -> str | None:
        if self._moved >= max(self._least, _MANY_MOVES * self._lines):
            return (
                f"{self._moved / self._lines:.0%} of recent lines replaced a line of another order: "
                f"--id-path {format_path(self._id_steps)} must be unique across orders, "
                "which a line's number within its order is not"
            )
        if self._lists_with_one_id >= max(self._least, self._lists / 2):
            return (
                f"the elements of --each share one --id-path {format_path(self._id_steps)} in most "
                "sampled messages, so only the last counts: each needs an id of its own"
            )
        return None

    def note_lines(self, lines: int, moved: int) -> None:
        if self._lines > _RECENT_LINES:
            self._lines //= 2
            self._moved //= 2
        self._lines += lines
        self._moved += moved

    def see(self, elements: list[Unwrapped]) -> None:
        """The elements of one message."""
        if self._id_steps and len(elements) > 1:
            ids = [one.value(self._id_steps) for one in elements]
            self._lists += 1
            self._lists_with_one_id += ids[0] is not None and len(set(map(as_text, ids))) == 1

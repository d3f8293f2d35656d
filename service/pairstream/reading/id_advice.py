"""Signs that orders come more than once without --id-path, or that different ones share its value."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

from pairstream.reading.conditions import as_text
from pairstream.reading.documents import Documents
from pairstream.reading.misreads import ORDER_ID
from pairstream.reading.paths import Steps, format_path

_OWN_ID = re.compile(r"_?id|uuid|(?:event|message|line|line_?item|order_?line|order_?item)[_-]?id", re.I)
# Other objects, such as a customer or a shop, have ids that are meant to repeat.
_ORDER_PARENT = re.compile(r"order|data|payload|detail|ecommerce|properties|transaction", re.I)
_LEAST_REPEATS = 10
_OFTEN = 0.02
_MOST_FIELDS = 16
_MANY_MOVES = 0.1
_RECENT_LINES = 100_000


class RepeatedIds:
    """Looks at one run of consecutive messages. `key_steps` are those of --group-by, if any."""

    def __init__(self, key_steps: Steps) -> None:
        self._key_steps = key_steps
        self._seen: dict[Steps, set[int]] = {}
        self._repeats: Counter[Steps] = Counter()
        self._messages = 0

    def warning(self, noun: str, advice: str) -> str | None:
        """`noun` is what a message is to the user. `advice` may hold `{path}`."""
        for steps, repeats in self._repeats.most_common(1):
            if repeats >= max(_LEAST_REPEATS, _OFTEN * self._messages):
                path = format_path(steps)
                return (
                    f"{repeats:,} of {self._messages:,} sampled {noun}s repeat an earlier one's {path}, and "
                    f"each counts again: if they are retries or edits, {advice.format(path=path)}"
                )
        return None

    def start_run(self) -> None:
        self._seen.clear()
        self._repeats.clear()
        self._messages = 0

    def see(self, row: object, items: int) -> None:
        """`items` is how many it has."""
        self._messages += 1
        for steps, value in self._id_fields(row, ()):
            if steps == self._key_steps or (steps not in self._seen and len(self._seen) == _MOST_FIELDS):
                continue
            # On an order line, `id` may be the order's or the product's. So the whole line must repeat.
            mark = hash(repr(row) if self._key_steps or items == 1 else as_text(value))
            seen = self._seen.setdefault(steps, set())
            self._repeats[steps] += mark in seen
            seen.add(mark)

    def _id_fields(self, holder: object, parent: Steps) -> Iterator[tuple[Steps, object]]:
        for key, value in holder.items() if isinstance(holder, dict) else ():
            if isinstance(value, dict):
                if len(parent) < 2 and _ORDER_PARENT.fullmatch(key):
                    yield from self._id_fields(value, (*parent, key))
            elif value not in (None, "") and self._is_id(key):
                yield (*parent, key), value

    def _is_id(self, key: str) -> bool:
        return bool(_OWN_ID.fullmatch(key) or (not self._key_steps and ORDER_ID.fullmatch(key)))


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

    def see(self, elements: Documents) -> None:
        if not self._id_steps:
            return
        found = zip(elements.positions.tolist(), elements.values(self._id_steps), strict=True)
        for _, of_message in groupby(found, itemgetter(0)):
            ids = [value for _, value in of_message]
            if len(ids) > 1:
                self._lists += 1
                self._lists_with_one_id += ids[0] is not None and len(set(map(as_text, ids))) == 1

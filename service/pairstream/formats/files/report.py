"""How a file was read, and which rows were left out."""

from collections.abc import Sequence

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError

_NAMES_SHOWN = 12
_TOPICS = ("Container", "Compression", "Encoding", "Delimiter", "Title", "Header", "Layout", "Columns")


def listed(names: Sequence[str]) -> str:
    """Join names that are already quoted, and cut a long list short."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def listed_texts(texts: Sequence[str]) -> str:
    return listed([quoted(text) for text in texts])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class Report:
    """Text from the file enters only through `quoted`, so every line is safe for a terminal."""

    def __init__(self) -> None:
        self.unit = "line"
        self.facts: dict[str, str] = {}
        self.warnings: list[str] = []
        self.skipped: dict[str, int] = {}
        self._first_skipped: dict[str, str] = {}

    def skip(self, line: int, reason: str, detail: str, count: int = 1) -> None:
        if reason not in self.skipped:
            self.skipped[reason] = 0
            self._first_skipped[reason] = f"first at {self.unit} {line:,}: {detail}"
        self.skipped[reason] += count

    def skip_bad(self, line: int, error: BadTransactionError) -> None:
        if error.reason == "invalid_utf8":
            self.skip(line, "invalid_text", "an item holds bytes that are not text; check --encoding")
        else:
            self.skip(line, error.reason, str(error))

    def skip_empty(self, line: int, count: int = 1) -> None:
        self.skip(line, "empty", "it holds no item", count)

    def left_out(self) -> list[str]:
        return [
            f"{counted(count, 'row')} ({reason}), {self._first_skipped[reason]}"
            for reason, count in sorted(self.skipped.items(), key=lambda entry: -entry[1])
        ]

    def lines(self) -> list[str]:
        return [
            *(
                f"{topic}: {self.facts[topic]}"
                for topic in dict.fromkeys([*_TOPICS, *self.facts])
                if topic in self.facts
            ),
            *(f"Left out: {rows}" for rows in self.left_out()),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

"""How a file was read, and which rows were left out."""

import sys
import threading
from collections.abc import Callable, Sequence

from pairstream.common.arrays import Longs
from pairstream.common.text import quoted

EMPTY = ("empty", "it holds no item")

_NAMES_SHOWN = 12
_TOPICS = (
    "Container",
    "Compression",
    "Encoding",
    "Delimiter",
    "Title",
    "Header",
    "Layout",
    "Columns",
    "Blank codes",
)


def listed(names: Sequence[str]) -> str:
    """Join names that are already quoted, and cut a long list short."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def listed_texts(texts: Sequence[str]) -> str:
    return listed([quoted(text) for text in texts])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class Report:
    """Text from the file enters only through `quoted`, so every line is safe for a terminal.

    It is a header's, or from a column that was chosen. The others may hold personal data.
    """

    def __init__(self) -> None:
        self.unit = "line"
        self.progress = 0.0
        """The share that has been read, where the position in the file doesn't tell."""
        self.facts: dict[str, str] = {}
        self.unpacked = 0
        """How many bytes have been read, by which a batch of documents is bounded."""
        self.columns_read: set[int] | None = None
        """Once the layout is known. A container may then leave the other columns null."""
        self.coded_column: int | None = None
        """Little of it is spelt out, so a container may leave it as codes into a dictionary."""
        self.code_page: str | None = None
        """A guessed one, which the user should check."""
        self.code_page_line = sys.maxsize
        """The first with an item that depends on it."""
        self.item_names: Callable[[], dict[str, str]] = dict
        self.id_columns: list[str] = []
        """Where the orders' ids are, if the file has any."""
        self.warnings: list[str] = []
        self.skipped: dict[str, int] = {}
        self.unended_line: int | None = None
        """The last line, if it has no line break and so may have been cut short."""
        self._first_skipped: dict[str, tuple[int, str]] = {}
        self._lock = threading.Lock()

    def skip(self, line: int, reason: str, detail: str, count: int = 1) -> None:
        with self._lock:
            self.skipped[reason] = self.skipped.get(reason, 0) + count
            self._first_skipped[reason] = min(self._first_skipped.get(reason, (line, detail)), (line, detail))

    def skip_all(self, lines: Longs, reason: str, detail: str) -> None:
        """`detail` is about the first of the lines, of which there may be none."""
        if len(lines):
            self.skip(int(lines[0]), reason, detail, len(lines))

    def show_code_page(self, example: str, line: int = sys.maxsize) -> None:
        with self._lock:
            if line <= self.code_page_line:
                self.code_page_line = line
                self.facts["Encoding"] = f"{self.code_page} ({example}; if that is wrong, set --encoding)"

    def left_out(self) -> list[str]:
        """The most common reason comes first."""
        firsts = self._first_skipped
        return [
            f"{counted(self.skipped[reason], 'row')} ({reason}), first at {self.unit} {line:,}: {detail}"
            for reason, (line, detail) in sorted(
                firsts.items(), key=lambda one: (-self.skipped[one[0]], one[1])
            )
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

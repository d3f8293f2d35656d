"""CSV and its relatives: which character separates the columns, and the rows that it gives."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.column_names import is_known_header
from pairstream.formats.files.cells.values import Row
from pairstream.formats.files.containers.decoding import MAX_RECORD_CHARACTERS
from pairstream.formats.files.report import Report

_CANDIDATES = "\t;|,"
_MAX_LINES_IN_ROW = 1000
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+" *(?=[,;\t|]|$)', re.MULTILINE)
_SINGLE_QUOTED_CELL = re.compile(r"(?:^|[,;\t|]) ?'[^']+'(?:[,;\t|]|$)")
_LIST_CELL = re.compile(r"\[[^\[\]\n]*\]|\{[^{}\n]*\}")


class _Usage(NamedTuple):
    """How a candidate is spread over the lines."""

    delimiter: str
    coverage: float
    regularity: float
    width: int
    heads_columns: bool
    is_prose: bool

    @property
    def is_regular(self) -> bool:
        return self.regularity >= 0.9


def detect_delimiter(sample: str, separator: str | None) -> str | None:
    """Return None if the lines have no columns, or none but those that `separator` makes."""
    bare = _LIST_CELL.sub("list", _QUOTED_CELL.sub("text", sample))
    lines = [line for line in bare.split("\n") if line.strip()]
    used = [usage for usage in (_usage(lines, candidate) for candidate in _CANDIDATES) if usage.coverage]
    if headed := [usage for usage in used if usage.heads_columns]:
        return max(headed, key=lambda usage: usage.coverage).delimiter
    if separator is not None:
        others = (usage.delimiter for usage in used if usage.is_regular and usage.delimiter not in separator)
        return next((other for other in others if _makes_columns(lines, other, separator)), None)
    # Commas that are followed by a space, or stand between digits, are text if anything else separates.
    if any(usage.coverage >= 0.3 and not usage.is_prose for usage in used):
        used = [usage for usage in used if not usage.is_prose]
    if regular := [usage for usage in used if usage.is_regular]:
        used = sorted(regular, key=lambda usage: usage.regularity, reverse=True)
        rivals = [usage for usage in used[1:] if usage.regularity == used[0].regularity]
    else:
        used.sort(key=lambda usage: usage.coverage, reverse=True)
        rivals = [usage for usage in used[1:] if usage.coverage > used[0].coverage / 2]
    if rivals and used[0].delimiter != "\t":
        raise PairstreamError(
            f"either {quoted(used[0].delimiter)} or {quoted(rivals[0].delimiter)} could separate the "
            "columns; say which with --delimiter"
        )
    return used[0].delimiter if used else None


def _usage(lines: list[str], delimiter: str) -> _Usage:
    counts = Counter(line.count(delimiter) for line in lines if delimiter in line.strip())
    if not counts:
        return _Usage(delimiter, 0, 0, 0, False, False)
    width, regular_lines = counts.most_common(1)[0]
    text = "\n".join(lines)
    is_prose = delimiter == "," and len(re.findall(r", |\d,\d\d?\b(?!,)", text)) == text.count(",")
    first_rows = (line.split(delimiter) for line in lines[:10] if delimiter in line)
    heads_columns = any(is_known_header(row) and not _has_other(row) for row in first_rows)
    per_line = 1 / len(lines)
    return _Usage(
        delimiter, counts.total() * per_line, regular_lines * per_line, width, heads_columns, is_prose
    )


def _has_other(cells: list[str]) -> bool:
    return any(candidate in cell.strip() for cell in cells for candidate in _CANDIDATES)


def _makes_columns(lines: list[str], delimiter: str, separator: str) -> bool:
    """In `7,a;b` the comma makes columns. In `milk, whole;tea` and `a;b,c` it belongs to a name."""
    firsts = [line.partition(delimiter)[0].strip() for line in lines]
    return not any(separator in first for first in firsts) and all(map(re.compile(r"\d").search, firsts[1:]))


def detect_quote(sample: str) -> str:
    lines = [line for line in _LIST_CELL.sub("list", sample).split("\n") if line.strip()]
    quoting = [bool(_SINGLE_QUOTED_CELL.search(line)) for line in lines]
    return (
        "'" if '"' not in sample and any(quoting) and (quoting[0] or sum(quoting) > len(lines) / 3) else '"'
    )


class DelimitedRows:
    """A quoted cell may span lines, but a stray quote costs only its own line and swallows no others."""

    def __init__(self, lines: Iterator[tuple[int, str]], delimiter: str, quote: str, report: Report) -> None:
        self._lines = lines
        self._delimiter = delimiter
        self._quote = quote
        self._report = report
        self._put_back: deque[tuple[int, str]] = deque()
        csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_CHARACTERS))

    def __iter__(self) -> Iterator[Row]:
        delimiter = None if self._delimiter == " " else self._delimiter
        quote = self._quote
        while entry := self._next_line():
            line, text = entry
            if quote not in text:
                cells = text.split(delimiter)
                yield line, _rejoin_lists(cells, self._delimiter) if "[" in text or "{" in text else cells
            elif (parsed := self._parse_quoted(line, text)) is not None:
                yield line, parsed
            else:
                self._report.skip(line, "unclosed_quote", f"a quote in {quoted(text)} is never closed")

    def _next_line(self) -> tuple[int, str] | None:
        return self._put_back.popleft() if self._put_back else next(self._lines, None)

    def _parse_quoted(self, line: int, text: str) -> list[str] | None:
        taken: list[tuple[int, str]] = []

        def continued() -> Iterator[str]:
            yield text
            while len(taken) < _MAX_LINES_IN_ROW and (entry := self._next_line()):
                taken.append(entry)
                yield from ("\n", entry[1])

        if _LIST_CELL.search(text) and not re.search(rf"{self._quote}[\[{{]", text):
            cells = _rejoin_lists(text.split(self._delimiter), self._delimiter)
            if not any(cell.lstrip().startswith(self._quote) for cell in cells):
                return cells
        parsed = self._parse(continued(), strict=True)
        if parsed is not None:
            if taken:
                self._report.facts.setdefault("Line breaks", f"inside a quoted cell, first at line {line:,}")
            return parsed
        self._put_back.extendleft(reversed(taken))
        if "\\" + self._quote in text:
            return self._parse(iter([text]), strict=True, escape="\\")
        return None if text.count(self._quote) % 2 else self._parse(iter([text]), strict=False)

    def _parse(self, lines: Iterator[str], strict: bool, escape: str | None = None) -> list[str] | None:
        try:
            reader = csv.reader(
                lines,
                delimiter=self._delimiter,
                quotechar=self._quote,
                escapechar=escape,
                skipinitialspace=True,
                strict=strict,
            )
            return next(reader)
        except (csv.Error, ValueError):
            return None


def _rejoin_lists(cells: list[str], delimiter: str) -> list[str]:
    """Mend `7,['a', 'b']`, which a script printed without quoting the list."""
    for first, cell in enumerate(cells):
        closer = {"[": "]", "{": "}"}.get(cell.lstrip()[:1])
        if closer and closer not in cell:
            for last in range(first + 1, len(cells)):
                if cells[last].rstrip().endswith(closer):
                    return [*cells[:first], delimiter.join(cells[first : last + 1]), *cells[last + 1 :]]
            break
    return cells

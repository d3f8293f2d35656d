"""CSV and its relatives. Arrow parses the rows that are regular, and `csv` those that Arrow can't."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pairstream.common.arrays import Flags, Longs
from pairstream.common.text import quoted
from pairstream.files.layouts.dialect import LIST_CELL
from pairstream.files.report import Report
from pairstream.files.rows import Rows, flags, lines_of
from pairstream.files.text import MAX_RECORD_CHARACTERS, Text

_MAX_LINES_IN_ROW = 1000


class Dialect(NamedTuple):
    delimiter: str
    quote: str = '"'

    def reader(
        self, lines: Iterable[str], strict: bool = False, escape: str | None = None
    ) -> Iterator[list[str]]:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            escapechar=escape,
            skipinitialspace=True,
            strict=strict,
        )


def delimited_rows(text: Text, dialect: Dialect, report: Report) -> Iterator[Rows]:
    """A quoted cell may span lines, but a stray quote costs only its own line and swallows no others."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_CHARACTERS))
    width = _usual_width(text.sample, dialect)
    waiting = ""
    next_line = text.first_line
    for block in chain((block for _, block in text.blocks()), [""]):
        lines = lines_of(waiting + block)
        numbers = next_line + np.arange(len(lines))
        # A row that starts near the end of a block may go on in the next.
        stop = len(lines) - _MAX_LINES_IN_ROW if block else len(lines)
        tangled = _tangled(lines, waiting + block, dialect)
        untangled, is_plain, done = _untangle(lines, next_line, tangled, stop, dialect, report)
        plain = np.flatnonzero(is_plain[:done])
        rows = _plain_rows(
            lines if len(plain) == len(lines) else lines.take(plain), numbers[plain], width, dialect
        )
        yield rows.merged(Rows.of_lists(list(untangled), list(untangled.values()), width))
        waiting = "".join(lines[done:].to_pylist())
        next_line += done


def _usual_width(sample: str, dialect: Dialect) -> int:
    """How many cells most rows have, or 0. To Arrow, two spaces would hold an empty cell."""
    widths = Counter(len(row) for row in islice(dialect.reader(sample.splitlines()), 200) if row)
    width, rows = max(widths.items(), key=lambda entry: entry[1], default=(0, 0))
    is_for_arrow = dialect.delimiter != " " and dialect.delimiter.isascii()
    return width if is_for_arrow and 2 * rows > widths.total() else 0


def _tangled(lines: pa.Array, block: str, dialect: Dialect) -> Longs:
    """Find the lines on which a quote, or a list that a script printed, doesn't enclose exactly one cell."""
    if not any(mark in block for mark in (dialect.quote, "[", "{")):
        return np.empty(0, np.int64)
    delimiter, quote = (f"\\x{{{ord(character):x}}}" for character in dialect)
    bare = f" *(?:[^ {quote}[{{{delimiter}\n][^{delimiter}\n]*)?"
    cell = f"(?:{bare}|{quote}(?:[^{quote}]|{quote}{quote})*{quote})"
    return np.flatnonzero(~flags(pc.match_substring_regex(lines, f"^{cell}(?:{delimiter}{cell})*\n$")))


def _plain_rows(lines: pa.Array, numbers: Longs, width: int, dialect: Dialect) -> Rows:
    """Each of these lines is one row."""
    if not (width and len(lines)):
        return Rows.of_lists(numbers, list(dialect.reader(lines.to_pylist())), width)
    is_misfit = np.zeros(len(lines), np.bool_)

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        is_misfit[row.number - 1] = True
        return "skip"

    _, offsets, data = lines.buffers()
    size = lines.nbytes
    names = list(map(str, range(width)))
    table = pyarrow.csv.read_csv(
        data.slice(0, int(np.frombuffer(offsets, np.int32)[len(lines)])),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=size),
        pyarrow.csv.ParseOptions(
            delimiter=dialect.delimiter,
            quote_char=dialect.quote,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    rows = Rows.of_columns(numbers[~is_misfit], columns)
    if not is_misfit.any():
        return rows
    misfits = dialect.reader(lines.filter(is_misfit).to_pylist())
    return rows.merged(Rows.of_lists(numbers[is_misfit], list(misfits), width))


def _untangle(
    lines: pa.Array, first_line: int, tangled: Longs, stop: int, dialect: Dialect, report: Report
) -> tuple[dict[int, list[str]], Flags, int]:
    """Parse the rows that start on the tangled lines before `stop`.

    Returns their cells by line number, which lines are left, and up to which line all this is known.
    """
    rows: dict[int, list[str]] = {}
    is_plain = np.ones(len(lines), np.bool_)
    taken = 0
    texts = lines.to_pylist() if len(tangled) else []
    for at in tangled.tolist():
        if at < taken:
            continue
        if at >= stop:
            return rows, is_plain, at
        cells = _tangled_row(
            (texts[more] for more in range(at, min(at + _MAX_LINES_IN_ROW, len(texts)))), dialect
        )
        breaks = "".join(cells or ()).count("\n")
        taken = at + 1 + breaks
        is_plain[at:taken] = False
        if breaks and "Line breaks" not in report.facts:
            report.facts["Line breaks"] = f"inside a quoted cell, first at line {first_line + at:,}"
        if cells is None:
            report.skip(
                first_line + at, "unclosed_quote", f"a quote in {quoted(texts[at][:-1])} is never closed"
            )
        else:
            rows[first_line + at] = cells
    return rows, is_plain, len(lines)


def _tangled_row(lines: Iterator[str], dialect: Dialect) -> list[str] | None:
    """The row that starts on the first of the lines, or None if it leaves a quote open."""
    line = next(lines)
    opening_quote, cell = _patterns(dialect)
    if not opening_quote.search(LIST_CELL.sub("", line)):
        # `7,['a', 'b']` has two cells, although nobody quoted the list.
        return cell.findall(line[:-1])
    with suppress(csv.Error):
        return next(dialect.reader(chain([line], lines), strict=True))
    with suppress(csv.Error):
        return next(dialect.reader([line], strict=True, escape="\\"))
    return None if line.count(dialect.quote) % 2 else next(dialect.reader([line[:-1]]))


@cache
def _patterns(dialect: Dialect) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """For a quote that opens a cell, and for a cell without one."""
    delimiter, quote = map(re.escape, dialect)
    start = f"(?:^|{delimiter}) *"
    return re.compile(start + quote), re.compile(f"{start}((?:{LIST_CELL.pattern})?[^{delimiter}]*)")

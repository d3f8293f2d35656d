"""Any file as a table: its header, and batches of the rows that hold data."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.arrays import Bytes, Flags
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.files.delimited import Dialect, delimited_rows
from pairstream.files.json_text import NumberedBatch, batched, is_json, json_documents
from pairstream.files.layouts.dialect import find_delimiter, find_quote
from pairstream.files.layouts.header import NO_DATA, Start, find_start, why_no_data
from pairstream.files.limits import BATCH_BYTES
from pairstream.files.parquet import Parquet
from pairstream.files.report import EMPTY, Report, counted
from pairstream.files.rows import Rows, cell_text, filled, flags, text_column, texts
from pairstream.files.settings import DELIMITERS, FileSettings
from pairstream.files.source import Source
from pairstream.files.text import Text
from pairstream.files.workbook import workbook_rows
from pairstream.reading.columns import spans_of
from pairstream.reading.json_values import kind_of

_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 100_000
_FEWEST_SAMPLE_ROWS = 50
_MOST_SAMPLE_CELLS = 1_000_000
_TEXT = (pa.string(), pa.large_string())
_BATCH_OBJECTS = 8192
_MAX_FIELDS = 10_000
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)


class Table:
    """Iterate once for the rows, without titles, blank rows, repeated headers and totals, which are reported.

    `names` are given where the container has them apart from its rows. Otherwise the header is looked for,
    and a row that has one of the `wanted` names is it.
    """

    def __init__(
        self,
        batches: Iterator[Rows],
        settings: FileSettings,
        report: Report,
        wanted: Sequence[str] = (),
        names: list[str] | None = None,
    ) -> None:
        self._report = report
        self.may_have_totals = True
        """Whether `Total,,12` sums up the rows above, or may be a record like any other."""
        self.may_be_ragged = False
        """Whether a row may have more cells than the header."""
        head: list[Rows] = []
        sampled = list(_sampled(batches, head, report))
        lines, rows, sizes = map(list, zip(*sampled, strict=True)) if sampled else ([], [], [])
        self._batches = chain(head, batches)
        start = find_start(lines, rows, wanted, settings) if rows and names is None else Start(0, False)
        self._titles = lines[: start.title_rows + start.has_header]
        self._header = rows[start.title_rows] if start.has_header else []
        body = rows[len(self._titles) :]
        self.first_rows = [row for row in body if not why_no_data(row, self._header)]
        """The first rows of data, as lists of trimmed texts."""
        self.header_repeats = body.count(self._header)
        self.names = _with_index(self._header, self.first_rows) if names is None else names
        """Empty without a header. In JSON they grow, as later objects bring new fields."""
        self._width = max(len(self.names), sizes[start.title_rows]) if self._header else max(sizes, default=0)
        if start.title_rows:
            above = f"{counted(start.title_rows, 'row')} above {report.unit} {lines[start.title_rows]:,}"
            report.facts["Title"] = f"{above}, ignored (--skip-rows 0 keeps them)"
        if names is None:
            report.facts["Header"] = f"{report.unit} {self._titles[-1]:,}" if start.has_header else "none"

    def __iter__(self) -> Iterator[Rows]:
        for rows in self._batches:
            if self._titles and rows.size and rows.lines[0] <= self._titles[-1]:
                rows = rows.without(np.isin(rows.lines, self._titles))
            rows = self._only_data(rows)
            if not self.may_be_ragged:
                rows = self._without_overlong(rows)
            if rows.size:
                yield rows

    def _only_data(self, rows: Rows) -> Rows:
        """A row's first filled cell clears nearly all rows, so that few need a closer look."""
        at = next((at for at, one in enumerate(rows.columns) if one.type != pa.null()), 0)
        first = _spelt_out(rows.column(at))
        if first.type not in _TEXT and not first.null_count:
            return rows
        labels = texts(first)
        heading = next(filter(None, self._header), "")
        # Most ids end in a digit. Of the rows that are no data only `Total: 12` does, and it stands alone.
        is_id = (
            (_last_bytes(labels) - ord("0") <= 9) & _has_more(rows, at) & flags(pc.not_equal(labels, heading))
        )
        if is_id.all():
            return rows
        suspects = np.flatnonzero(~is_id)
        labels = labels.take(suspects)
        if not (is_filled := filled(labels)).all():
            labels = pc.replace_with_mask(labels, ~is_filled, _first_cells(rows.take(suspects[~is_filled])))
            is_filled = filled(labels)
        is_dropped = np.zeros(rows.size, np.bool_)
        is_dropped[suspects[~is_filled]] = True
        self._report.skip_all(rows.lines[is_dropped], *EMPTY)
        distinct = labels.unique()
        odd = distinct.filter(
            pc.or_(pc.match_substring_regex(distinct, NO_DATA), pc.equal(distinct, heading))
        )
        suspects = suspects[flags(pc.is_in(labels, odd)) & is_filled]
        for at, row in zip(
            suspects.tolist(), rows.take(suspects).lists() if len(suspects) else (), strict=True
        ):
            why = why_no_data(row, self._header)
            if why and (self.may_have_totals or why[0] != "total" or len(row) == 1):
                self._report.skip(int(rows.lines[at]), *why)
                is_dropped[at] = True
        return rows.without(is_dropped)

    def _without_overlong(self, rows: Rows) -> Rows:
        """A delimiter that nobody quoted pushes a cell past the header. A note leaves a gap before it."""
        width = max(self._width, len(self.names))
        if len(rows.columns) <= width and not len(rows.rest.values):
            return rows
        is_overlong = filled(rows.text(width))
        if is_overlong.any():
            cells = rows.sizes()[is_overlong][0]
            detail = f"it has {cells} cells, and the header has {width}; quote cells that hold the delimiter"
            self._report.skip_all(rows.lines[is_overlong], "too_many_cells", detail)
        return rows.without(is_overlong)


@contextmanager
def open_table(
    path: str, report: Report, wanted: Sequence[str], encoding: str | None = None
) -> Iterator[Table]:
    """Open a file of records under a header: delimited text, JSON objects, a workbook or Parquet.

    Whatever is wrong with the file is a PairstreamError. Each row that is left out goes to `report.skip`.
    """
    settings = FileSettings.parse(header=True)
    with ExitStack() as resources:
        source = Source(path, resources)
        if source.kind == "parquet":
            parquet = Parquet(source.seekable(), report)
            table = Table(parquet.rows(), settings, report, names=parquet.names)
        elif source.kind == "workbook":
            table = Table(workbook_rows(source.seekable(), settings, report), settings, report, wanted)
        elif is_json((text := Text(source.blocks(), encoding, report)).sample):
            names: list[str] = []
            batches = batched(json_documents(text, report), _BATCH_OBJECTS, report)
            table = Table(object_rows(batches, names, report), settings, report, names=names)
        else:
            delimiter = hinted_delimiter(text) or find_delimiter(text.sample, None, wanted)
            table = Table(text_rows(text, delimiter, report), settings, report, wanted)
        if not table.names:
            raise nothing_found(report)
        table.may_have_totals = False
        yield table


def hinted_delimiter(text: Text) -> str | None:
    """Take off a first line such as `sep=;`, which is there for Excel."""
    hint = _EXCEL_HINT.match(text.sample)
    text.drop_lines(1 if hint else 0)
    return hint[1] if hint else None


def text_rows(text: Text, delimiter: str, report: Report) -> Iterator[Rows]:
    names = {character: name for name, character in DELIMITERS.items()}
    report.facts["Delimiter"] = names.get(delimiter) or quoted(delimiter)
    return delimited_rows(text, Dialect(delimiter, find_quote(text.sample)), report)


def objects_among(documents: list[Any]) -> list[dict[str, object]]:
    return (
        documents if set(map(type, documents)) == {dict} else [one for one in documents if type(one) is dict]
    )


def object_rows(batches: Iterator[NumberedBatch], names: list[str], report: Report) -> Iterator[Rows]:
    """Each field of the objects is a column, whose name is added to `names` when it first comes."""
    fields: dict[str, None] = {}
    for lines, documents in batches:
        objects = objects_among(documents)
        if len(objects) < len(documents):
            is_object = np.array([type(one) is dict for one in documents])
            for at in np.flatnonzero(~is_object).tolist():
                report.skip(int(lines[at]), "not_a_row", f"it is {kind_of(documents[at])}, not an object")
            lines = lines[is_object]
        if not fields.keys() >= set().union(*objects):
            fields |= dict.fromkeys(chain.from_iterable(objects))
        if len(fields) > _MAX_FIELDS:
            raise PairstreamError(f"its objects have more than {_MAX_FIELDS:,} different fields")
        names[:] = map(cell_text, fields)
        columns = [
            text_column(list(map(dict.get, objects, repeat(field)))).fill_null("")
            if report.columns_read is None or at in report.columns_read
            else pa.nulls(len(objects))
            for at, field in enumerate(fields)
        ]
        yield Rows.of_columns(lines, columns)


def nothing_found(report: Report) -> PairstreamError:
    if report.skipped.keys() <= {"empty"} and not report.facts.get("Layout"):
        return PairstreamError("it is empty")
    advice = "".join(f". Warning: {warning}" for warning in report.warnings)
    left_out = "; ".join(report.left_out())
    return PairstreamError(
        f"it holds no transaction. Left out: {left_out}{advice}" if left_out else "it is empty"
    )


def _spelt_out(cells: pa.Array) -> pa.Array:
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def _last_bytes(cells: pa.Array) -> Bytes:
    """0 for an empty cell."""
    text, bounds = spans_of(cells)
    return text[bounds[1:] - 1] * (np.diff(bounds) > 0) if len(text) else np.zeros(len(cells), np.uint8)


def _has_more(rows: Rows, column: int) -> Flags:
    """Whether the next cell that was read surely has something in it."""
    later = (one for one in rows.columns[column + 1 :] if one.type != pa.null())
    cells = _spelt_out(next(later, None) or rows.column(column + 1))
    return _last_bytes(cells) > ord(" ") if cells.type in _TEXT else flags(cells.is_valid())


def _first_cells(rows: Rows) -> pa.Array:
    """Each row's first cell that isn't empty, if it has one."""
    owners, _, cells = rows.cells([], and_beyond=0)
    firsts = np.searchsorted(owners, np.arange(rows.size + 1))
    return cells.take(pa.array(firsts[:-1], mask=np.diff(firsts) == 0)).fill_null("")


def _sampled(
    batches: Iterator[Rows], taken: list[Rows], report: Report
) -> Iterator[tuple[int, list[str], int]]:
    """The line, the cells and the number of cells of each of the first rows that aren't blank."""
    count = widest = 0
    for batch in batches:
        taken.append(batch)
        step = _SAMPLE_CELLS // max(len(batch.columns) + len(batch.rest.values) // (batch.size + 1), 10) + 1
        for start in range(0, batch.size, step):
            part = batch.take(np.arange(start, min(start + step, batch.size)))
            part = part.without(~filled(_first_cells(part)))
            for line, row, size in zip(part.lines.tolist(), part.lists(), part.sizes().tolist(), strict=True):
                widest = max(widest, len(row))
                if count > 2 and count * widest >= _MOST_SAMPLE_CELLS:
                    return
                yield line, row, size
                count += 1
                if count >= _SAMPLE_ROWS or (
                    count >= _FEWEST_SAMPLE_ROWS and count * widest >= _SAMPLE_CELLS
                ):
                    return
        if not count:
            report.skip_all(taken.pop().lines, *EMPTY)
        elif sum(one.nbytes for one in taken) > 2 * BATCH_BYTES:
            return


def _with_index(names: list[str], rows: list[list[str]]) -> list[str]:
    """R's write.table names every column but the first, which numbers the rows."""
    is_one_wider = len(names) > 1 and all(len(row) == len(names) + 1 and row[0].isdecimal() for row in rows)
    return ["", *names] if is_one_wider and len({row[0] for row in rows}) == len(rows) > 1 else names

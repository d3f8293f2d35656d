"""Rows of cells, from any container, read as transactions."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from pairstream.common.baskets import Baskets
from pairstream.errors import BadTransactionError, PairstreamError
from pairstream.formats.files.cells.column_names import is_known_header
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.times import RowTimes
from pairstream.formats.files.cells.values import Row, unguarded
from pairstream.formats.files.layouts import suspects
from pairstream.formats.files.layouts.choice import choose_plan
from pairstream.formats.files.layouts.dated import blanked, choose_dated_plan
from pairstream.formats.files.layouts.header import Start, data_rows, find_start
from pairstream.formats.files.layouts.plan import Options
from pairstream.formats.files.readers.packing import Packer
from pairstream.formats.files.readers.row_reader import RowReader
from pairstream.formats.files.report import Report, counted

_SAMPLE_ROWS = 2000
_SAMPLE_CELLS = 100_000
_MIN_SAMPLE_ROWS = 50


def _trimmed(cells: list[str]) -> list[str]:
    row = list(map(unguarded, cells))
    while row and not row[-1]:
        row.pop()
    return row


class Table:
    """`names` are given where the container has them apart from its rows, as Parquet does."""

    def __init__(
        self, rows: Iterator[Row], options: Options, report: Report, names: list[str] | None = None
    ) -> None:
        self._report = report
        head = _take_sample(rows, report)
        if not head:
            raise nothing_found(report)
        start = find_start(head, options.settings) if names is None else Start(0, False)
        self.first_line = head[start.title_rows][0]
        if start.title_rows:
            above = counted(start.title_rows, "row")
            report.facts["Title"] = (
                f"{above} above {report.unit} {self.first_line:,}, ignored (--skip-rows 0 keeps them)"
            )
        if names is None:
            report.facts["Header"] = f"{report.unit} {self.first_line:,}" if start.has_header else "none"
        self._header = head[start.title_rows][1] if start.has_header else []
        body = head[start.title_rows + start.has_header :]
        data = data_rows(self._header, [cells for _, cells in body])
        if not data:
            raise PairstreamError("it has a header but no rows; if that row is a basket, use --no-header")
        names = names or self._header
        if self._header and _lacks_index_name(names, data):
            names = ["", *names]
        self.sample = Sample(names, data)
        _refuse_wrapped_rows(self.sample)
        self._times = options.times
        if options.times is None:
            self.plan = choose_plan(self.sample, options)
        else:
            self._time_column = self.sample.find(options.times.column, "--time-column")
            self.sample, self.plan, self._hides_times = choose_dated_plan(
                self.sample, self._time_column, options
            )
        self._reader = RowReader(self.sample, self.plan, report)
        self._rows = chain(body, rows)
        self._describe()

    def read(self, packer: Packer) -> Iterator[Baskets]:
        if self.plan.keys:
            return packer.grouped(self._parsed())
        return packer.each_row((line, values) for line, _, values in self._parsed())

    def _parsed(self) -> Iterator[tuple[int, str, Sequence[object]]]:
        header = self._header
        read = self._reader.read if self._times is None else partial(self._read_dated, self._times)
        report = self._report
        last_name = header[-1] if header else None
        watchers = suspects.watchers(self.sample, self.plan)
        for line, cells in self._rows:
            if not any(map(str.strip, cells)):
                report.skip_empty(line)
            elif (
                len(cells) >= len(header) > 0
                and cells[len(header) - 1].strip() == last_name
                and _trimmed(cells) == header
            ):
                report.skip(line, "repeated_header", "it repeats the header")
            else:
                try:
                    key, values = read(cells)
                except BadTransactionError as error:
                    report.skip_bad(line, error)
                    continue
                for watcher in watchers:
                    watcher.see(key, cells)
                yield line, key, values
        for watcher in watchers:
            report.warnings += watcher.warnings()

    def _read_dated(self, times: RowTimes, cells: list[str]) -> tuple[str, Sequence[object]]:
        column = self._time_column
        row = self._reader.read((blanked(cells, column) or [""]) if self._hides_times else cells)
        times.read(cells[column] if column < len(cells) else None)
        return row

    def _describe(self) -> None:
        plan = self.plan
        sample = self.sample
        parts = [f"transaction {sample.labels(plan.keys)}"] if plan.keys else []
        parts.append(plan.summary)
        if plan.quantity is not None:
            parts.append(f"quantity {sample.label(plan.quantity)}")
        self._report.facts |= {"Layout": plan.layout, "Columns": ", ".join(parts)}
        if plan.warning:
            self._report.warnings.append(plan.warning)
        self._report.warnings += suspects.suspect_cells(sample, plan)


def nothing_found(report: Report) -> PairstreamError:
    left_out = "; ".join(report.left_out())
    advice = "".join(f". Warning: {warning}" for warning in report.warnings)
    return PairstreamError(
        f"it holds no transaction. Left out: {left_out}{advice}" if left_out else "it is empty"
    )


def _take_sample(rows: Iterator[Row], report: Report) -> list[Row]:
    head: list[Row] = []
    width = 0
    for line, cells in rows:
        row = _trimmed(cells)
        # Markdown and psql draw a rule under the header.
        if not row or (len(head) <= 1 and re.fullmatch(r"[-+=:| ]*---[-+=:| ]*", "".join(row))):
            report.skip_empty(line)
            continue
        head.append((line, row))
        width = max(width, len(row))
        if len(head) >= _SAMPLE_ROWS or (
            len(head) * width >= _SAMPLE_CELLS and len(head) >= _MIN_SAMPLE_ROWS
        ):
            break
    return head


def _lacks_index_name(names: list[str], rows: list[list[str]]) -> bool:
    """R's write.table names every column but the first, which numbers the rows."""
    is_one_wider = len(names) > 1 and all(len(row) == len(names) + 1 for row in rows)
    return (
        is_one_wider
        and all(row[0].isdecimal() for row in rows)
        and len({row[0] for row in rows}) == len(rows) > 1
    )


def _refuse_wrapped_rows(sample: Sample) -> None:
    """A spreadsheet that expects semicolons puts each line of a comma-separated file into one cell."""
    first = (sample.names or sample.rows[0])[0]
    parts = re.split("[,;\t|]", first)
    if sample.width == 1 and len(parts) > 1 and is_known_header(parts):
        raise PairstreamError(
            "whole rows sit in one cell, the header included; check --delimiter, or split them in the "
            "spreadsheet with Text to Columns and save again"
        )

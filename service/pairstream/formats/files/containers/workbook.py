"""The rows of a spreadsheet: xlsx, xls, xlsb or ods."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.files.cells.column_names import is_known_header
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, matching_columns
from pairstream.formats.files.cells.values import Row, cell_text
from pairstream.formats.files.report import Report, listed_texts


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (PairstreamError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        raise PairstreamError(
            f"the workbook is damaged or has a password ({quoted(str(error), 100)}); "
            "save it again as xlsx or CSV"
        ) from None


class Workbook:
    def __init__(self, file: IO[bytes], wanted: str | None, report: Report) -> None:
        report.unit = "row"
        self.progress = 0.0
        with _reading():
            book = CalamineWorkbook.from_filelike(file)
            self._sheet = _only_table(book) if wanted is None else _named_sheet(book, wanted)
            others = [name for name in book.sheet_names if name != self._sheet.name]
        unread = f" (not read: {listed_texts(others)}; choose with --sheet)" if others else ""
        report.facts["Container"] = f"a workbook, sheet {quoted(self._sheet.name)}{unread}"

    def rows(self) -> Iterator[Row]:
        last_row = (self._sheet.end or (0, 0))[0] + 1
        for number, cells in _rows(self._sheet):
            self.progress = min(1.0, number / last_row)
            yield number, cells


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None:
        return
    # The reader starts at the first column in use, but users count from column A.
    margin = [""] * sheet.start[1]
    with _reading():
        for number, values in enumerate(sheet.iter_rows(), 1):
            yield number, margin + list(map(cell_text, values))


def _named_sheet(book: CalamineWorkbook, wanted: str) -> CalamineSheet:
    names = book.sheet_names
    numbers = [str(number + 1) for number in range(len(names))]
    for choices in (names, numbers):
        if wanted in choices:
            return book.get_sheet_by_index(choices.index(wanted))
    if matches := matching_columns(names, wanted):
        return book.get_sheet_by_index(matches[0])
    raise SettingsError(f"--sheet: there is no sheet {quoted(wanted)}; the sheets are {listed_texts(names)}")


def _only_table(book: CalamineWorkbook) -> CalamineSheet:
    """Pass over hidden sheets, empty ones and short notes. Two tables are the user's choice."""
    visible = [
        book.get_sheet_by_name(sheet.name)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    filled = [sheet for sheet in visible if sheet.start is not None]
    if not filled:
        raise PairstreamError("no visible sheet holds anything; name a hidden one with --sheet")
    tables = [sheet for sheet in filled if not _is_note(sheet)] or filled
    if len(tables) > 1:
        names = listed_texts([sheet.name for sheet in tables])
        raise PairstreamError(f"the sheets {names} all hold data; choose one with --sheet")
    return tables[0]


def _is_note(sheet: CalamineSheet) -> bool:
    if sheet.height >= ENOUGH_ROWS:
        return False
    rows = list(islice((cells for _, cells in _rows(sheet) if any(cells)), ENOUGH_ROWS))
    return (sheet.width == 1 or len(rows) <= 2) and not any(map(is_known_header, rows))

"""The rows of a spreadsheet: xlsx, xls, xlsb or ods."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.layouts.header import is_known_header
from pairstream.files.layouts.sample import matching
from pairstream.files.report import Report, listed_texts
from pairstream.files.rows import Rows, cell_text
from pairstream.files.settings import FileSettings
from pairstream.guessing.profile import ENOUGH

_BATCH_CELLS = 1 << 18


def workbook_rows(file: IO[bytes], settings: FileSettings, report: Report) -> Iterator[Rows]:
    report.unit = "row"
    with _reading():
        book = CalamineWorkbook.from_filelike(file)
        sheet = _only_table(book) if settings.sheet is None else _named_sheet(book, settings.sheet)
        others = [name for name in book.sheet_names if name != sheet.name]
    unread = f" (not read: {listed_texts(others)}; choose with --sheet)" if others else ""
    report.facts["Container"] = f"a workbook, sheet {quoted(sheet.name)}{unread}"
    height, width = (last + 1 for last in sheet.end or (0, 0))
    done = min(settings.skip_rows or 0, height)
    rows = islice(_cells(sheet), done, None)
    while batch := list(islice(rows, _BATCH_CELLS // width + 1)):
        report.progress = min(1.0, (done + len(batch)) / height)
        yield Rows.of_lists(range(done + 1, done + 1 + len(batch)), batch, width)
        done += len(batch)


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


def _cells(sheet: CalamineSheet) -> Iterator[list[str]]:
    if sheet.start is None:
        return
    # The reader starts at the first column in use, but users count from column A.
    margin = [""] * sheet.start[1]
    with _reading():
        for values in sheet.iter_rows():
            yield margin + list(map(cell_text, values))


def _named_sheet(book: CalamineWorkbook, wanted: str) -> CalamineSheet:
    names = book.sheet_names
    numbers = [str(number + 1) for number in range(len(names))]
    for choices in (names, numbers):
        if wanted in choices:
            return book.get_sheet_by_index(choices.index(wanted))
    if matches := matching(names, wanted):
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
    if sheet.height >= ENOUGH:
        return False
    rows = list(filter(any, _cells(sheet)))
    return (sheet.width == 1 or len(rows) <= 2) and not any(map(is_known_header, rows))

"""A catalogue in a file or a data frame: reading it, and reading it again when it has changed."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from narwhals.exceptions import NarwhalsError

from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.catalogue.table import (
    HIDDEN,
    ITEM,
    MAX_ATTRIBUTES,
    NAME,
    TOO_MANY_ATTRIBUTES,
    attribute_name,
    attributes_of,
    column_of,
    first_rows,
    joined,
    no_id,
    table_of,
)
from pairstream.common.arrays import Longs
from pairstream.common.clock import Clock
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.json_text import json_documents
from pairstream.files.report import Report, counted, listed_texts
from pairstream.files.rows import Rows, cell_text, filled, text_column
from pairstream.files.source import Source
from pairstream.files.tables import open_table
from pairstream.files.text import NOT_TEXT, Text

log = logging.getLogger(__name__)

_SETTLE_SECONDS = 0.3
# Reading this much takes that long anyway, and a file that changes meanwhile is not taken.
_LARGE_BYTES = 20_000_000
_CUT_SHORT_SECONDS = 10.0
_RETRY_SECONDS = 30.0
_MAY_BE_TYPED = r"^([\[{]|true$|false$)"
_DELIMITERS = set(",;\t|")
# The reader advises flags that are for the file of transactions.
_ADVICE = {
    "--encoding": "--catalogue-encoding",
    ", or utf-8 to skip such rows": "",
    "choose one with --sheet": "hide or remove all but the catalogue",
    "; name a hidden one with --sheet": "",
}


class CatalogueFile(NamedTuple):
    path: Path
    id_column: str
    catalogue: IndexedCatalogue

    def describe(self) -> str:
        size, hidden = counted(self.catalogue.size, "item"), self.catalogue.hidden
        return (
            f"The catalogue {self.path} has {size}, {hidden:,} of them hidden. "
            f"Ids: {quoted(self.id_column)}. Attributes: {listed_texts(self.catalogue.attributes) or 'none'}"
        )


class _BadLineError(PairstreamError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class _Strict(Report):
    """A catalogue with a row left out would list what that row hides."""

    def skip(self, line: int, reason: str, detail: str, count: int = 1) -> None:
        if reason not in ("empty", "repeated_header", "total"):
            raise _BadLineError(line, detail)

    @property
    def is_json(self) -> bool:
        return "JSON" in self.facts.get("Container", "")


def read_file(path: Path, encoding: str | None = None) -> CatalogueFile:
    """Read every row, or raise a PairstreamError that names the file, the place and the cause."""
    report = _Strict()
    with _explained(f"the catalogue {path}", report):
        with open_table(str(path), report, [ITEM, NAME, HIDDEN], encoding) as table:
            table.may_have_totals = not report.is_json
            id_column = _id_column(table.names, report)
            rows = _all_rows(table, table.names, id_column, report)
        if report.is_json and pc.match_substring_regex(column_of(rows, ITEM), _MAY_BE_TYPED).true_count:
            _refuse_typed_ids(path, encoding, attribute_name(table.names[id_column]))
    return CatalogueFile(path, table.names[id_column], IndexedCatalogue.of(rows))


def catalogue_from(source: Any) -> IndexedCatalogue:
    """From a file's path, or from a pandas, Polars or Arrow table with the columns that a file would have."""
    if isinstance(source, IndexedCatalogue):
        return source
    if isinstance(source, str | os.PathLike):
        return read_file(Path(source)).catalogue
    try:
        frame = nw.from_native(source, eager_only=True)
    except (TypeError, NarwhalsError):
        raise SettingsError(
            f"--catalogue: give a path, or a pandas, Polars or Arrow table, not {type(source).__name__}"
        ) from None
    report = _Strict()
    report.unit = "row"
    headings = list(map(cell_text, frame.columns))
    rows = Rows.of_columns(np.arange(len(frame)), list(map(_frame_cells, frame.iter_columns())))
    with _explained("the catalogue", report):
        return IndexedCatalogue.of(_all_rows([rows], headings, _id_column(headings, report), report))


def _frame_cells(series: nw.Series[Any]) -> pa.Array:
    """By way of Python, since a pandas column may mix types: one pin here, and a list of them there."""
    values = [
        None if is_null else one for one, is_null in zip(series.to_list(), series.is_null(), strict=True)
    ]
    return text_column([one.tolist() if isinstance(one, np.ndarray | np.generic) else one for one in values])


@contextlib.contextmanager
def _explained(what: str, report: Report) -> Iterator[None]:
    try:
        yield
    except PairstreamError as error:
        place = f", {report.unit} {error.line:,}" if isinstance(error, _BadLineError) else ""
        cause = str(error)
        for advice, ours in _ADVICE.items():
            cause = cause.replace(advice, ours)
        raise PairstreamError(f"{what}{place}: {cause}") from None


def _all_rows(batches: Iterable[Rows], headings: list[str], id_column: int, report: _Strict) -> pa.Table:
    # Even with no rows, the header's attributes exist.
    no_rows = Rows.of_columns(np.zeros(0, np.int64), [])
    parts = [_read_rows(rows, headings, id_column, report) for rows in chain([no_rows], batches)]
    tables, lines = zip(*parts, strict=True)
    return _without_repeats(joined(tables), np.concatenate(lines), report.unit)


def _refuse_typed_ids(path: Path, encoding: str | None, id_attribute: str) -> None:
    """As cells, `true` and `"true"` are alike, so the objects themselves must tell."""
    report = Report()
    with contextlib.ExitStack() as resources:
        text = Text(Source(str(path), resources).blocks(), encoding, report)
        for line, document in json_documents(text, report):
            for key, value in document.items() if isinstance(document, dict) else ():
                if isinstance(value, bool | list | dict) and attribute_name(key) == id_attribute:
                    raise _BadLineError(line, no_id(value))


def _attributes(headings: list[str]) -> list[str]:
    return [attribute_name(heading.removeprefix("#")) for heading in headings]


def _id_column(headings: list[str], report: _Strict) -> int:
    names = _attributes(headings)
    if NOT_TEXT in "".join(names):
        raise PairstreamError("its header holds bytes that are not text; check --encoding")
    repeated = [name for name, times in Counter(filter(None, names)).items() if times > 1]
    if repeated and not report.is_json:
        raise PairstreamError(
            f"two columns are named {quoted(repeated[0])}; the first row must name each once"
        )
    if not any(names):
        raise PairstreamError("its columns have no names")
    return names.index(ITEM if ITEM in names else next(filter(None, names)))


def _read_rows(rows: Rows, headings: list[str], id_column: int, report: _Strict) -> tuple[pa.Table, Longs]:
    """Return the rows as a table, and their lines."""
    names = _attributes(headings)
    if len(names) > MAX_ATTRIBUTES and rows.size:
        raise _BadLineError(rows.lines[filled(rows.text(MAX_ATTRIBUTES)).argmax()], TOO_MANY_ATTRIBUTES)
    if "Delimiter" in report.facts:
        rows = _checked_widths(rows, names, report)
    columns: dict[str, pa.Array] = {}
    for at, name in enumerate(names):
        cells = rows.text(at)
        # JSON's objects may spell one key in two ways.
        columns[name] = pc.if_else(filled(cells), cells, columns[name]) if name in columns else cells
    ids = columns.pop(names[id_column])
    table, faults = table_of(ids, columns)
    if faults:
        raise _BadLineError(rows.lines[min(faults)], faults[min(faults)])
    return table, rows.lines


def _checked_widths(rows: Rows, names: list[str], report: Report) -> Rows:
    """Drop comments, and refuse the short rows whose cells may have been meant for other columns."""
    sizes = rows.sizes()
    short = np.flatnonzero(sizes < len(names))
    is_comment = np.zeros(rows.size, np.bool_)
    for at, cells in zip(short.tolist(), rows.take(short).lists(), strict=True):
        size, line = sizes[at], rows.lines[at]
        if size == 1 and cells[0].startswith("#"):
            is_comment[at] = True
        elif size == 1 and _DELIMITERS & set(cells[0]):
            raise _BadLineError(line, f"{quoted(cells[0])} is not separated as the header is")
        elif HIDDEN in names[size:] and len(cells) == size and cells[-1].lower() in ("true", "yes"):
            raise _BadLineError(
                line,
                f"it has {size} cells, and the header has {len(names)}, so {quoted(cells[-1])} may be meant "
                f"for {HIDDEN}; give it a cell for each column",
            )
        elif line == report.unended_line:
            raise _BadLineError(line, "the file ends in the middle of this row")
    return rows.without(is_comment)


def _without_repeats(table: pa.Table, lines: Longs, unit: str) -> pa.Table:
    """A row may be repeated, but two that disagree leave no way to tell which is meant."""
    firsts = first_rows(table)
    is_first = firsts == np.arange(len(firsts))
    repeats = np.flatnonzero(~is_first)
    for attribute in attributes_of([table]):
        later, earlier = (table[attribute].take(rows).fill_null("") for rows in (repeats, firsts[repeats]))
        for row in repeats[pc.not_equal(later, earlier).to_numpy()][:1]:
            raise _BadLineError(
                lines[row],
                f"the item {quoted(table[ITEM][row].as_py())} is also at {unit} {lines[firsts[row]]:,}, with "
                f"another {quoted(attribute)}; keep one row for each item, with its id in the column item",
            )
    return table.filter(is_first) if len(repeats) else table


class _Stamp(NamedTuple):
    """What tells one state of a file from the next. It follows links, as a Kubernetes volume needs."""

    inode: int
    size: int
    changed_at: int

    @staticmethod
    def of(path: Path) -> "_Stamp | None":
        with contextlib.suppress(OSError):
            status = path.stat()
            return _Stamp(status.st_ino, status.st_size, status.st_ctime_ns)
        return None


class WatchedFile:
    """It never takes a file that is still being written."""

    def __init__(self, path: Path, encoding: str | None, clock: Clock) -> None:
        """Raises PairstreamError if the file is bad now: there is no earlier catalogue to fall back on."""
        self.source = str(path)
        self.problem: str | None = None
        self._path = path
        self._clock = clock
        self._encoding = encoding
        self._stamp = _Stamp.of(path)
        self._changed_at = 0.0
        self._read_at: float | None = None
        self._held: CatalogueFile | None = None
        self._accept(read_file(path, encoding))

    def refresh(self) -> None:
        """Call it several times a second."""
        now = self._clock.monotonic()
        if (stamp := _Stamp.of(self._path)) != self._stamp:
            self._stamp = stamp
            self._changed_at = now
            self._read_at = now if stamp and stamp.size > _LARGE_BYTES else now + _SETTLE_SECONDS
            self._held = None
        elif self._held and now - self._changed_at >= _CUT_SHORT_SECONDS:
            self._accept(self._held)
        elif self._read_at is not None and now >= self._read_at:
            self._read()

    def _read(self) -> None:
        # A fault of the disk, or a lack of memory, can pass without any change to the file.
        self._read_at = self._clock.monotonic() + _RETRY_SECONDS
        try:
            found = read_file(self._path, self._encoding)
        except Exception as error:
            if _Stamp.of(self._path) == self._stamp:
                cause = (
                    error if isinstance(error, PairstreamError) else f"the catalogue {self._path}: {error!r}"
                )
                self.problem = f"Can't use {cause}. The last good catalogue stays in force"
            return
        self._read_at = None
        if _Stamp.of(self._path) != self._stamp:
            return
        if attribute_name(found.id_column) != attribute_name(self._id_column):
            # An error page from a failed download parses too, and so does a table without its header.
            self.problem = (
                f"Can't use the catalogue {self._path}: its ids would come from {quoted(found.id_column)}, "
                f"and not from {quoted(self._id_column)} as before. If that is meant, restart. "
                "The last good catalogue stays in force"
            )
        elif self._looks_cut_short(found):
            self._held = found
            self.problem = (
                f"The catalogue {self._path} has lost its last rows, so it may be half-written. The last "
                f"good one stays in force until the file has been left alone for {_CUT_SHORT_SECONDS:g} s"
            )
        else:
            self._accept(found)

    def _looks_cut_short(self, found: CatalogueFile) -> bool:
        """A writer that pauses at the end of a row leaves a good file. One that renames is done."""
        if not (self._stamp and self._accepted_stamp) or self._stamp.inode != self._accepted_stamp.inode:
            return False
        before, after = self.catalogue.base, found.catalogue.base
        if len(before.table) - len(after.table) < 2:
            return False
        return bool((after.index.find(before.table[ITEM][-2:].to_pylist()) < 0).all())

    def _accept(self, found: CatalogueFile) -> None:
        log.info("%s", found.describe())
        self.catalogue = found.catalogue
        self.problem = None
        self._id_column = found.id_column
        self._accepted_stamp = self._stamp
        self._held = None

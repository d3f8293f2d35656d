"""Open a file, find out what it is, and stream its transactions."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Self

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets
from pairstream.common.items import DEFAULT_MAX_TRANSACTION_SIZE
from pairstream.common.settings import flag
from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.documents.selection import Selection
from pairstream.formats.files.cells.times import RowTimes
from pairstream.formats.files.containers.decoding import decode
from pairstream.formats.files.containers.parquet import Parquet
from pairstream.formats.files.containers.source import Source
from pairstream.formats.files.containers.workbook import Workbook
from pairstream.formats.files.layouts.plan import Options
from pairstream.formats.files.readers.packing import Packer
from pairstream.formats.files.readers.records import read_documents
from pairstream.formats.files.readers.selected import refuse_filters
from pairstream.formats.files.readers.table import Table, nothing_found
from pairstream.formats.files.readers.text_file import read_text
from pairstream.formats.files.report import Report
from pairstream.formats.files.settings import FileSettings, TimeSettings, spelled_out
from pairstream.reading.paths import format_path, is_in_record
from pairstream.reading.single_items import SingleItems

_FLAGS_OUT_OF_PLACE = {
    "text": ("sheet",),
    "workbook": ("delimiter", "encoding"),
    "parquet": ("sheet", "delimiter", "encoding", "header", "skip_rows"),
}


class TransactionFile:
    """Iterate once for the file's transactions, in chunks and in file order."""

    def __init__(self, path: str, options: Options, selection: Selection, max_transaction_size: int) -> None:
        self._name = "standard input" if path == "-" else path if path.isprintable() and path else repr(path)
        self._report = Report()
        self._resources = ExitStack()
        self._is_finished = False
        self._singles = SingleItems(least=2)
        self._position: Source | Workbook | Parquet
        self._times = options.times
        self.times: Longs | None = None
        """With a time column, the times of the latest chunk's transactions, in milliseconds since 1970."""
        packer = Packer(self._report, max_transaction_size, options.times)
        with self._naming_the_file():
            self._chunks = self._open(path, options, selection, packer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def __iter__(self) -> Iterator[Baskets]:
        with self._naming_the_file():
            for chunk in self._chunks:
                self._singles.note(chunk)
                self.times = None if self._times is None else self._times.take()
                yield chunk
            if not self._singles.transactions:
                raise nothing_found(self._report)
        if self._times is not None:
            self._times.describe(self._report)
        self._is_finished = True

    @property
    def progress(self) -> float | None:
        """The proportion of the file that has been read, or None for a pipe."""
        return 1.0 if self._is_finished else self._position.progress

    @property
    def skipped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return dict(self._report.skipped)

    def describe(self) -> list[str]:
        """Say how the file is read, in lines for standard error. Complete once iteration has ended."""
        lines = self._report.lines()
        if self._is_finished and self._singles.transactions == 1 and not self._report.warnings:
            lines.append(
                "Warning: the whole file is one transaction; if it holds more, check the layout above"
            )
        if warning := self._singles.warning("check --separator, --delimiter and --transaction-column"):
            lines.append(f"Warning: {warning}")
        return lines

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except PairstreamError as error:
            self._resources.close()
            kind = SettingsError if isinstance(error, SettingsError) else PairstreamError
            raise kind(f"{self._name}: {error}") from None

    def _open(self, path: str, options: Options, selection: Selection, packer: Packer) -> Iterator[Baskets]:
        settings = options.settings
        report = self._report
        source = self._position = Source(path, self._resources)
        if source.wrappers:
            report.facts["Compression"] = ", ".join(source.wrappers)
        for name in _FLAGS_OUT_OF_PLACE[source.kind]:
            if getattr(settings, name) is not None:
                raise SettingsError(f"{flag(name)} doesn't apply to a {source.kind} file; leave it out")
        if source.kind == "text":
            return read_text(decode(source.blocks(), settings.encoding, report), options, selection, packer)
        if settings.layout in ("lines", "json"):
            raise SettingsError(
                f"--layout {settings.layout} is for text; for a column of baskets use one-cell"
            )
        if source.kind == "workbook":
            refuse_filters(selection)
            book = self._position = Workbook(source.seekable(), settings.sheet, report)
            return Table(islice(book.rows(), settings.skip_rows, None), options, report).read(packer)
        parquet = self._position = Parquet(source.seekable(), report)
        if options.items_path is not None or selection.filters:
            return read_documents(parquet.documents(), options, selection, packer)
        return Table(parquet.rows(), options, report, parquet.names).read(packer)


def open_transactions(
    path: str,
    settings: FileSettings,
    *,
    items_path: str | None = None,
    separator: str | None = None,
    each: str | None = None,
    where: Iterable[str] = (),
    item_where: Iterable[str] = (),
    max_transaction_size: int = DEFAULT_MAX_TRANSACTION_SIZE,
    dates: TimeSettings | None = None,
    max_clock_skew: float = 300,
) -> TransactionFile:
    """Open a file, or standard input for `-`, and work out from its start how to read it.

    Whatever is wrong with it, now or while iterating, is a PairstreamError; a wrong flag is a SettingsError.
    """
    if separator == "":
        raise SettingsError("--separator can't be empty")
    times = None
    if dates is not None and dates.time_column is not None:
        times = RowTimes(dates.time_column, dates.time_format, max_clock_skew)
    options = Options(settings, separator and spelled_out(separator), items_path, times)
    selection = Selection(
        each=each, where=where, items_path=items_path, item_where=item_where, separator=options.separator
    )
    for steps in filter(is_in_record, selection.paths):
        raise SettingsError(f"{format_path(steps)} is part of a Kafka record, and a file has no such parts")
    return TransactionFile(path, options, selection, max_transaction_size)

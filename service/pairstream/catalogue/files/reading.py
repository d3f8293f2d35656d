"""Reads a catalogue file in any container: CSV and its relatives, JSON, a workbook or Parquet."""

from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path

from pairstream.catalogue.files.collecting import (
    BadLineError,
    CatalogueFile,
    FileRows,
    checked_rows,
    collect_cells,
)
from pairstream.catalogue.files.header import SAMPLE_ROWS, find_header, header_of
from pairstream.catalogue.files.lines import NO_HASH
from pairstream.catalogue.files.text import Text
from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.catalogue.rows import BadRowError, texts_of
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.containers.decoding import decode
from pairstream.formats.files.containers.parquet import Parquet
from pairstream.formats.files.containers.source import Source
from pairstream.formats.files.containers.workbook import Workbook
from pairstream.formats.files.report import Report, counted, listed_texts

# The containers advise flags that are for the file of transactions.
_ADVICE = {
    "--encoding": "--catalogue-encoding",
    ", or utf-8 to skip such rows": "",
    "choose one with --sheet": "hide or remove all but the catalogue",
    "; name a hidden one with --sheet": "",
}


def read_file(path: Path, encoding: str | None = None, earlier: CatalogueFile | None = None) -> CatalogueFile:
    """Read every row, or raise a PairstreamError that names the file, the place and the cause.

    With an `earlier` reading of a text file, only the lines that are new are parsed.
    """
    report = _Strict()
    try:
        with ExitStack() as resources:
            found = _read(Source(str(path), resources), encoding, earlier, report)
        return found._replace(rows=found.rows.without_repeats(report.unit))
    except (PairstreamError, BadRowError) as error:
        place = f", {report.unit} {error.line:,}" if isinstance(error, BadLineError) else ""
        cause = str(error)
        for advice, ours in _ADVICE.items():
            cause = cause.replace(advice, ours)
        raise PairstreamError(f"the catalogue {path}{place}: {cause}") from None


def describe(path: Path, id_column: str, catalogue: IndexedCatalogue) -> str:
    return (
        f"The catalogue {path} has {counted(catalogue.size, 'item')}, {catalogue.hidden:,} of them hidden. "
        f"Ids: {quoted(id_column)}. Attributes: {listed_texts(catalogue.attributes) or 'none'}"
    )


class _Strict(Report):
    """A catalogue with a row left out would list what that row hides."""

    def skip(self, line: int, reason: str, detail: str, count: int = 1) -> None:
        if reason != "empty":
            raise BadLineError(line, detail)


def _read(
    source: Source, encoding: str | None, earlier: CatalogueFile | None, report: Report
) -> CatalogueFile:
    if source.kind == "text":
        return Text(decode(source.blocks(), encoding, report), earlier, report).read()
    if source.kind == "parquet":
        return _from_columns(Parquet(source.seekable(), report))
    rows = Workbook(source.seekable(), None, report).rows()
    sample = list(islice(rows, SAMPLE_ROWS))
    header = find_header(sample)
    body = ((line, NO_HASH, cells) for line, cells in chain(sample, rows) if line > header.line)
    return CatalogueFile(FileRows.joined(collect_cells(body, header)), header.cells[header.id_column])


def _from_columns(parquet: Parquet) -> CatalogueFile:
    header = header_of(0, parquet.names)
    parts = collect_cells([], header)
    next_row = 1
    for batch in parquet.columns():
        texts = list(map(texts_of, batch))
        ids = texts[header.id_column]
        numbers = range(next_row, next_row + len(ids))
        columns = {name: cells for name, cells in zip(header.attributes, texts, strict=True) if name}
        parts.append(checked_rows(numbers, [NO_HASH] * len(ids), ids, columns))
        next_row += len(ids)
    return CatalogueFile(FileRows.joined(parts), header.cells[header.id_column])

"""Gathers a file's rows into a table, a batch at a time. The first bad row ends the reading."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from pairstream.catalogue.distinct import first_occurrences
from pairstream.catalogue.files.header import Header
from pairstream.catalogue.rows import (
    BadRowError,
    by_column,
    cells_of,
    check_attributes,
    check_row,
    id_text,
    table_of,
)
from pairstream.catalogue.table import Table
from pairstream.common.arrays import Flags, Longs
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError

# Small enough that requests are not kept waiting for the interpreter while a file is read.
_BATCH_ROWS = 8192

_Content = TypeVar("_Content")
# A row's line number, the hash of that line, and what it holds.
Numbered: TypeAlias = tuple[int, int, _Content]


class BadLineError(PairstreamError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(str(cause))
        self.line = line


class FileRows(NamedTuple):
    """A table, and for each row the number and the hash of the line that it came from."""

    table: Table
    lines: Longs
    hashes: Longs

    @staticmethod
    def joined(parts: Sequence["FileRows"]) -> "FileRows":
        nothing = np.zeros(0, np.int64)
        return FileRows(
            Table.joined([part.table for part in parts]),
            np.concatenate([nothing, *(part.lines for part in parts)]),
            np.concatenate([nothing, *(part.hashes for part in parts)]),
        )

    def select(self, keep: Flags) -> "FileRows":
        return FileRows(self.table.select(keep), self.lines[keep], self.hashes[keep])

    def without_repeats(self, unit: str) -> "FileRows":
        """A row may be repeated, but two that disagree leave no way to tell which is meant."""
        firsts = first_occurrences(self.table.items)
        is_first = firsts == np.arange(len(firsts))
        repeats = np.flatnonzero(~is_first)
        for attribute, column in self.table.columns.items():
            for row in repeats[column.codes[repeats] != column.codes[firsts[repeats]]][:1]:
                first, second = sorted(self.lines[[row, firsts[row]]].tolist())
                item = quoted(self.table.items.name(row))
                raise BadLineError(
                    second,
                    f"the item {item} is also at {unit} {first:,}, with another {quoted(attribute)}; "
                    "keep one row for each item, with its id in the column item",
                )
        return self.select(is_first)


class CatalogueFile(NamedTuple):
    """A line gives the same row again as long as the `layout` is the same."""

    rows: FileRows
    id_column: str
    layout: object = None


def collect_cells(rows: Iterable[Numbered[list[str]]], header: Header) -> list[FileRows]:
    def fitted() -> Iterator[Numbered[list[str]]]:
        for line, line_hash, cells in rows:
            try:
                if (full := header.fitted(cells)) is not None:
                    yield line, line_hash, full
            except BadRowError as error:
                raise BadLineError(line, error) from None

    # Even with no rows, the header's attributes exist.
    parts = [checked_rows([], [], [], dict.fromkeys(header.attributes, ()))]
    for lines, hashes, batch in _batches(fitted()):
        cells = list(zip(*batch, strict=True))
        columns = {name: column for name, column in zip(header.attributes, cells, strict=True) if name}
        parts.append(checked_rows(lines, hashes, cells[header.id_column], columns))
    return parts


def collect_documents(
    documents: Iterable[Numbered[object]], id_key: str, attributes: set[str]
) -> list[FileRows]:
    """New keys are added to `attributes`, whose number is limited."""

    def described() -> Iterator[Numbered[dict[str, str]]]:
        for line, line_hash, document in documents:
            try:
                cells = cells_of(document)
                if not attributes.issuperset(cells):
                    attributes.update(cells)
                    check_attributes(attributes)
                if isinstance(document, dict) and type(document.get(id_key, "")) is not str:
                    id_text(document[id_key])
            except BadRowError as error:
                raise BadLineError(line, error) from None
            yield line, line_hash, cells

    parts = []
    for lines, hashes, batch in _batches(described()):
        items = [cells.pop(id_key, "") for cells in batch]
        parts.append(checked_rows(lines, hashes, items, by_column(batch)))
    return parts


def _batches(
    rows: Iterator[Numbered[_Content]],
) -> Iterator[tuple[Sequence[int], Sequence[int], Sequence[_Content]]]:
    while batch := list(islice(rows, _BATCH_ROWS)):
        lines, hashes, contents = zip(*batch, strict=True)
        yield lines, hashes, contents


def checked_rows(
    lines: Sequence[int], hashes: Sequence[int], items: Sequence[str], columns: Mapping[str, Sequence[str]]
) -> FileRows:
    try:
        return FileRows(table_of(items, columns), np.array(lines, np.int64), np.array(hashes, np.int64))
    except ValueError:
        for row, line in enumerate(lines):
            try:
                check_row(items[row], {attribute: cells[row] for attribute, cells in columns.items()})
            except BadRowError as error:
                raise BadLineError(line, error) from None
        raise PairstreamError("its header holds bytes that are not text; check --encoding") from None

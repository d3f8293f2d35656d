"""A catalogue in text: CSV and its relatives, JSON Lines, or a JSON array.

A block of well-formed lines is parsed at once. Any other goes line by line, which is more tolerant and can
say what is wrong.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from pairstream.catalogue.files.collecting import (
    BadLineError,
    CatalogueFile,
    FileRows,
    Numbered,
    collect_cells,
    collect_documents,
)
from pairstream.catalogue.files.header import SAMPLE_ROWS, Header, find_delimiter, find_header
from pairstream.catalogue.files.lines import NO_HASH, Lines, NewLines
from pairstream.catalogue.rows import attribute_name, check_attributes, table_of, texts_of
from pairstream.catalogue.table import ITEM, Table
from pairstream.errors import BadTransactionError, PairstreamError
from pairstream.formats.files.containers import json_documents
from pairstream.formats.files.containers.decoding import numbered_lines
from pairstream.formats.files.containers.delimited import DelimitedRows, detect_quote
from pairstream.formats.files.report import Report

_SAMPLE_CHARACTERS = 1 << 16
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE)


class Text:
    def __init__(self, pieces: Iterator[str], earlier: CatalogueFile | None, report: Report) -> None:
        self._earlier = earlier
        self._report = report
        self._parts: list[FileRows] = []
        self._attributes: set[str] = set()
        self._is_in_unended_line = False
        head = ""
        while len(head) < _SAMPLE_CHARACTERS and (piece := next(pieces, None)) is not None:
            head += piece
        self._pieces = self._noting_the_end(chain([head], pieces))
        is_all = len(head) < _SAMPLE_CHARACTERS
        self._sample = head if is_all else head[: head.rfind("\n", 0, _SAMPLE_CHARACTERS) + 1] or head

    def read(self) -> CatalogueFile:
        if _MARKUP.match(self._sample):
            raise PairstreamError("it is HTML or XML; save it as CSV, JSON Lines or xlsx")
        return self._json() if json_documents.looks_like_json(self._sample) else self._delimited()

    def _noting_the_end(self, pieces: Iterable[str]) -> Iterator[str]:
        last = ""
        for last in filter(None, pieces):
            yield last
        self._is_in_unended_line = not last.endswith("\n")

    def _delimited(self) -> CatalogueFile:
        dialect = find_delimiter(self._sample), detect_quote(self._sample)
        sample = DelimitedRows(numbered_lines([self._sample], 1), *dialect, Report())
        header = find_header(list(islice(sample, SAMPLE_ROWS)))
        layout = dialect, header.cells
        first_line = header.line + 1 + "".join(header.cells).count("\n")
        lines = self._new_lines(layout, first_line, lambda texts: _regular_rows(texts, header, *dialect))

        def rows() -> Iterator[Numbered[list[str]]]:
            for line, cells in DelimitedRows(iter(lines), *dialect, self._report):
                if self._is_in_unended_line and len(cells) < len(header.cells) and header.fitted(cells):
                    raise BadLineError(line, "the file ends in the middle of this row")
                yield line, lines.end_row(line), cells

        irregular = collect_cells(rows(), header)
        return CatalogueFile(self._all_rows(irregular, lines), header.cells[header.id_column], layout)

    def _json(self) -> CatalogueFile:
        documents = json_documents.documents(self._sample, self._pieces, 1, self._report)
        if self._report.facts["Container"] != "JSON Lines":
            first = list(islice(documents, 1))
            id_key = _id_key(first[0][1] if first else None)
            body = ((line, NO_HASH, document) for line, document in chain(first, documents))
            return CatalogueFile(FileRows.joined(collect_documents(body, id_key, self._attributes)), id_key)
        sample = json_documents.documents(self._sample, [self._sample], 1, self._report)
        id_key = _id_key(next(sample)[1])
        lines = self._new_lines(id_key, 1, lambda texts: _regular_documents(texts, id_key, self._attributes))

        def parsed() -> Iterator[Numbered[object]]:
            for line, text in lines:
                line_hash = lines.end_row(line)
                if text.strip():
                    try:
                        yield line, line_hash, json_documents.parse_text(text.rstrip(", "))
                    except BadTransactionError as error:
                        raise BadLineError(line, error) from None

        irregular = collect_documents(parsed(), id_key, self._attributes)
        rows = self._all_rows(irregular, lines)
        # A key that only the earlier file had is no attribute any more.
        columns = {
            name: column
            for name, column in rows.table.columns.items()
            if column.values.size or name in self._attributes
        }
        return CatalogueFile(rows._replace(table=rows.table._replace(columns=columns)), id_key, id_key)

    def _new_lines(
        self, layout: object, first_line: int, parse_all: Callable[[list[str]], Table]
    ) -> NewLines:
        def take_all(lines: Lines) -> bool:
            try:
                self._parts.append(FileRows(parse_all(lines.texts), lines.numbers, lines.hashes))
            except (ValueError, csv.Error):
                return False
            return True

        if self._earlier and self._earlier.layout != layout:
            self._earlier = None
        known = self._earlier.rows.hashes if self._earlier else np.zeros(0, np.int64)
        return NewLines(self._pieces, first_line, known, take_all)

    def _all_rows(self, irregular: list[FileRows], lines: NewLines) -> FileRows:
        parts = [*irregular, *self._parts]
        if self._earlier:
            known = self._earlier.rows._replace(lines=lines.line_of_known_row)
            parts.insert(0, known.select(known.lines > 0))
        return FileRows.joined(parts)


def _regular_rows(texts: list[str], header: Header, delimiter: str, quote: str) -> Table:
    """Raises ValueError or csv.Error unless each line is one good row with a cell for each column."""
    rows = list(csv.reader(texts, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True))
    if len(rows) != len(texts) or header.cells in rows:
        raise ValueError("a row has several lines, or repeats the header")
    columns = list(zip(*rows, strict=True))
    by_attribute = dict(zip(header.attributes, columns, strict=True))
    return table_of(columns[header.id_column], by_attribute)


def _regular_documents(texts: list[str], id_key: str, attributes: set[str]) -> Table:
    """Raises ValueError unless each line is one good object."""
    documents = [one for one in map(json_documents.parse_text, texts) if isinstance(one, dict)]
    keys = dict.fromkeys(chain.from_iterable(documents))
    check_attributes(attributes.union(map(attribute_name, keys)))
    values = {attribute_name(key): [document.get(key) for document in documents] for key in keys}
    ids = values.get(id_key, [])
    if len(ids) != len(texts) or len(values) != len(keys) or not {str, int}.issuperset(map(type, ids)):
        raise ValueError("a line is no object, or its id or its keys need a closer look")
    attributes.update(values)
    return table_of(texts_of(values.pop(id_key)), {name: texts_of(column) for name, column in values.items()})


def _id_key(first_document: object) -> str:
    keys = [attribute_name(key) for key in first_document] if isinstance(first_document, dict) else []
    return ITEM if ITEM in keys or not keys else keys[0]

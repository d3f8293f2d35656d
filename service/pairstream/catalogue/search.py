"""Finds a catalogue's rows: by the words of their ids and names, or by id."""

from collections.abc import Iterator

import numpy as np

from pairstream.catalogue.indexed import IndexedCatalogue, IndexedTable
from pairstream.catalogue.table import ITEM, REMOVED, packed
from pairstream.common.arrays import Bytes
from pairstream.mining.items.search import match_grades


def graded_rows(catalogue: IndexedCatalogue, text: str) -> Iterator[tuple[IndexedTable, Bytes]]:
    """Each table, and how well each of its rows matches. A hidden or outdated row matches nothing."""
    for layer, is_current in catalogue.current_rows:
        grades = np.maximum(match_grades(layer.index.names, text), match_grades(packed(layer.names), text))
        yield layer, grades * (is_current & layer.shown[:-1])


def attributes_by_id(catalogue: IndexedCatalogue, item: str) -> dict[str, str] | None:
    """The cells of the item's row that are not blank, or None if it has no row."""
    for layer, is_current in catalogue.current_rows:
        row = layer.index.find([item]).item()
        if row >= 0 and is_current[row]:
            (cells,) = layer.table.slice(row, 1).drop_columns([ITEM, REMOVED]).to_pylist()
            return {attribute: cell for attribute, cell in cells.items() if cell is not None}
    return None

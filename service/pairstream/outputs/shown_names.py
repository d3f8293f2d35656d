"""The catalogue's names for all of a miner's items at once."""

import numpy as np

from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.catalogue.table import NAME, Column
from pairstream.mining.items.names import Names


def shown_names(catalogue: IndexedCatalogue | None, items: Names) -> Column:
    """A row for each item, with what `name_of` would give."""
    if catalogue is None:
        return Column.blank(items.size)
    codes = np.zeros(items.size, np.int64)
    values: list[Names] = []
    for layer in catalogue.layers:
        column = layer.table.column(NAME)
        rows = layer.rows_for(items)
        own_codes = column.codes[rows[rows >= 0]].astype(np.int64)
        codes[rows >= 0] = np.where(own_codes, own_codes + sum(one.size for one in values), 0)
        values.append(column.values)
    return Column(codes, Names.joined(values))

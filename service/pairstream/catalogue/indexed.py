"""One version of a catalogue, ready for queries. It never changes, and any thread may use it."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.catalogue.filters import Filter, find_attribute, no_such_attribute, parse_filters
from pairstream.catalogue.table import (
    HIDDEN,
    ITEM,
    NAME,
    REMOVED,
    attributes_of,
    column_of,
    ids_in,
    merged,
    packed,
    unpacked,
)
from pairstream.common.arrays import Flags, Longs
from pairstream.common.items import item_name
from pairstream.common.text import quoted
from pairstream.files.rows import flags
from pairstream.mining.items.index import NameIndex
from pairstream.mining.items.names import Names
from pairstream.mining.queries.query import Coded, Codes
from pairstream.mining.queries.shelf import PARENT
from pairstream.mining.queries.view import RecentResults

# Each takes a byte a row.
_CACHED_FILTERS = 32
# A short list of hidden products may well have none that has been sold.
_ENOUGH_TO_OVERLAP = 20
_MAY_BE_RESPELT = r"\.0$|[^\P{Zs} ]"


class IndexedTable:
    """Flags by row have one more at the end, for an item with no row, which row -1 picks."""

    def __init__(self, table: pa.Table) -> None:
        """No two of its rows may have one id."""
        self.table = table
        self.index = NameIndex(packed(column_of(table, ITEM)))
        self.names = column_of(table, NAME)
        self.shown = np.append(~flags(pc.equal(column_of(table, HIDDEN), "true").fill_null(False)), True)
        self._results = RecentResults(_CACHED_FILTERS)
        self._joined = (Names.of([]), np.zeros(0, np.int32))

    def rows_for(self, items: Names) -> Codes:
        """The row of each item, or -1. A miner's items mostly only grow, so only new ones are looked up."""
        known, rows = self._joined
        if known.starts_with(items):
            return rows[: items.size]
        shared = known.size if items.starts_with(known) else 0
        added = self.index.find_packed(_respelt(items.since(shared))).astype(np.int32)
        rows = np.concatenate((rows[:shared], added))
        self._joined = items, rows
        return rows

    def listable(self, filters: list[Filter]) -> Flags:
        return reduce(np.logical_and, map(self._passing, filters), self.shown)

    def _passing(self, one: Filter) -> Flags:
        return self._results.get(one, lambda: one.passing(column_of(self.table, one.attribute)))


class IndexedCatalogue:
    """A large table and, from a topic, a small one of later changes, whose rows take precedence.

    So a change costs little, and what has been worked out for the large table stays.
    """

    def __init__(self, base: IndexedTable, changes: pa.Table | None = None) -> None:
        self.base = base
        self._layers = [base, IndexedTable(changes)] if changes else [base]
        self.attributes = attributes_of(layer.table for layer in self._layers)
        self._numbered_layers = list(zip((0, len(base.table)), self._layers, strict=False))
        self._derived = RecentResults(_CACHED_FILTERS)

    def __reduce__(self) -> tuple[object, ...]:
        return IndexedCatalogue.of, (merged([layer.table for layer in self._layers]),)

    @staticmethod
    def of(table: pa.Table) -> "IndexedCatalogue":
        return IndexedCatalogue(IndexedTable(table))

    def listable(self, names: Names, where: tuple[str, ...]) -> Flags:
        """Which of the items are not hidden and pass every condition."""
        filters = parse_filters(where, self.attributes)
        return self._by_item(names, lambda layer: layer.listable(filters))

    def are_listable(self, rows: Longs, where: tuple[str, ...]) -> Flags:
        """As `listable`, by row."""
        filters = parse_filters(where, self.attributes)
        found = np.ones(len(rows), np.bool_)
        for first, layer in self._numbered_layers:
            is_here = (first <= rows) & (rows < first + len(layer.table))
            found[is_here] = layer.listable(filters)[rows[is_here] - first]
        return found

    def name_of(self, item: str) -> str | None:
        for layer in reversed(self._layers):
            if (row := layer.index.find([item_name(item) or item]).item()) >= 0:
                name: str | None = layer.names[row].as_py()
                return name
        return None

    def names_of(self, items: Names) -> Names:
        rows = self.rows_for(items)
        return packed(self._column(NAME).take(pa.array(rows, mask=rows < 0)))

    @cached_property
    def ids(self) -> Names:
        """By row. The changes' rows are numbered after the large table's."""
        return Names.joined([layer.index.names for layer in self._layers])

    @cached_property
    def names(self) -> Names:
        return packed(self._column(NAME))

    @cached_property
    def is_current(self) -> Flags:
        return np.concatenate([is_current for _, is_current in self.current_rows])

    def rows_for(self, items: Names) -> Codes:
        """The row of each of a miner's items, or -1."""
        return self._rows(lambda layer: layer.rows_for(items))

    def find(self, items: Names) -> Codes:
        """The same for any other items."""
        return self._rows(lambda layer: layer.index.find_packed(items).astype(np.int32))

    def has(self, attribute: str) -> bool:
        return bool(
            self._derived.get(("name", attribute), lambda: find_attribute(attribute, self.attributes) or "")
        )

    def coded(self, attribute: str) -> Coded:
        """An item that others name as their parent is one of their family."""

        def code() -> Coded:
            if (name := find_attribute(attribute, self.attributes)) is None:
                raise no_such_attribute(attribute, self.attributes)
            cells = self._column(name)
            if name == find_attribute(PARENT, self.attributes):
                ids = self._column(ITEM)
                cells = pc.coalesce(cells, pc.if_else(pc.is_in(ids, cells), ids, None))
            encoded = cells.dictionary_encode()
            codes = np.append(encoded.indices.fill_null(-1).to_numpy(), np.int32(-1))
            return Coded(codes, packed(encoded.dictionary))

        return self._derived.get(("codes", attribute), code)

    def listed_ids(self, attribute: str) -> dict[int, list[str]]:
        """By row, the ids in an attribute that lists items. Empty if there is no such attribute."""

        def parse() -> dict[int, list[str]]:
            codes, values = self.coded(attribute)
            lists = list(map(ids_in, values.to_list()))
            return {row: lists[codes[row]] for row in np.flatnonzero(codes >= 0).tolist()}

        return self._derived.get(("ids", attribute), parse) if self.has(attribute) else {}

    def mismatch(self, names: Names) -> str | None:
        """A warning if none of the counted items has a row, so that nothing is named or hidden."""
        if min(self.size, names.size) < _ENOUGH_TO_OVERLAP:
            return None
        if any((layer.rows_for(names) >= 0).any() for layer in self._layers):
            return None
        example = next(layer.index.names.name(0) for layer in self._layers if layer.table)
        return (
            f"No counted item is in the catalogue. Its ids look like {quoted(example)}, and those in "
            f"transactions like {quoted(names.name(0))}: they must be spelt alike, in the same case"
        )

    @cached_property
    def size(self) -> int:
        return sum(int(is_current.sum()) for _, is_current in self.current_rows)

    @cached_property
    def hidden(self) -> int:
        return sum(int((is_current & ~layer.shown[:-1]).sum()) for layer, is_current in self.current_rows)

    def value_counts(self, attribute: str, most: int) -> dict[str, int] | None:
        """How many listable items have each value, or None if there are more than `most` values."""
        cells = [
            column_of(layer.table, attribute).filter(is_current & layer.shown[:-1])
            for layer, is_current in self.current_rows
        ]
        counts = pa.chunked_array(cells).drop_null().value_counts()
        if len(counts) > most:
            return None
        return dict(sorted((one["values"], one["counts"]) for one in counts.to_pylist()))

    @cached_property
    def current_rows(self) -> list[tuple[IndexedTable, Flags]]:
        current = [(layer, ~layer.table[REMOVED].to_numpy()) for layer in self._layers]
        for changes in self._layers[1:]:
            replaced = self.base.index.find_packed(changes.index.names)
            current[0][1][replaced[replaced >= 0]] = False
        return current

    def _column(self, attribute: str) -> pa.Array:
        return pa.concat_arrays([column_of(layer.table, attribute) for layer in self._layers])

    def _rows(self, rows_in: Callable[[IndexedTable], Codes]) -> Codes:
        found = rows_in(self.base)
        for first, changes in self._numbered_layers[1:]:
            rows = rows_in(changes)
            found = np.where(rows < 0, found, np.where(self.is_current[rows + first], rows + first, -1))
        return found.astype(np.int32, copy=False)

    def _by_item(self, items: Names, flags_by_row: Callable[[IndexedTable], Flags]) -> Flags:
        found = flags_by_row(self.base).take(self.base.rows_for(items))
        for changes in self._layers[1:]:
            rows = changes.rows_for(items)
            found[rows >= 0] = flags_by_row(changes)[rows[rows >= 0]]
        return found


def _respelt(items: Names) -> Names:
    """A migrated miner may hold `10.0` beside `10`. One row must hide both."""
    cells = unpacked(items)
    is_doubtful = pc.match_substring_regex(cells, _MAY_BE_RESPELT)
    names = [item_name(one) for one in cells.filter(is_doubtful).to_pylist()]
    return packed(pc.replace_with_mask(cells, is_doubtful, pa.array(names, pa.string()))) if names else items

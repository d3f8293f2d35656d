"""One version of a catalogue, ready for queries. It never changes, and any thread may use it."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pairstream.catalogue.filters import Filter, parse_filters
from pairstream.catalogue.table import HIDDEN, NAME, Table, packed, unpacked
from pairstream.common.arrays import Flags
from pairstream.common.text import quoted
from pairstream.mining.items.index import NameIndex
from pairstream.mining.items.names import Names
from pairstream.mining.queries.view import RecentResults

# Each takes a byte a row.
_CACHED_FILTERS = 32
_CACHED_SEARCHES = 4
# A short list of hidden products may well have none that has been sold.
_ENOUGH_TO_OVERLAP = 20


class IndexedTable:
    """Flags by row have one more at the end, for an item with no row, which row -1 picks."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.index = NameIndex(table.items)
        hidden = table.column(HIDDEN)
        is_true = [False, *(value == "true" for value in unpacked(hidden.values))]
        self.shown = ~self._by_row(HIDDEN, np.array(is_true))
        self._filters = RecentResults(_CACHED_FILTERS)
        self._searches = RecentResults(_CACHED_SEARCHES)
        self._joined = (packed([]), np.zeros(0, np.int32))

    def rows_for(self, names: Names) -> NDArray[np.int32]:
        """The row of each name, or -1. A miner's names mostly only grow, so only new ones are looked up."""
        known, rows = self._joined
        if known.starts_with(names):
            return rows[: names.size]
        shared = known.size if names.starts_with(known) else 0
        added = self.index.find_packed(names.since(shared)).astype(np.int32)
        rows = np.concatenate((rows[:shared], added))
        self._joined = names, rows
        return rows

    def listable(self, filters: list[Filter]) -> Flags:
        flags = self.shown
        for one in filters:
            flags = flags & self._passing(one)
        return flags

    def containing(self, text: str) -> Flags:
        def search() -> Flags:
            return self._by_row(NAME, np.insert(self.table.column(NAME).values.containing(text), 0, False))

        return self._searches.get(text, search)

    def _passing(self, one: Filter) -> Flags:
        return self._filters.get(
            (one.attribute, *one.condition.spelled()),
            lambda: self._by_row(one.attribute, one.passing(self.table.column(one.attribute))),
        )

    def _by_row(self, attribute: str, by_code: Flags) -> Flags:
        return np.append(by_code[self.table.column(attribute).codes], by_code[0])


class IndexedCatalogue:
    """A large table and, from a topic, a small one of later changes, whose rows take precedence."""

    def __init__(self, base: IndexedTable, changes: Table | None = None) -> None:
        self.base = base
        self._changes = IndexedTable(changes) if changes is not None and changes.size else None
        self.attributes = list(dict.fromkeys([*base.table.columns, *(changes.columns if changes else ())]))

    @staticmethod
    def of(table: Table) -> "IndexedCatalogue":
        return IndexedCatalogue(IndexedTable(table))

    @property
    def layers(self) -> list[IndexedTable]:
        """A later one's rows take precedence."""
        return [self.base] if self._changes is None else [self.base, self._changes]

    def listable(self, names: Names, where: tuple[str, ...]) -> Flags:
        """Which of the names are not hidden and pass every condition."""
        filters = parse_filters(where, self.attributes)
        return self._by_name(names, lambda layer: layer.listable(filters))

    def containing(self, names: Names, text: str) -> Flags:
        """Which of the items have the text in their `name` attribute, in any case."""
        return self._by_name(names, lambda layer: layer.containing(text))

    def mismatch(self, names: Names) -> str | None:
        """A warning if none of the counted items has a row, so that nothing is named or hidden."""
        if min(self.size, names.size) < _ENOUGH_TO_OVERLAP:
            return None
        if any((layer.rows_for(names) >= 0).any() for layer in self.layers):
            return None
        example = next(layer.table.items.name(0) for layer in self.layers if layer.table.size)
        return (
            f"No counted item is in the catalogue. Its ids look like {quoted(example)}, and those in "
            f"transactions like {quoted(names.name(0))}: they must be spelt alike, in the same case"
        )

    def names_of(self, items: Names) -> Names:
        return Names.of([self.name_of(item) or "" for item in items.to_list()])

    def name_of(self, item: str) -> str | None:
        for layer in reversed(self.layers):
            if (row := int(layer.index.find([item])[0])) >= 0:
                column = layer.table.columns.get(NAME)
                return column.value(row) if column else None
        return None

    @cached_property
    def size(self) -> int:
        return sum(int(is_current.sum()) for _, is_current in self._current_rows)

    @cached_property
    def hidden(self) -> int:
        return sum(int((is_current & ~layer.shown[:-1]).sum()) for layer, is_current in self._current_rows)

    def value_counts(self, attribute: str, most: int) -> dict[str, int] | None:
        """How many listable items have each value, or None if there are more than `most` values."""
        counts: Counter[str] = Counter()
        for layer, is_current in self._current_rows:
            column = layer.table.column(attribute)
            by_value = np.bincount(column.codes[is_current & layer.shown[:-1]], minlength=1)[1:]
            if np.count_nonzero(by_value) > most:
                return None
            counts.update(
                {column.values.name(at): int(by_value[at]) for at in np.flatnonzero(by_value).tolist()}
            )
        return dict(sorted(counts.items())) if len(counts) <= most else None

    @cached_property
    def _current_rows(self) -> list[tuple[IndexedTable, Flags]]:
        is_current = ~self.base.table.removed
        if self._changes is None:
            return [(self.base, is_current)]
        replaced = self.base.index.find_packed(self._changes.table.items)
        is_current[replaced[replaced >= 0]] = False
        return [(self.base, is_current), (self._changes, ~self._changes.table.removed)]

    def _by_name(self, names: Names, flags_by_row: Callable[[IndexedTable], Flags]) -> Flags:
        flags = flags_by_row(self.base).take(self.base.rows_for(names))
        if self._changes is not None:
            rows = self._changes.rows_for(names)
            changed = np.flatnonzero(rows >= 0)
            flags[changed] = flags_by_row(self._changes)[rows[changed]]
        return flags

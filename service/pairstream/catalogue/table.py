"""A catalogue's rows, by column and dictionary-encoded, so that a million need no Python object each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairstream.catalogue.distinct import first_occurrences
from pairstream.common.arrays import Flags, Tree, run_starts
from pairstream.mining.items.names import Names

ITEM = "item"
NAME = "name"
HIDDEN = "hidden"


def packed(texts: Sequence[str]) -> Names:
    """No text may be empty. Raises UnicodeEncodeError for half of a surrogate pair."""
    joined = "".join(texts)
    sizes = np.fromiter(map(len, texts if joined.isascii() else map(str.encode, texts)), np.int64, len(texts))
    return Names(np.frombuffer(bytearray(joined.encode()), np.uint8), run_starts(sizes))


def unpacked(names: Names) -> list[str]:
    text = names.text.tobytes()
    return [text[start:stop].decode() for start, stop in pairwise(names.bounds.tolist())]


class Column(NamedTuple):
    """Row r has no value if `codes[r]` is 0, and otherwise the value `codes[r] - 1`."""

    codes: NDArray[Any]
    values: Names

    @staticmethod
    def blank(rows: int) -> "Column":
        return Column(np.zeros(rows, np.uint8), packed([]))

    @staticmethod
    def joined(parts: Sequence["Column"]) -> "Column":
        """In the result, equal values have equal codes."""
        values = Names.joined([part.values for part in parts])
        firsts = first_occurrences(values)
        is_first = firsts == np.arange(values.size)
        new_codes = np.cumsum(is_first, dtype=np.min_scalar_type(int(is_first.sum())))[firsts]
        starts = run_starts(np.array([part.values.size for part in parts], np.int64))
        codes = [
            np.insert(new_codes[start:stop], 0, 0)[part.codes]
            for part, (start, stop) in zip(parts, pairwise(starts), strict=True)
        ]
        return Column(np.concatenate(codes), values if is_first.all() else values.select(is_first))

    def value(self, row: int) -> str | None:
        code = int(self.codes[row])
        return self.values.name(code - 1) if code else None

    def select(self, keep: Flags) -> "Column":
        codes = self.codes[keep]
        is_used = np.zeros(self.values.size + 1, np.bool_)
        is_used[codes] = True
        is_used[0] = False
        return Column(np.cumsum(is_used, dtype=codes.dtype)[codes], self.values.select(is_used[1:]))


class Table(NamedTuple):
    """A row that is `removed` has no values, and stands for the deletion of an earlier one."""

    items: Names
    columns: dict[str, Column]
    removed: Flags

    @property
    def size(self) -> int:
        return self.items.size

    @staticmethod
    def empty() -> "Table":
        return Table(packed([]), {}, np.zeros(0, np.bool_))

    @staticmethod
    def joined(parts: Sequence["Table"]) -> "Table":
        """All the rows, in order, with every column that any part has."""
        parts = parts or [Table.empty()]
        attributes = dict.fromkeys(attribute for part in parts for attribute in part.columns)
        return Table(
            Names.joined([part.items for part in parts]),
            {name: Column.joined([part.column(name) for part in parts]) for name in attributes},
            np.concatenate([part.removed for part in parts]),
        )

    @staticmethod
    def merged(parts: Sequence["Table"]) -> "Table":
        """Each item's last row."""
        table = Table.joined(parts)
        firsts = first_occurrences(table.items)
        rows = np.arange(table.size)
        last_by_first = rows.copy()
        np.maximum.at(last_by_first, firsts, rows)
        return table.select(last_by_first[firsts] == rows)

    def column(self, attribute: str) -> Column:
        return self.columns.get(attribute) or Column.blank(self.size)

    def select(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        columns = {attribute: column.select(keep) for attribute, column in self.columns.items()}
        return Table(self.items.select(keep), columns, self.removed[keep])

    def state(self) -> Tree:
        # A list, because an attribute may have any name, even one that the container reserves.
        columns = [[name, column.codes, column.values._asdict()] for name, column in self.columns.items()]
        return {"items": self.items._asdict(), "columns": columns, "removed": self.removed}

    @staticmethod
    def restored(state: Tree) -> "Table":
        columns = {name: Column(codes, Names(**values)) for name, codes, values in state["columns"]}
        return Table(Names(**state["items"]), columns, state["removed"])

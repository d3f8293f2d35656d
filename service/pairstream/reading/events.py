"""The one shape that messages, files and frames are read into: a batch of events with named columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Longs
from pairstream.common.baskets import Baskets, Texts

# The bits of an event's kind.
CANCELS = 1
IS_UPDATE = 2
# It comes from a database's log, which is in order, and whose rows belong to their orders for good.
IS_CHANGE = 4
# It has no time of its own, and was given its record's, which in a backfill is far ahead of the others.
IS_UNDATED = 8
# It doesn't count, but its time still shows how far its partition has got.
IS_LEFT_OUT = 16


class Events(NamedTuple):
    """An event is what a message or a row says about one transaction or order line.

    A column that no setting asks for is None.
    """

    position: Longs
    """Where it was read: its message's index in the batch, or its line in a file."""
    items: Baskets
    """A cancellation has none."""
    kind: Bytes
    id: Texts | None = None
    """Of events with one id, only the latest counts."""
    group: Texts | None = None
    """Events with one group are the lines of one transaction."""
    customer: Texts | None = None
    time: Longs | None = None
    """Milliseconds since 1970, or NO_TIME."""

    @staticmethod
    def of(position: Longs, items: Baskets, time: Longs | None = None) -> "Events":
        """Events that each add their items."""
        return Events(position, items, np.zeros(len(position), np.uint8), time=time)

    @staticmethod
    def joined(parts: Sequence["Events"]) -> "Events":
        """A column of names that only some parts have is blank in the others."""
        sizes = [part.size for part in parts]
        columns = zip(*parts, strict=True)
        return parts[0] if len(parts) == 1 else Events._make(_joined(column, sizes) for column in columns)

    @property
    def size(self) -> int:
        return len(self.position)

    @property
    def is_taken(self) -> Flags:
        is_taken: Flags = self.kind & IS_LEFT_OUT == 0
        return is_taken

    def take(self, chosen: Longs | Flags | slice) -> "Events":
        return Events._make(
            column if column is None else column.take(chosen) if isinstance(column, tuple) else column[chosen]
            for column in self
        )

    def taken(self) -> "Events":
        is_taken = self.is_taken
        return self if is_taken.all() else self.take(is_taken)


def _joined(parts: Sequence[Any], sizes: list[int]) -> Any:
    if all(part is None for part in parts):
        return None
    if isinstance(parts[0], Baskets):
        return Baskets.joined(parts)
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return Texts.joined([part or Texts.of([""] * size) for part, size in zip(parts, sizes, strict=True)])

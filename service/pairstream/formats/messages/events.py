"""An event is what a message says about one transaction or order line. With --each, it has several."""

from typing import NamedTuple

from pairstream.common.arrays import Bytes, Flags, Longs
from pairstream.common.baskets import Baskets
from pairstream.reading.outcomes import NO_TIME, Skip

# The bits of an event's kind.
CANCELS = 1
IS_UPDATE = 2
# It comes from a database's log, which is in order, and whose rows belong to their orders for good.
IS_CHANGE = 4
# It has no time of its own, and was given its record's, which in a backfill is far ahead of the others.
IS_UNDATED = 8


class Event(NamedTuple):
    """`names` are the group's key with --group-by, then the id with --id-path, then the items.

    A cancellation has no items, and its key is blank. An event that is left out has no names, but a `skip`:
    the reason and a detail.
    """

    names: list[str]
    kind: int = 0
    time: int = NO_TIME
    skip: tuple[str, str] | None = None


class Events(NamedTuple):
    """A batch's events in order of reading, those that are left out included."""

    positions: Longs
    names: Baskets
    kinds: Bytes
    times: Longs
    is_taken: Flags

    def taken(self) -> "Events":
        if self.is_taken.all():
            return self
        chosen = self.is_taken
        return Events(
            self.positions[chosen],
            self.names.take(chosen),
            self.kinds[chosen],
            self.times[chosen],
            chosen[chosen],
        )

    def leave_out(self, chosen: Longs, reason: str, detail: str) -> list[Skip]:
        self.is_taken[chosen] = False
        return Skip.many(self.positions[chosen], reason, detail)

"""Lines that share a key, gathered into transactions: session windows in record time."""

import heapq
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass
from itertools import count
from operator import attrgetter, itemgetter

import msgspec
import numpy as np

from pairstream.common.arrays import Tree
from pairstream.common.baskets import Baskets
from pairstream.formats.documents.json_values import quoted
from pairstream.formats.messages.grouping.runs import Lines, runs_of
from pairstream.formats.messages.outcomes import NO_MESSAGE, NO_TIME, Decoded, Skip
from pairstream.formats.messages.settings import MessageSettings

# Open groups may average this much text and bookkeeping, however few of them are allowed.
BYTES_PER_GROUP = 1024
_LEAST_BYTES = 32 << 20
_BYTES_PER_NAME = 100
# Making room sorts all groups, so it frees this fraction of the limits at a time.
_SPARE = 16

_SAVED_NUMBERS = ("first", "last", "touched", "partition")
_first_time = attrgetter("first")
_last_time = attrgetter("last")


@dataclass(slots=True, eq=False)
class _Group:
    key: str
    first: int
    last: int
    # Where the inactivity gap starts: at `last`, unless lines came late, which wait a gap from their arrival.
    touched: int
    # Where its latest line came from.
    partition: int
    # An ordered set. Once the group is too large, only enough is kept to show that.
    items: dict[str, None]
    size: int = 0
    is_open: bool = True


class OpenGroups:
    """A line joins each open group of its key that lies within a gap of it, and so may merge two.

    Membership depends on record times alone, so the order in which partitions are read doesn't matter.
    """

    def __init__(self, settings: MessageSettings) -> None:
        self.gap_ms = round(settings.group_gap * 1000)
        self.count = 0
        self.closed_early = 0
        self._settings = settings
        self._size = 0
        self._max_size = max(settings.max_open_groups * BYTES_PER_GROUP, _LEAST_BYTES)
        # A key's groups lie in order of time, and never overlap.
        self._by_key: dict[str, list[_Group]] = {}
        # One entry a group, at or before its `touched`; corrected only when it comes to the top.
        self._queue: list[tuple[int, int, _Group]] = []
        self._serials = count()

    def add(self, lines: Lines) -> None:
        for key, items, earliest, latest, arrival, partition in runs_of(lines, self.gap_ms):
            groups = self._by_key.get(key)
            group = None if groups is None else self._join(groups, earliest)
            if group is None:
                group = self._open(key, earliest, earliest, arrival, partition)
            elif arrival >= group.touched:
                group.touched = arrival
                group.partition = partition
            if latest > group.last:
                self._join(self._by_key[key], latest)
            self._fill(group, items)

    def close(self, watermark: float, clocks: dict[int, int]) -> Decoded:
        """Close the groups that were inactive for a gap before `watermark`, then more if room is short."""
        closed = []
        queue = self._queue
        while queue and queue[0][0] + self.gap_ms < watermark:
            touched, serial, group = heapq.heappop(queue)
            if group.is_open and group.touched > touched:
                heapq.heappush(queue, (group.touched, serial, group))
            elif group.is_open:
                self._remove(group)
                closed.append(group)
        if self.count > self._settings.max_open_groups or self._size > self._max_size:
            closed += self._make_room(clocks)
        transactions = self._transactions(closed)
        for group in closed:
            group.items = {}
        if len(queue) > 2 * self.count:
            self._queue = sorted(entry for entry in queue if entry[2].is_open)
        return transactions

    def state(self) -> Tree:
        groups = self._oldest_first()
        return {
            "names": Baskets.from_lists([[group.key, *group.items] for group in groups])._asdict(),
            "closed_early": self.closed_early,
            **{name: np.fromiter(map(attrgetter(name), groups), np.int64) for name in _SAVED_NUMBERS},
        }

    def restore(self, tree: Tree) -> None:
        self.closed_early = msgspec.convert(tree["closed_early"], int)
        columns = [tree[name].tolist() for name in _SAVED_NUMBERS]
        for (key, *items), *numbers in zip(Baskets(**tree["names"]).to_lists(), *columns, strict=True):
            self._fill(self._open(key, *numbers), items)

    def _oldest_first(self) -> list[_Group]:
        return [group for _, _, group in sorted(self._queue, key=itemgetter(1)) if group.is_open]

    def _make_room(self, clocks: dict[int, int]) -> list[_Group]:
        """Close the groups that their own partitions have left furthest behind.

        In a backlog one partition runs ahead of another. Its finished orders fill the room, while the
        groups with the earliest times are the slow partition's unfinished ones.
        """
        most_groups = self._settings.max_open_groups - self._settings.max_open_groups // _SPARE
        most_bytes = self._max_size - self._max_size // _SPARE
        closed = []
        for group in sorted(self._oldest_first(), key=lambda g: g.touched - clocks.get(g.partition, NO_TIME)):
            if self.count <= most_groups and self._size <= most_bytes:
                break
            self._remove(group)
            closed.append(group)
        self.closed_early += len(closed)
        return closed

    def _open(self, key: str, first: int, last: int, touched: int, partition: int) -> _Group:
        group = _Group(key, first, last, touched, partition, {}, len(key))
        insort(self._by_key.setdefault(key, []), group, key=_last_time)
        heapq.heappush(self._queue, (touched, next(self._serials), group))
        self.count += 1
        self._size += group.size
        return group

    def _join(self, groups: list[_Group], time: int) -> _Group | None:
        """Stretch the group that a line belongs to over the line's time, and return it."""
        group = groups[-1]
        if time == NO_TIME:
            return group
        if group.last == NO_TIME:
            group.first = time
        elif not group.first <= time <= group.last + self.gap_ms:
            start = bisect_left(groups, time - self.gap_ms, key=_last_time)
            near = groups[start : bisect_right(groups, time + self.gap_ms, key=_first_time)]
            if not near:
                return None
            group = near[0]
            group.first = min(group.first, time)
            for later in near[1:]:
                self._merge(later, into=group)
        if time > group.last:
            group.last = time
        return group

    def _merge(self, later: _Group, into: _Group) -> None:
        self._remove(later)
        self._fill(into, list(later.items))
        later.items = {}
        into.last = later.last
        if later.touched > into.touched:
            into.touched = later.touched
            into.partition = later.partition

    def _fill(self, group: _Group, items: list[str]) -> None:
        held = group.items
        most = self._settings.max_transaction_size
        size = 0
        for item in items:
            if item not in held and len(held) <= most:
                held[item] = None
                size += len(item) + _BYTES_PER_NAME
        group.size += size
        self._size += size

    def _remove(self, group: _Group) -> None:
        group.is_open = False
        self.count -= 1
        self._size -= group.size
        groups = self._by_key[group.key]
        del groups[bisect_left(groups, group.last, key=_last_time)]
        if not groups:
            del self._by_key[group.key]

    def _transactions(self, closed: list[_Group]) -> Decoded:
        limit = self._settings.max_transaction_size
        excess = f"has more items than --max-transaction-size, {limit:,}"
        skips = [
            Skip.of(NO_MESSAGE, "transaction_too_large", f"group {quoted(group.key)} {excess}")
            for group in closed
            if len(group.items) > limit
        ]
        kept = [group for group in closed if len(group.items) <= limit]
        baskets = Baskets.from_lists([list(group.items) for group in kept])
        return Decoded(baskets, np.array([group.last for group in kept], np.int64), skips)

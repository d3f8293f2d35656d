"""Transactions as item ids, and the buffer where they wait for the next fold."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import (
    Flags,
    Floats,
    Ids,
    Longs,
    Tree,
    inline,
    lean_kernel,
    run_starts,
    saved_array,
)

# About a second's work for a fold. A count and not a clock, so that one input order gives one answer.
MAX_WAITING_PAIRS = 2**26
# Each long transaction takes one bit of a word per item.
MAX_WAITING_LONG = 64
_PAIRS_PER_LONG_ITEM = 64
_LONGEST_INSERTION_SORT = 512
_LIKELY_GROWTH = 1.3
NONE_REMOVED: Flags = np.empty(0, np.bool_)
UNDATED = -1


class Batch(NamedTuple):
    """Transactions end to end, each a run of distinct ascending ids.

    Without recency, a time may be UNDATED, and `times` may be empty if all are.
    `removed` marks those that are taken back instead of counted. It may be empty if there are none.
    """

    items: Ids
    sizes: Longs
    times: Longs
    removed: Flags = NONE_REMOVED

    @property
    def size(self) -> int:
        return len(self.sizes)

    @property
    def net_size(self) -> int:
        """Those that are counted, less those that are taken back."""
        return self.size - 2 * int(np.count_nonzero(self.removed))

    @property
    def item_count(self) -> int:
        """One more than the highest id."""
        return int(self.items.max()) + 1 if self.size else 0

    @staticmethod
    def empty() -> "Batch":
        return Batch(np.empty(0, np.uint32), np.empty(0, np.int64), np.empty(0, np.int64))

    @staticmethod
    def of_sets(ids: Ids, sizes: Longs, times: Longs, removed: Flags = NONE_REMOVED) -> "Batch":
        """Sort each transaction's ids and drop repeats. Overwrites `ids` and `sizes`."""
        longest = int(sizes.max(initial=0))
        if longest > _LONGEST_INSERTION_SORT:
            bounds = run_starts(sizes)
            for index in np.flatnonzero(sizes > _LONGEST_INSERTION_SORT).tolist():
                ids[bounds[index] : bounds[index + 1]].sort()
        kept = _sort_distinct(ids, sizes, np.empty(longest, np.uint32))
        return Batch(ids[:kept], sizes, times, removed)

    @staticmethod
    def joined(parts: list["Batch"]) -> "Batch":
        if len(parts) <= 1:
            return parts[0] if parts else Batch.empty()
        if any(len(part.removed) for part in parts):
            parts = [part._replace(removed=part.removed_flags()) for part in parts]
        if any(len(part.times) for part in parts):
            parts = [part._replace(times=part.all_times()) for part in parts]
        return Batch(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def split(self, transactions: int) -> tuple["Batch", "Batch"]:
        cut = self.sizes[:transactions].sum() if transactions < self.size else len(self.items)
        head, tail = slice(transactions), slice(transactions, None)
        return (
            Batch(self.items[:cut], self.sizes[head], self.times[head], self.removed[head]),
            Batch(self.items[cut:], self.sizes[tail], self.times[tail], self.removed[tail]),
        )

    def since(self, first: int) -> "Batch":
        """The transactions from `first` on, without a look at those before."""
        sizes = self.sizes[first:]
        items = self.items[len(self.items) - int(sizes.sum()) :]
        return Batch(items, sizes, self.times[first:], self.removed[first:])

    def select(self, keep: Flags) -> "Batch":
        times = self.times[keep] if len(self.times) else self.times
        removed = self.removed[keep] if len(self.removed) else self.removed
        return Batch(self.items[np.repeat(keep, self.sizes)], self.sizes[keep], times, removed)

    def relabelled(self, new_ids: Longs) -> "Batch":
        """With item i called `new_ids[i]`. One whose new id is -1 goes, as does a transaction left empty."""
        if not self.size:
            return self
        ids = new_ids[self.items]
        sizes = np.add.reduceat(ids >= 0, self.bounds()[:-1], dtype=np.int64)
        kept = self._replace(items=ids[ids >= 0].astype(np.uint32), sizes=sizes).select(sizes > 0)
        return Batch.of_sets(*kept)

    def all_times(self) -> Longs:
        """`times`, with one for every transaction."""
        return self.times if len(self.times) else np.full(self.size, UNDATED)

    def removed_flags(self) -> Flags:
        """`removed`, with a flag for every transaction."""
        return self.removed if len(self.removed) else np.zeros(self.size, np.bool_)

    def signed_weights(self, weights: Floats) -> Floats:
        """The weights, negative for what is removed. Like them, it is empty if each counts as 1."""
        if not self.removed.any():
            return weights
        return np.where(self.removed, -1.0, 1.0) * (weights if len(weights) else 1.0)

    def bounds(self) -> Longs:
        return run_starts(self.sizes)


def saved_batch(state: Tree, known_items: int, timed: bool) -> Batch:
    items = saved_array(state["items"], np.uint32)
    sizes = saved_array(state["sizes"], np.int64)
    times = saved_array(state["times"], np.int64)
    removed = saved_array(state["removed"], np.bool_)
    if (
        ((sizes < 1) | (sizes > len(items))).any()
        or sizes.sum() != len(items)
        or len(times) not in (len(sizes), len(sizes) if timed else 0)
        or len(removed) not in (0, len(sizes))
        or (items >= known_items).any()
    ):
        raise ValueError("the waiting transactions' arrays contradict each other")
    ascending = items[1:] > items[:-1]
    ascending[np.cumsum(sizes)[:-1] - 1] = True
    if not ascending.all():
        raise ValueError("a waiting transaction is not a sorted set")
    return Batch(items, sizes, times, removed)


def times_to_append(earlier: Batch, added: Batch) -> Longs:
    """What to put after `earlier.times`, so that they are the times of both batches."""
    if len(earlier.times):
        return added.all_times()
    return np.concatenate((earlier.all_times(), added.times)) if len(added.times) else added.times


def flags_to_append(earlier: Batch, added: Batch) -> Flags:
    """As `times_to_append`, for `removed`."""
    if len(earlier.removed):
        return added.removed_flags()
    return np.concatenate((earlier.removed_flags(), added.removed)) if added.removed.any() else NONE_REMOVED


class WaitingBatch:
    """Takes transactions until it holds too many items, pairs or long transactions for one more."""

    def __init__(self, max_occurrences: int, long_size: int, like: Batch) -> None:
        """It starts with room for a batch somewhat larger than `like`."""
        self._limits = (max_occurrences, long_size)
        self._buffers: list[NDArray[Any]] = [
            np.empty(int(_LIKELY_GROWTH * len(one)), one.dtype) for one in like
        ]
        self._used = [0] * len(self._buffers)
        self._load = np.zeros(3, np.int64)
        self._last_share = 0.0

    @property
    def batch(self) -> Batch:
        """The transactions so far. Later additions leave the result as it is."""
        return Batch(*(buffer[:used] for buffer, used in zip(self._buffers, self._used, strict=True)))

    @property
    def is_nearly_full(self) -> bool:
        """Whether an addition a little larger than the last would fill it."""
        return self._share_full() + _LIKELY_GROWTH * self._last_share > 1

    def _share_full(self) -> float:
        occurrences, pairs, _ = self._load.tolist()
        return float(max(occurrences / self._limits[0], pairs / MAX_WAITING_PAIRS))

    def fill(self, batch: Batch) -> tuple[Batch, Batch]:
        """Take what fits, which is at least one transaction if none is waiting. Return that and the rest."""
        share_before = self._share_full()
        taken, rest = batch.split(_count_fitting(batch.sizes, self._load, *self._limits))
        self._last_share = self._share_full() - share_before
        waiting = self.batch
        additions: list[NDArray[Any]] = [
            taken.items,
            taken.sizes,
            times_to_append(waiting, taken),
            flags_to_append(waiting, taken),
        ]
        for index, addition in enumerate(additions):
            buffer = self._buffers[index]
            used = self._used[index]
            needed = self._used[index] = used + len(addition)
            if needed > len(buffer):
                # Pages that are never written cost nothing, so grow in big steps.
                self._buffers[index] = np.empty(4 * needed, buffer.dtype)
                self._buffers[index][:used] = buffer[:used]
            self._buffers[index][used:needed] = addition
        return taken, rest


@lean_kernel
def _count_fitting(sizes: Longs, load: Longs, max_occurrences: int, long_size: int) -> int:
    """`load` holds the occurrences, pairs and long transactions waiting, and is brought up to date."""
    for index, size in enumerate(sizes):
        is_long = size > long_size
        pairs = size * _PAIRS_PER_LONG_ITEM if is_long else size * (size - 1) // 2
        if load[0] and (
            load[0] + size > max_occurrences
            or load[1] + pairs > MAX_WAITING_PAIRS
            or load[2] + is_long > MAX_WAITING_LONG
        ):
            return index
        load[0] += size
        load[1] += pairs
        load[2] += is_long
    return len(sizes)


@lean_kernel
def _sort_distinct(ids: Ids, sizes: Longs, ordered: Ids) -> int:
    """Long transactions must be in order already. `ordered` is scratch space."""
    read = written = 0
    for index, size in enumerate(sizes):
        _sort_into(ids[read : read + size], ordered)
        read += size
        start = written
        ids[written] = ordered[0]
        for at in range(1, size):
            written += ordered[at] != ordered[at - 1]
            ids[written] = ordered[at]
        written += 1
        sizes[index] = written - start
    return written


@inline
def _sort_into(ids: Ids, ordered: Ids) -> None:
    size = len(ids)
    if size > _LONGEST_INSERTION_SORT:
        for at in range(size):
            ordered[at] = ids[at]
        return
    # Insertion by minimum and maximum has no branch to mispredict, and the compiler vectorises it.
    for filled in range(size):
        item = ids[filled]
        ordered[filled] = np.uint32(0xFFFFFFFF)
        below = np.uint32(0)
        for at in range(filled + 1):
            here = ordered[at]
            ordered[at] = max(below, min(here, item))
            below = here

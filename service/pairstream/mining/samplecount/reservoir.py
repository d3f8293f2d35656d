"""A uniform sample of a stream of pairs: Algorithm R in Vitter, "Random Sampling with a Reservoir" (1985)."""

import numpy as np

from pairstream.common.arrays import Longs, Tree, Words, kernel
from pairstream.common.hashing import random_unit
from pairstream.mining.samplecount.estimates import FORGOTTEN, relabelled, saved_pairs


class Reservoir:
    def __init__(self, capacity: int, random: Words) -> None:
        self._capacity = capacity
        self.random = random
        self._slots: Longs = np.empty(0, np.int64)
        self._seen = 0

    @property
    def pairs(self) -> Longs:
        """A pair that was offered twice may be here twice."""
        return self._slots[: min(self._seen, self._capacity)]

    def offer(self, pairs: Longs) -> None:
        needed = min(self._seen + len(pairs), self._capacity)
        if needed > len(self._slots):
            self._slots = np.resize(self._slots, min(2 * needed, self._capacity))
        _offer(self._slots, self._seen, pairs, self.random)
        self._seen += len(pairs)

    def drain(self) -> Longs:
        """Return the distinct pairs in ascending order, and start again."""
        pairs = np.sort(self.pairs)
        self._seen = 0
        return pairs[np.flatnonzero(np.diff(pairs, prepend=FORGOTTEN))]

    def relabel(self, new_ids: Longs) -> None:
        # A forgotten pair keeps its slot, or later pairs would have a better chance than earlier ones.
        self.pairs[:] = relabelled(self.pairs, new_ids)

    def state(self) -> Tree:
        return {"pairs": self.pairs.copy(), "seen": self._seen}

    def restore(self, state: Tree, items: int) -> None:
        """The state may come from a larger reservoir, but not from a smaller one."""
        pairs = saved_pairs(state["pairs"], items, forgotten_too=True)
        seen = int(state["seen"])
        if not min(seen, self._capacity) <= len(pairs) <= seen < 2**62:
            raise ValueError("the reservoir doesn't match the number of pairs that it has seen")
        # A uniform sample of a uniform sample is uniform, and one that fits is copied as it is.
        self._seen = 0
        self.offer(pairs)
        self._seen = seen


@kernel
def _offer(slots: Longs, seen: int, pairs: Longs, random: Words) -> None:
    for pair in pairs:
        slot = seen if seen < len(slots) else int(random_unit(random) * (seen + 1))
        if slot < len(slots):
            slots[slot] = pair
        seen += 1

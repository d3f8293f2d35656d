"""Counts the samples of chosen pairs through one chunk, and ignores the rest."""

import numpy as np

from pairstream.common.arrays import Ids, Longs, inline, kernel
from pairstream.common.hashing import scramble
from pairstream.mining.samplecount.estimates import Estimates
from pairstream.mining.samplecount.sampling import Samples


class SampleCounts:
    def __init__(self, counted: Estimates) -> None:
        """Add to `counted` in place. Its estimates are of the pairs' counts within the chunk."""
        self.counted = counted
        # Open addressing, at most half full. A slot holds one more than a pair's position, or 0.
        self._slots = np.zeros(2 << len(counted.pairs).bit_length(), np.uint32)
        _index(self._slots, counted.pairs)

    def add(self, samples: Samples) -> None:
        _count(self._slots, self.counted, samples)

    def scaled(self, factor: float) -> Estimates:
        """The pairs that were sampled at all, with their estimates multiplied."""
        sampled = self.counted.select(self.counted.hits > 0)
        return sampled._replace(estimate=sampled.estimate * factor)


@inline
def _slot_of(slots: Ids, pairs: Longs, pair: int) -> int:
    mask = len(slots) - 1
    slot = np.int64(scramble(np.uint64(pair))) & mask
    while slots[slot] and pairs[slots[slot] - 1] != pair:
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def _index(slots: Ids, pairs: Longs) -> None:
    for position, pair in enumerate(pairs):
        slots[_slot_of(slots, pairs, pair)] = position + 1


@kernel
def _count(slots: Ids, counted: Estimates, samples: Samples) -> None:
    for at, pair in enumerate(samples.pairs):
        entry = slots[_slot_of(slots, counted.pairs, pair)]
        if entry:
            counted.hits[entry - 1] += 1
            counted.estimate[entry - 1] += samples.weights[at]

"""Finds the repeats among packed texts."""

import secrets

import numpy as np

from pairstream.common.arrays import Longs, Words, lean_kernel
from pairstream.common.hashing import hash_text, same_text
from pairstream.mining.items.names import Names

# Random, so that nobody can craft texts that collide.
_SEED = np.uint64(secrets.randbits(63) | 1 << 63)


def first_occurrences(texts: Names) -> Longs:
    """For each text, the place of the first that equals it.

    A Vocabulary could tell too, but it copies the texts and grows step by step, which is much slower.
    """
    firsts = np.empty(texts.size, np.int64)
    _find_firsts(texts, np.zeros(1 << (2 * texts.size).bit_length(), np.uint64), _SEED, firsts)
    return firsts


@lean_kernel
def _find_firsts(texts: Names, slots: Words, seed: np.uint64, firsts: Longs) -> None:
    """Open addressing. A slot has the upper half of a text's hash, and below it the text's place plus one."""
    text, bounds = texts
    # Hashing first leaves the second loop so short that its reads of memory overlap.
    for place in range(len(firsts)):
        firsts[place] = np.int64(hash_text(text, bounds[place], bounds[place + 1], seed))
    for place in range(len(firsts)):
        slot = firsts[place] & (len(slots) - 1)
        tag = np.uint64(firsts[place]) >> np.uint64(32)
        firsts[place] = place
        while slots[slot]:
            if slots[slot] >> np.uint64(32) == tag:
                other = np.int64(np.uint32(slots[slot])) - 1
                size = bounds[place + 1] - bounds[place]
                if bounds[other + 1] - bounds[other] == size and same_text(
                    text, bounds[other], text, bounds[place], size
                ):
                    firsts[place] = other
                    break
            slot = (slot + 1) & (len(slots) - 1)
        else:
            slots[slot] = tag << np.uint64(32) | np.uint64(place + 1)

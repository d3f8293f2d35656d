"""Section 5 of Campagna and Pagh's paper: a test of whether transactions come as if in random order.

If they do, about half of the occurrences of every item and every pair fall in the first half of the stream.
"""

import numpy as np

from pairstream.common.arrays import Floats, Longs

NOISY_SUPPORT = 20
NEAR_HALF = (0.4, 0.6)
_STEPS = 1000


class FirstHalfShares:
    """A histogram of those shares for items, or for pairs, beside one of what a shuffle would give."""

    def __init__(self, transactions: int) -> None:
        self._halves = transactions // 2, transactions - transactions // 2
        self._random = np.random.default_rng(0)
        self.observed: Longs = np.zeros(_STEPS + 1, np.int64)
        self.shuffled: Longs = np.zeros(_STEPS + 1, np.int64)

    @property
    def size(self) -> int:
        return int(self.observed.sum())

    def add(self, total: Longs, early: Longs) -> None:
        total, early = total[total > NOISY_SUPPORT], early[total > NOISY_SUPPORT]
        by_chance = self._random.hypergeometric(*self._halves, total)
        for histogram, counts in ((self.observed, early), (self.shuffled, by_chance)):
            histogram += np.bincount(np.rint(_STEPS * counts / total).astype(np.int64), minlength=_STEPS + 1)


def near_half(histogram: Longs) -> float:
    """The part of a histogram's entries whose share is within NEAR_HALF."""
    lowest, highest = (round(share * _STEPS) for share in NEAR_HALF)
    return float(histogram[lowest : highest + 1].sum() / histogram.sum())


def sorted_shares(histogram: Longs, positions: Floats) -> Floats:
    """With all shares in ascending order, those at `positions`, which run from 0 to 1."""
    ranks = np.rint(positions * (histogram.sum() - 1))
    steps: Longs = np.cumsum(histogram).searchsorted(ranks, side="right")
    return steps / _STEPS

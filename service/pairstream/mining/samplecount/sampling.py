"""Turns transactions into the stream of sampled pairs, by the supports stored at the last prefix."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, Words, kernel
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.sampler import sample_row, sampling_probability
from pairstream.mining.measures import CODES
from pairstream.mining.samplecount.plan import Plan

_BLOCK = 2**16


class Samples(NamedTuple):
    """A sample's weight is one over its probability: the paper's γ, over τf."""

    pairs: Longs
    weights: Floats


class _Ranked(NamedTuple):
    """The items that take part, rarest first, and how to sample them."""

    item: Longs
    support: Floats
    measure: int
    rate: float
    longest: float


def floored(stored: Floats, plan: Plan) -> Floats:
    """Stored supports cover half of the next prefix, so an eligible item should have φ/2 or more."""
    return np.maximum(stored, plan.min_support / 2)


class PairSampler:
    def __init__(self, stored: Floats, plan: Plan, random: Words) -> None:
        self.random = random
        # In random order, an item that is about to reach φ has less than φ/4 with probability under e^(-φ/8).
        items = np.flatnonzero(stored >= plan.min_support / 4)
        items = items[np.argsort(stored[items], kind="stable")]
        # The last entry stands for every item that is newer than the prefix.
        self._rank = np.full(len(stored) + 1, -1, np.int32)
        self._rank[items] = np.arange(len(items))
        self._ranked = _Ranked(
            items, floored(stored[items], plan), CODES[plan.measure], plan.tau, plan.longest or math.inf
        )

    def samples(self, batch: Batch) -> Iterator[Samples]:
        """The batch's samples in order, in blocks of limited size. Each block overwrites the one before."""
        ranks = self._rank.take(batch.items, mode="clip")
        takes_part = ranks >= 0
        sizes = np.add.reduceat(takes_part, batch.bounds()[:-1], dtype=np.int64)
        batch = Batch.of_sets(ranks[takes_part].view(np.uint32), sizes[sizes > 0], batch.times)
        bounds = batch.bounds()
        room = _BLOCK + 2 * int(sizes.max())
        block = Samples(np.empty(room, np.int64), np.empty(room))
        transaction = 0
        row = 0
        while transaction < batch.size:
            found, transaction, row = _fill(block, batch, bounds, transaction, row, self._ranked, self.random)
            yield Samples(block.pairs[:found], block.weights[:found])


@kernel
def _fill(
    block: Samples, batch: Batch, bounds: Longs, first: int, first_row: int, ranked: _Ranked, random: Words
) -> tuple[int, int, int]:
    """Sample while another row is sure to fit. Return the number found, and the next transaction and row."""
    longest = batch.sizes.max()
    support = np.empty(longest)
    columns = np.empty(longest, np.int64)
    found = 0
    for transaction in range(first, len(batch.sizes)):
        start = bounds[transaction]
        size = batch.sizes[transaction]
        for at in range(size):
            support[at] = ranked.support[batch.items[start + at]]
        supports = support[:size]
        # A transaction longer than M is sampled as if M were its length, which keeps its samples linear.
        rate = ranked.rate * min(ranked.longest / size, 1.0)
        for row in range(first_row if transaction == first else 0, size - 1):
            if found + size > len(block.pairs):
                return found, transaction, row
            for at in range(sample_row(supports, row, ranked.measure, rate, random, columns)):
                column = columns[at]
                one, other = ranked.item[batch.items[start + row]], ranked.item[batch.items[start + column]]
                probability = sampling_probability(ranked.measure, rate, support[row], support[column])
                block.pairs[found] = min(one, other) << 32 | max(one, other)
                block.weights[found] = 1 / probability
                found += 1
    return found, len(batch.sizes), 0

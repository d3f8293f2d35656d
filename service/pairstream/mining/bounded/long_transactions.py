"""Chooses which new pairs to count in transactions too long for all their pairs to be walked."""

import math

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, Words, kernel
from pairstream.mining.counts.sampler import sample_row, sampling_probability

_SAMPLES_PER_ITEM = 8
_GROUPS_PER_DOUBLING = 3


def nominate(transaction: Ids, support: Floats, min_support: float, measure: int, random: Words) -> Longs:
    """Return pairs of items that have reached `min_support`, each as lower id << 32 | higher id."""
    items = transaction[support[transaction] >= min_support].astype(np.int64)
    items = items[np.argsort(support[items], kind="stable")]
    if len(items) < 2:
        return np.empty(0, np.int64)
    wanted = _SAMPLES_PER_ITEM * len(transaction)
    # The sampler favours rare items. Walking the commonest few in full finds a pair that keeps recurring
    # among one-off items while the minimum support is still low enough to admit those.
    commonest = items[-math.isqrt(2 * len(transaction)) :]
    rate = _rate_for(wanted, support[items], measure)
    return np.concatenate(
        (
            _sample(items, support[items], measure, rate, random, 2 * wanted + len(items)),
            _sample(commonest, support[commonest], measure, math.inf, random, len(commonest) ** 2),
        )
    )


def _rate_for(wanted: int, supports: Floats, measure: int) -> float:
    """A sampling rate at which nearly `wanted` samples are expected, and no more."""
    pairs = math.comb(len(supports), 2)
    if pairs <= wanted:
        return math.inf
    # Items are taken in groups of like support, each at its lowest, which can only overstate the samples.
    starts = np.flatnonzero(np.diff(np.floor(_GROUPS_PER_DOUBLING * np.log2(supports)), prepend=-np.inf))
    lowest = supports[starts]
    sizes = np.diff(starts, append=len(supports))
    rate = wanted / pairs * float(supports[0])
    while _expected_samples(lowest, sizes, measure, 2 * rate) <= wanted:
        rate *= 2
    return rate


@kernel
def _expected_samples(supports: Floats, sizes: Longs, measure: int, rate: float) -> float:
    total = 0.0
    for first, size in enumerate(sizes):
        for second in range(first, len(sizes)):
            pairs = size * (size - 1) // 2 if first == second else size * sizes[second]
            total += pairs * sampling_probability(measure, rate, supports[first], supports[second])
    return total


@kernel
def _sample(items: Longs, supports: Floats, measure: int, rate: float, random: Words, most: int) -> Longs:
    pairs = np.empty(most, np.int64)
    columns = np.empty(len(items), np.int64)
    found = 0
    for row in range(len(items)):
        for at in range(min(sample_row(supports, row, measure, rate, random, columns), most - found)):
            first, second = items[row], items[columns[at]]
            pairs[found] = min(first, second) << 32 | max(first, second)
            found += 1
    return pairs[:found]

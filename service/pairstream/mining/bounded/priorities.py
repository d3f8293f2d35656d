"""How much each pair deserves its place when the budget is full.

Every item has two lists, its most similar items and those that most often come with it, and is due some
places in each. A pair's priority is how far it stands above the last place of any list that it is in.

Sorting every list would double the cost of a fold. So each list has a level that tracks its last place: a
score above the level raises it by the excess divided by the places. Where the scores' logarithms have an
exponential tail, that is just how far the true last place is expected to move.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, inline, lean_kernel
from pairstream.mining.counts.summary import estimated_count
from pairstream.mining.measures import denominator
from pairstream.mining.recency import FADED

ItemTable: TypeAlias = NDArray[Any]
# One record is half a cache line, so that a pair costs one miss. Single precision is safe: what was dropped
# is rounded up, and the bounds hold whatever is taken for the supports. Logarithms are to the base 2.
_RECORD = np.dtype(
    [
        ("support", np.float32),  # raised to the minimum support
        ("dropped_share", np.float32),
        ("dropped_count", np.float32),
        ("similar_level", np.float32),
        ("common_level", np.float32),
        ("similar_step", np.uint16),  # one over the places, in 65,535ths
        ("common_step", np.uint16),
        ("similar_handicap", np.int16),  # for a list that is due less than one place, in 256ths of a doubling
        ("common_handicap", np.int16),
        ("rarity", np.int16),  # how far the support is below the minimum, likewise
        ("popularity", np.uint16),  # what a first meeting with this item is worth, in 65,535ths
    ]
)
_FRACTION = np.float32(1 / 65_535)
_DOUBLING = np.float32(1 / 256)
# The places in the second lists add up to this share of those in the first.
_COMMON_SHARE = 0.6
# A level starts this many doublings below the score of one shared transaction.
_HEAD_ROOM = 2.0
_HANDICAP_PER_HALVING = 0.25
# Under cosine, this ranks a rare item in the global list as if it were midway, geometrically, to the minimum.
_RARITY_WEIGHT = np.float32(1 / 4)


def item_table(
    support: Floats, transactions: float, min_support: float, budget: int, measure: int
) -> tuple[ItemTable, float]:
    """A record for each item, and how many similar items one with the minimum support is due."""
    table = np.zeros(len(support), _RECORD)
    return table, _fill(table, support, max(transactions, FADED), min_support, budget, measure)


@inline
def _claims(support: float, min_support: float) -> tuple[float, float]:
    """An item's relative claims to places in its two lists. Best sellers get asked about more often."""
    rise = math.sqrt(math.sqrt(math.sqrt(max(support / min_support, 1.0))))
    reached = min(support / min_support, 1.0)
    return rise * reached * reached, rise * math.sqrt(reached)


@inline
def _step_and_handicap(places: float) -> tuple[int, int]:
    handicap = _HANDICAP_PER_HALVING * -log2(min(max(places, FADED), 1.0))
    return int(1 / (max(places, 1.0) * _FRACTION)), int(handicap / _DOUBLING)


@lean_kernel
def _fill(
    table: ItemTable, supports: Floats, transactions: float, min_support: float, budget: int, measure: int
) -> float:
    all_similar = all_common = FADED
    for support in supports:
        similar, common = _claims(support, min_support)
        all_similar += similar
        all_common += common
    for item, support in enumerate(supports):
        record = table[item]
        similar, common = _claims(support, min_support)
        record.support = max(support, min_support)
        record.similar_step, record.similar_handicap = _step_and_handicap(budget * similar / all_similar)
        record.common_step, record.common_handicap = _step_and_handicap(
            _COMMON_SHARE * budget * common / all_common
        )
        record.rarity = log2(record.support / max(support, FADED)) / _DOUBLING
        record.popularity = math.sqrt(math.sqrt(min(support / transactions, 1.0))) / _FRACTION
        one_meeting = -log2(denominator(measure, np.float64(record.support), min_support))
        record.similar_level = one_meeting - record.rarity * _DOUBLING * _RARITY_WEIGHT - _HEAD_ROOM
        record.common_level = -_HEAD_ROOM
    return budget / all_similar


@inline
def log2(value: float | np.float32) -> np.float32:
    """Read off the number's bits: exact at powers of two, and linear between them."""
    return np.float32(np.float32(value).view(np.int32) - (127 << 23)) * np.float32(2.0**-23)


@inline
def scores(measure: int, one: Any, other: Any, count: float, error: float) -> tuple[Any, Any, Any, Any]:
    """Logarithms: the pair's score in the global list, in both similar lists, and in each item's common list.

    The global list takes the upper bound, so that the top pairs can be certified, and it favours rare items,
    which may be new and on their way up. The others take the estimate, or doubtful newcomers would push out
    proven neighbours.
    """
    divisor = denominator(measure, np.float64(one.support), np.float64(other.support))
    estimate = estimated_count(count, error, min(one.support, other.support))
    rarity = np.float32(one.rarity + other.rarity) * _DOUBLING
    repeats = np.float32(max(estimate - 1, 0.0))
    first = np.float32(min(estimate, 1.0)) * _FRACTION
    per_divisor = 1 / divisor
    return (
        log2((count + error) * per_divisor) + rarity * _RARITY_WEIGHT,
        log2(estimate * per_divisor) - rarity * _RARITY_WEIGHT,
        log2(repeats + first * np.float32(other.popularity)),
        log2(repeats + first * np.float32(one.popularity)),
    )


@inline
def raise_levels(record: Any, similar: np.float32, common: np.float32) -> None:
    zero = np.float32(0)
    record.similar_level += (
        max(similar - record.similar_level, zero) * np.float32(record.similar_step) * _FRACTION
    )
    record.common_level += (
        max(common - record.common_level, zero) * np.float32(record.common_step) * _FRACTION
    )


@inline
def priority(record: Any, similar: np.float32, common: np.float32) -> Any:
    """In this item's lists."""
    return max(
        similar - record.similar_level - np.float32(record.similar_handicap) * _DOUBLING,
        common - record.common_level - np.float32(record.common_handicap) * _DOUBLING,
    )

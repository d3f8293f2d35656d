"""How much each pair deserves its place when the budget is full.

Every item has two lists, its most similar items and those that most often come with it, and is due some
places in each. A pair's priority is how far it stands above the last place of any list that it is in.

Sorting every list would double the cost of a fold. So each list has a level that tracks its last place: a
score above the level raises it by the excess divided by the places. Where the scores' logarithms have an
exponential tail, that is just how far the true last place is expected to move.

All is in single precision, and logarithms are to the base 2. The bounds hold whatever the scores are.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, inline, lean_kernel
from pairstream.mining.counts.summary import estimated_count
from pairstream.mining.measures import denominator
from pairstream.mining.recency import FADED

# The places in the second lists add up to this share of those in the first.
_COMMON_SHARE = 0.6
_HANDICAP_PER_HALVING = np.float32(1 / 4)
# Under cosine, this ranks a rare item in the global list as if it were midway, geometrically, to the minimum.
_RARITY_WEIGHT = np.float32(1 / 4)
# A level starts this many doublings below the score of one shared transaction.
_HEAD_ROOM = np.float32(2)
# Python's own numbers would turn the arithmetic to double precision.
_ZERO = np.float32(0)
_ONE = np.float32(1)
_TINY = np.float32(FADED)


class Rule(NamedTuple):
    """What is the same for every pair in a fold. Places are those of an item with the minimum support."""

    measure: int
    min_support: np.float32
    similar_places: np.float32
    common_places: np.float32
    popularity: np.float32
    """The fourth root of that item's share of the transactions."""

    @staticmethod
    def of(support: Floats, transactions: float, min_support: float, budget: int, measure: int) -> "Rule":
        similar, common = _all_claims(support, min_support)
        return Rule(
            measure,
            np.float32(min_support),
            np.float32(budget / similar),
            np.float32(_COMMON_SHARE * budget / common),
            np.float32((min_support / max(transactions, FADED)) ** 0.25),
        )


class Standing(NamedTuple):
    """All that follows from an item's support. Working it out for each pair is quicker than fetching it."""

    support: Any
    """Raised to the minimum."""
    rarity: Any
    """Grows with how far the true support is below the minimum."""
    popularity: Any
    """What a first meeting with this item is worth."""
    similar_places: Any
    common_places: Any


@inline
def log2(value: float | np.float32) -> np.float32:
    """Read off the number's bits: exact at powers of two, and linear between them."""
    return np.float32(np.int32(np.float32(value).view(np.int32) - (127 << 23))) * np.float32(2.0**-23)


@inline
def _claims(ratio: Any) -> tuple[Any, Any]:
    """An item's relative claims to places in its two lists, from its support over the minimum.

    Best sellers get asked about more often.
    """
    root: Any = math.sqrt(ratio)
    rise: Any = max(math.sqrt(math.sqrt(root)), _ONE)
    reached = min(ratio, _ONE)
    return rise * reached * reached, rise * min(root, _ONE)


@lean_kernel
def _all_claims(supports: Floats, min_support: float) -> tuple[float, float]:
    all_similar = all_common = FADED
    for item in range(len(supports)):
        similar, common = _claims(np.float32(supports[item] / min_support))
        all_similar += similar
        all_common += common
    return all_similar, all_common


@inline
def standing(rule: Rule, support: Any) -> Standing:
    ratio = support * (_ONE / rule.min_support)
    similar, common = _claims(ratio)
    return Standing(
        max(support, rule.min_support),
        log2(_ONE / min(ratio, _ONE)) * _RARITY_WEIGHT,
        min(math.sqrt(math.sqrt(ratio)) * rule.popularity, _ONE),
        similar * rule.similar_places,
        common * rule.common_places,
    )


@inline
def first_levels(rule: Rule, support: Any) -> tuple[Any, Any]:
    item = standing(rule, support)
    one_meeting = -log2(denominator(rule.measure, item.support, rule.min_support))  # type: ignore[arg-type]
    return one_meeting - item.rarity - _HEAD_ROOM, -_HEAD_ROOM


@inline
def step(places: Any) -> Any:
    """The share of a score's excess by which it raises a list's level."""
    return _ONE / max(places, _ONE)


@inline
def handicap(places: Any) -> Any:
    """What a list that is due less than one place takes off its pairs' priority."""
    return -log2(min(max(places, _TINY), _ONE)) * _HANDICAP_PER_HALVING


@inline
def raised(level: Any, score: Any, step: Any) -> Any:
    return level + max(score - level, _ZERO) * step


@inline
def scores(measure: int, one: Standing, other: Standing, count: Any, error: Any) -> tuple[Any, Any, Any, Any]:
    """Logarithms: the pair's score in the global list, in both similar lists, and in each item's common list.

    The global list takes the upper bound, so that the top pairs can be certified, and it favours rare items,
    which may be new and on their way up. The others take the estimate, or doubtful newcomers would push out
    proven neighbours.
    """
    per_divisor = _ONE / denominator(measure, one.support, other.support)
    estimate: Any = estimated_count(count, error, min(one.support, other.support))
    rarity = one.rarity + other.rarity
    repeats = max(estimate - _ONE, _ZERO)
    first = min(estimate, _ONE)
    return (
        log2((count + error) * per_divisor) + rarity,
        log2(estimate * per_divisor) - rarity,
        log2(repeats + first * other.popularity),
        log2(repeats + first * one.popularity),
    )

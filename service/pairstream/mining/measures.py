"""The similarity measures and the recommendation score, as kernels that take a measure as a small integer."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from pairstream.common.arrays import inline

Measure: TypeAlias = Literal["cosine", "jaccard", "dice", "all_confidence", "overlap"]

# Saved summaries hold these numbers, so a new one goes last.
COSINE, JACCARD, DICE, ALL_CONFIDENCE, OVERLAP, CONFIDENCE, RECOMMENDATION = range(7)
CODES: dict[str, int] = {
    "cosine": COSINE,
    "jaccard": JACCARD,
    "dice": DICE,
    "all_confidence": ALL_CONFIDENCE,
    "overlap": OVERLAP,
}
BOUNDING_CODES = (COSINE, DICE, OVERLAP)
# How much a candidate's popularity counts against it: 0 is confidence, and 0.5 is cosine.
POPULARITY_DISCOUNT = 0.15
# Of this type, so that arguments in single precision stay in it.
_HALF: Any = np.float32(0.5)


def bounding_name(measure: Measure) -> Measure:
    """The measure whose denominator combines two items' error factors into a bound on their pair.

    Merging adds error factors, which is sound for both means and the minimum, but not for the maximum.
    """
    return measure if measure in ("cosine", "overlap") else "dice"


@inline
def denominator(measure: int, first: float, second: float) -> float:
    """What a pair's count is divided by. Jaccard ranks pairs as Dice does, so it shares Dice's."""
    if measure == COSINE:
        return math.sqrt(first * second)
    if measure == OVERLAP:
        return min(first, second)
    if measure == ALL_CONFIDENCE:
        return max(first, second)
    if measure == CONFIDENCE:
        return first
    mean: float = (first + second) * _HALF
    return mean


@inline
def similarity(measure: int, count: float, first: float, second: float) -> float:
    """Rises with the count and falls with the supports. Passes 1 only if the count passes a support."""
    if measure == JACCARD and 2 * count < first + second:
        return count / (first + second - count)
    return count / denominator(measure, first, second)


@inline
def recommendation_score(count: float, given: float, candidate: float, candidate_share: float) -> float:
    """How likely a buyer of the given item is to want the candidate, from the two supports.

    One shared transaction may be chance, so the first counts only as the candidate's share of all of them.
    """
    evidence = max(count - 1, 0.0) + min(count, 1.0) * candidate_share
    return float(evidence / (given * (candidate / given) ** POPULARITY_DISCOUNT))


@inline
def cart_score(best: float, second: float, third: float) -> float:
    """Joins a candidate's three best scores with a cart's items as chances, at full, half and quarter weight.

    A plain sum would let a large cart bury its few telling items under the best sellers.
    """
    return best + (1 - best) * (second / 2 + (1 - second / 2) * third / 4)

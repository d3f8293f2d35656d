"""The five similarity measures, as kernels that take the measure as a small integer."""

import math
from typing import Literal, TypeAlias

from pairstream.common.arrays import inline

Measure: TypeAlias = Literal["cosine", "jaccard", "dice", "all_confidence", "overlap"]

COSINE, JACCARD, DICE, ALL_CONFIDENCE, OVERLAP, CONFIDENCE = range(6)
CODES: dict[str, int] = {
    "cosine": COSINE,
    "jaccard": JACCARD,
    "dice": DICE,
    "all_confidence": ALL_CONFIDENCE,
    "overlap": OVERLAP,
}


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
    return (first + second) * 0.5


@inline
def similarity(measure: int, count: float, first: float, second: float) -> float:
    """Rises with the count and falls with the supports. Passes 1 only if the count passes a support."""
    if measure == JACCARD and 2 * count < first + second:
        return count / (first + second - count)
    return count / denominator(measure, first, second)

"""The similarity measures and the recommendation score, as kernels that take a measure as a small integer.

A measure is one entry in `MEASURES`. The kernels, the bounds, the settings, the API and the page follow it.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pairstream.common.arrays import inline

# How much a candidate's popularity counts against it: 0 is confidence, and 0.5 is cosine.
POPULARITY_DISCOUNT = 0.15
# A link is at least this many times as common as chance, and passes a likelihood-ratio test at 5%.
_LEAST_LIFT = 2.0
_SIGNIFICANT = 3.84
# Of this type, so that arguments in single precision stay in it.
_HALF: Any = np.float32(0.5)


class Definition(NamedTuple):
    """A measure ranks pairs by their ratio: the count over a `denominator` of the two supports."""

    label: str
    divided_by: str
    """For the page, which says "How often two items occur together, divided by …"."""
    denominator: Callable[[float, float], float]
    """Numba compiles it. It must be symmetric, never fall, and double when both supports do."""
    at_least: Literal["overlap", "cosine", "dice", "all_confidence"]
    """The last of these four whose denominator is never above this one. Its bounds then hold here too."""
    stretch: float = 1.0
    """How many times the part of the denominator beyond the count is counted. It changes no order."""


# Saved summaries hold a measure's place in this table, so a new one goes last.
MEASURES = {
    "cosine": Definition(
        "Cosine", "the geometric mean of their supports", lambda a, b: math.sqrt(a * b), at_least="cosine"
    ),
    "jaccard": Definition(
        "Jaccard", "how often either occurs", lambda a, b: (a + b) * _HALF, at_least="dice", stretch=2.0
    ),
    "dice": Definition("Dice", "the mean of their supports", lambda a, b: (a + b) * _HALF, at_least="dice"),
    "all_confidence": Definition(
        "All-confidence", "the commoner item’s support", lambda a, b: max(a, b), at_least="all_confidence"
    ),
    "overlap": Definition("Overlap", "the rarer item’s support", lambda a, b: min(a, b), at_least="overlap"),
}

if TYPE_CHECKING:
    Measure: TypeAlias = str
else:
    Measure = Literal[tuple(MEASURES)]

CODES = {name: code for code, name in enumerate(MEASURES)}
OVERLAP, COSINE, DICE, ALL_CONFIDENCE = (
    CODES[one] for one in ("overlap", "cosine", "dice", "all_confidence")
)
BOUNDING_CODES = (COSINE, DICE, OVERLAP)
# These two scores have a direction, and are no choice for `--measure`.
CONFIDENCE, RECOMMENDATION = len(MEASURES), len(MEASURES) + 1
SCORE_NAMES = (*MEASURES, "confidence", "recommendation")
AT_LEAST = (*(CODES[one.at_least] for one in MEASURES.values()), OVERLAP)
"""By code, up to confidence."""
_STRETCHES = (*(float(one.stretch) for one in MEASURES.values()), 1.0, 1.0)

_Denominator: TypeAlias = Callable[[int, float, float], float]


def bounding_name(measure: Measure) -> Measure:
    """The measure whose denominator combines two items' error factors into a bound on their pair.

    Merging adds error factors, which is sound for both means and the minimum, but not for the maximum.
    """
    at_least = MEASURES[measure].at_least
    return "dice" if at_least == "all_confidence" else at_least


def _choosing_from(code: int) -> _Denominator:
    """A chain of `if`s over the measures from this code on, since a kernel can't look a function up."""
    if code == CONFIDENCE:
        return inline(lambda _measure, first, _second: first)
    name, definition = list(MEASURES.items())[code]
    formula = definition.denominator
    others = _choosing_from(code + 1)

    def choose(measure: int, first: float, second: float) -> float:
        return formula(first, second) if measure == code else others(measure, first, second)

    # Compiled functions are linked by name.
    formula.__qualname__, choose.__qualname__ = f"{name}_denominator", f"denominator_from_{name}"
    inline(formula)
    return inline(choose)


denominator = _choosing_from(0)
"""`(measure, first, second)`: what a pair's count is divided by, from the two supports."""


@inline
def similarity(measure: int, count: float, first: float, second: float) -> float:
    """Rises with the count and falls with the supports. Passes 1 only if the count passes a support."""
    divisor = denominator(measure, first, second)
    stretch = _STRETCHES[measure] if count < divisor else 1.0
    return count / (stretch * divisor - (stretch - 1) * count)


def similarity_at(measure: int, ratio: float) -> float:
    """The similarity of a pair with this ratio of its count to its denominator.

    >>> similarity_at(CODES["dice"], 0.4), similarity_at(CODES["jaccard"], 0.4)
    (0.4, 0.25)
    """
    stretch = _STRETCHES[measure] if ratio < 1 else 1.0
    return ratio / (stretch - (stretch - 1) * ratio)


@inline
def ratio_at(measure: int, similarity: float) -> float:
    """The inverse of `similarity_at`."""
    stretch = _STRETCHES[measure]
    return stretch * similarity / (1 + (stretch - 1) * similarity)


@inline
def recommendation_score(count: float, given: float, candidate: float, candidate_share: float) -> float:
    """How likely a buyer of the given item is to want the candidate, from the two supports.

    One shared transaction may be chance, so the first counts only as the candidate's share of all of them.
    """
    evidence = max(count - 1, 0.0) + min(count, 1.0) * candidate_share
    return float(evidence / (given * (candidate / given) ** POPULARITY_DISCOUNT))


@inline
def beyond_chance(count: float, expected: float) -> float:
    """The share of a pair's count that chance does not explain, or 0 if it may explain all.

    It rises with the count. Chance gives a Poisson count, and is allowed one standard deviation.

    >>> beyond_chance(20, 4), beyond_chance(7, 4), beyond_chance(3, 1.2)
    (0.7, 0.0, 0.0)
    """
    if expected <= 0:
        return 1.0
    if count < _LEAST_LIFT * expected:
        return 0.0
    deviance = 2 * (count * math.log(count / expected) - count + expected)
    return 1 - (expected + math.sqrt(expected)) / count if deviance >= _SIGNIFICANT else 0.0


@inline
def cart_score(best: float, second: float, third: float) -> float:
    """Joins a candidate's three best scores with a cart's items as chances, at full, half and quarter weight.

    A plain sum would let a large cart bury its few telling items under the best sellers.
    """
    return best + (1 - best) * (second / 2 + (1 - second / 2) * third / 4)

"""Eligible items in classes of like support, so that one bound covers all the strangers in a class.

A stranger is an item that has no known pair with the items asked about. Looking at each would take a query
through the whole catalogue.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, Longs, inline, lean_kernel
from pairstream.mining.counts.summary import Summary, bound_within
from pairstream.mining.measures import POPULARITY_DISCOUNT, RECOMMENDATION
from pairstream.mining.queries.scoring import (
    Eligibility,
    Scoring,
    Support,
    most_together,
    support_of,
    upper_bound,
)

CLASSES = 512
_FIRST_CLASS = int(np.float32(2.0**-10).view(np.int32)) >> 20


class SupportClasses(NamedTuple):
    """Eight classes for each doubling. Each has its members' range of support, and their highest errors.

    Class 0 stands for the items that are not eligible, and has no members.
    """

    of_item: NDArray[np.uint16]
    occupied: Longs
    size: Longs
    lowest: Floats
    highest: Floats
    support_error: Floats
    error_factor: Floats
    error_cap: Floats
    discount: Floats
    """What a recommendation's score is divided by, at least, for the candidate's popularity."""

    @staticmethod
    def of(summary: Summary, eligibility: Eligibility) -> "SupportClasses":
        of_item = np.empty(len(eligibility.status), np.uint16)
        size = np.zeros(CLASSES, np.int64)
        classes = SupportClasses(of_item, size[:0], size, np.full(CLASSES, np.inf), *np.zeros((5, CLASSES)))
        _classify(summary, eligibility, classes)
        return classes._replace(occupied=np.flatnonzero(size), discount=classes.lowest**POPULARITY_DISCOUNT)


@inline
def class_of(value: float) -> int:
    return min(max(int(np.float32(value).view(np.int32) >> 20) - _FIRST_CLASS, 1), CLASSES - 1)


@lean_kernel
def _classify(summary: Summary, eligibility: Eligibility, classes: SupportClasses) -> None:
    for item in range(len(eligibility.status)):
        classes.of_item[item] = 0
        if not eligibility.status[item]:
            continue
        support = support_of(eligibility, item)
        at = class_of(support.low)
        classes.of_item[item] = at
        classes.size[at] += 1
        # These seldom change, and a branch is quicker than waiting for the last item's write.
        if support.low < classes.lowest[at] or support.low > classes.highest[at]:
            classes.lowest[at] = min(classes.lowest[at], support.low)
            classes.highest[at] = max(classes.highest[at], support.low)
        if support.high - support.low > classes.support_error[at]:
            classes.support_error[at] = support.high - support.low
        if item < len(summary.support):
            if summary.error_factor[item] > classes.error_factor[at]:
                classes.error_factor[at] = summary.error_factor[item]
            if summary.error_cap[item] > classes.error_cap[at]:
                classes.error_cap[at] = summary.error_cap[item]


@inline
def class_error(classes: SupportClasses, at: int, summary: Summary, item: int) -> float:
    """How often a stranger of this class can have occurred with the item."""
    if item >= len(summary.support):
        return 0.0
    factors = summary.error_factor[item], classes.error_factor[at]
    error_cap = min(summary.error_cap[item], classes.error_cap[at])
    return bound_within(summary.bounding, summary.whole, factors, error_cap)


@inline
def class_bound(classes: SupportClasses, at: int, scoring: Scoring, most: float, support: Support) -> float:
    """The highest score of a stranger of this class with an item, if they were counted `most` times."""
    # Only a recommendation gains from a higher support, and it gains at most in proportion.
    spread = classes.highest[at] / classes.lowest[at] if scoring.measure == RECOMMENDATION else 1.0
    stranger = Support(classes.lowest[at], classes.lowest[at] + classes.support_error[at])
    if most_together(most, support, stranger) < scoring.least_count:
        return 0.0
    return min(upper_bound(scoring, most, support, stranger) * spread, 1.0)

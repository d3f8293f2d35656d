"""Eligible items in classes of like support, so that one bound covers all the strangers in a class.

A stranger is an item that has no known pair with the items asked about. Looking at each would take a query
through the whole catalogue.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, inline, kernel
from pairstream.mining.counts.summary import Summary, bound_from_errors
from pairstream.mining.measures import RECOMMENDATION
from pairstream.mining.queries.eligibility import Eligibility, Support, support_of
from pairstream.mining.queries.scoring import Scoring, upper_bound

_CLASSES = 512
_FIRST_CLASS = int(np.float32(2.0**-10).view(np.int32)) >> 20


class SupportClasses(NamedTuple):
    """Eight classes for each doubling. Each has its members' range of support, and their highest errors."""

    size: Longs
    lowest: Floats
    highest: Floats
    support_error: Floats
    error_factor: Floats
    error_cap: Floats


@inline
def class_of(support: Support) -> int:
    return min(max(int(np.float32(support.low).view(np.int32) >> 20) - _FIRST_CLASS, 0), _CLASSES - 1)


@kernel
def classify(summary: Summary, eligibility: Eligibility) -> SupportClasses:
    figures = np.zeros((4, _CLASSES))
    lowest = np.full(_CLASSES, np.inf)
    classes = SupportClasses(
        np.zeros(_CLASSES, np.int64), lowest, figures[0], figures[1], figures[2], figures[3]
    )
    for item, status in enumerate(eligibility.status):
        if status:
            support = support_of(eligibility, item)
            at = class_of(support)
            classes.size[at] += 1
            classes.lowest[at] = min(classes.lowest[at], support.low)
            classes.highest[at] = max(classes.highest[at], support.low)
            classes.support_error[at] = max(classes.support_error[at], support.high - support.low)
            classes.error_factor[at] = max(classes.error_factor[at], summary.error_factor[item])
            classes.error_cap[at] = max(classes.error_cap[at], summary.error_cap[item])
    return classes


@inline
def class_bound(
    classes: SupportClasses, at: int, summary: Summary, scoring: Scoring, item: int, support: Support
) -> float:
    """The highest score that a stranger of this class can have with the item."""
    factors = summary.error_factor[item], classes.error_factor[at]
    most = bound_from_errors(summary, factors, min(summary.error_cap[item], classes.error_cap[at]))
    # Only a recommendation gains from a higher support, and it gains at most in proportion.
    spread = classes.highest[at] / classes.lowest[at] if scoring.measure == RECOMMENDATION else 1.0
    stranger = Support(classes.lowest[at], classes.lowest[at] + classes.support_error[at])
    return min(upper_bound(scoring, most, support, stranger) * spread, 1.0)

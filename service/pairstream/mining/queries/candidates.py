"""Lists the items that a cart has pairs with, each with a rough bound on its score.

A best seller has met a great many items once or twice. Their class of support is enough to rule those out,
and it takes two bytes to look up where a true score takes four cache misses.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, inline, part, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.measures import DICE, JACCARD, POPULARITY_DISCOUNT, RECOMMENDATION, denominator
from pairstream.mining.queries.adjacency import Adjacency
from pairstream.mining.queries.eligibility import Eligibility, status_by_support, support_of
from pairstream.mining.queries.partners import NOT_HELD, gather
from pairstream.mining.queries.scoring import Scoring
from pairstream.mining.queries.support_classes import CLASSES, SupportClasses, class_error
from pairstream.mining.queries.waiting import AHEAD
from pairstream.mining.queries.workspace import Workspace

# A line of figures for each class. The three best come first.
BEST, _SLOPE, _ERROR, STRANGERS, FIGURES = 0, 3, 4, 5, 6
_LOWEST_BUCKET = int(np.float32(2.0**-50).view(np.int32)) >> 20
LEFT_OUT = -np.inf


class Search(NamedTuple):
    """All that queries with the same filters share."""

    adjacency: Adjacency
    eligibility: Eligibility
    classes: SupportClasses
    scoring: Scoring


@inline
def keep_three_best(table: Floats, line: int, first_column: int, value: float) -> None:
    for column in range(first_column, first_column + 3):
        displaced = min(table[line, column], value)
        table[line, column] = max(table[line, column], value)
        value = displaced


@part
def list_candidates(
    search: Search, cart: Longs, unwanted: Longs, by_class: Floats, space: Workspace
) -> tuple[int, int]:
    """Return how many there are, and the size of the last cart item's row, which is left in the workspace.

    Rough bounds are in Dice's terms for Jaccard. `by_class` gets the number of items that are no candidates.
    """
    adjacency, _, classes, scoring = search
    for at in classes.occupied:
        by_class[at, STRANGERS] = classes.size[at]
    for item in cart:
        _set_slopes(search, item, by_class, True)
    for at in classes.occupied:
        if scoring.measure == RECOMMENDATION:
            by_class[at, BEST] += by_class[at, BEST + 1] / 2 + by_class[at, BEST + 2] / 4
    lines = signed(0)
    for index in range(len(cart) + len(unwanted)):
        item = cart[index] if index < len(cart) else unwanted[index - len(cart)]
        if classes.of_item[item] and not space.line_of[item]:
            by_class[classes.of_item[item], STRANGERS] -= 1
            lines = _add_line(space, lines, item, LEFT_OUT)
    size = signed(0)
    for item in cart:
        if len(cart) > 1:
            _set_slopes(search, item, by_class, False)
        size = gather(adjacency, item, signed(0), space)[1]
        for at in range(size):
            soon = signed(space.partner[at + AHEAD])
            prefetch(classes.of_item, soon)
            partner = signed(space.partner[at])
            its_class = classes.of_item[partner]
            if not its_class:
                continue
            prefetch(space.line_of, soon)
            if not space.line_of[partner]:
                by_class[its_class, STRANGERS] -= 1
                lines = _add_line(space, lines, partner, by_class[its_class, BEST])
            # What the pair has beyond a stranger of its class.
            beyond = space.count[at]
            if space.error[at] != NOT_HELD:
                beyond += space.error[at] - by_class[its_class, _ERROR]
            space.rough_bound[space.line_of[partner] - 1] += max(beyond, 0.0) * by_class[its_class, _SLOPE]
    for line in range(lines):
        space.line_of[space.candidate[line]] = 0
    return lines, size


@inline
def _add_line(space: Workspace, lines: int, item: int, rough_bound: float) -> int:
    space.candidate[lines] = item
    space.rough_bound[lines] = rough_bound
    space.line_of[item] = lines + 1
    return lines + 1


@part
def _set_slopes(search: Search, item: int, by_class: Floats, note_strangers: bool) -> None:
    """For each class, the most that one shared transaction adds to a score with the item."""
    adjacency, eligibility, classes, scoring = search
    support = support_of(eligibility, item)
    counts = 1.0 if status_by_support(eligibility, item) else 0.0
    measure = DICE if scoring.measure == JACCARD else scoring.measure
    own_part = support.low ** (1 - POPULARITY_DISCOUNT)
    for at in classes.occupied:
        if measure == RECOMMENDATION:
            divisor = own_part * classes.discount[at]
        else:
            divisor = denominator(measure, support.low, classes.lowest[at])
        by_class[at, _SLOPE] = counts / divisor
        by_class[at, _ERROR] = class_error(classes, at, adjacency.summary, item)
        if note_strangers:
            uncounted = max(support.high - support.low, classes.support_error[at])
            keep_three_best(by_class, at, BEST, (by_class[at, _ERROR] + uncounted) * by_class[at, _SLOPE])


@part
def nth_bound(rough_bounds: Floats, nth: int, buckets: Longs) -> float:
    """A bound that at least `nth` reach, and few more. `buckets` is zero, and has `CLASSES` places."""
    for rough_bound in rough_bounds:
        bucket = signed(np.float32(rough_bound).view(np.int32) >> 20) - _LOWEST_BUCKET
        buckets[min(max(bucket, 0), CLASSES - 1)] += 1
    for bucket in range(CLASSES - 1, 0, -1):
        nth -= buckets[bucket]
        if nth <= 0:
            return float(np.int32((bucket + _LOWEST_BUCKET) << 20).view(np.float32))
    return 0.0

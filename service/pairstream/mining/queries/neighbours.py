"""Ranks the items that go best with one item or with a cart."""

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, inline, kernel, part, signed
from pairstream.mining.counts.summary import Summary, not_below_zero
from pairstream.mining.measures import RECOMMENDATION, cart_score
from pairstream.mining.queries.candidates import (
    BEST,
    FIGURES,
    STRANGERS,
    Search,
    keep_three_best,
    list_candidates,
    nth_bound,
)
from pairstream.mining.queries.eligibility import ELIGIBLE, Eligibility, status_by_support, support_of
from pairstream.mining.queries.partners import NOT_HELD, error_or_bound, gather
from pairstream.mining.queries.ranking import UNLISTED, Entry, Ranking, linear_floor, offer
from pairstream.mining.queries.scoring import score
from pairstream.mining.queries.support_classes import CLASSES, class_bound, class_error
from pairstream.mining.queries.workspace import Workspace
from pairstream.mining.recency import FADED

# A candidate's line: its three best estimates, lower bounds and upper bounds, the pair behind the best, and
# its pair with the cart item in hand.
_ESTIMATES, _LOWERS, _UPPERS = 0, 3, 6
_COUNT, _TOGETHER, _VIA, _PAIR_COUNT, _PAIR_ERROR, _COLUMNS = range(9, 15)
_FIRST_ROUND_PER_ENTRY = 4


@kernel
def rank_neighbours(search: Search, cart: Longs, unwanted: Longs, ranking: Ranking, space: Workspace) -> None:
    """Entries have the neighbour as `first`, and as `second` the cart item that it goes best with.

    The cart's items may be ones that the filters would not list. They and the `unwanted` are left out.
    """
    by_class = np.zeros((CLASSES, FIGURES))
    lines, row_size = list_candidates(search, cart, unwanted, by_class, space)
    ranking.limits[UNLISTED] = max(ranking.limits[UNLISTED], _best_stranger(search, cart, by_class))
    rough_bounds = space.rough_bound[:lines]
    # The most promising go first, and then those that can still matter. Samplecount's scores have no bounds.
    first_round = _FIRST_ROUND_PER_ENTRY * len(ranking.heap) * min(len(cart), 4)
    floor = 0.0
    if lines > first_round and not search.scoring.sampled:
        floor = nth_bound(rough_bounds, first_round, np.zeros(CLASSES, np.int64))
    done_from = np.inf
    while floor < done_from:
        # `touched` is free between two gathers, but not during one.
        chosen = _choose(space, lines, floor, done_from)
        if chosen:
            items = space.touched[:chosen].copy()
            _score_candidates(search, cart, items, row_size, np.zeros((chosen, _COLUMNS)), ranking, space)
        done_from = floor
        floor = linear_floor(ranking, search.scoring.measure)


@part
def _choose(space: Workspace, lines: int, floor: float, done_from: float) -> int:
    chosen = 0
    for line in range(lines):
        space.touched[chosen] = space.candidate[line]
        chosen += floor <= space.rough_bound[line] < done_from
    return chosen


@part
def _over_cart(measure: int, table: Floats, line: int, column: int) -> float:
    if measure == RECOMMENDATION:
        return cart_score(table[line, column], table[line, column + 1], table[line, column + 2])
    return float(table[line, column])


@inline
def _may_have_met(summary: Summary, eligibility: Eligibility, item: int) -> bool:
    """Whether the item can have occurred in pairs that are not known."""
    has_error = item < len(summary.support) and summary.error_cap[item] > 0
    return bool(has_error or eligibility.most_support_error > 0)


@part
def _score_candidates(
    search: Search, cart: Longs, items: Ids, row_size: int, best: Floats, ranking: Ranking, space: Workspace
) -> None:
    """A cart item that has no known pair with a candidate still bounds it."""
    for line in range(len(items)):
        space.line_of[items[line]] = line + 1
    for item in cart:
        if not status_by_support(search.eligibility, item):
            continue
        if len(cart) > 1:
            row_size = gather(search.adjacency, item, signed(0), space)[1]
        for line in range(len(items)):
            best[line, _PAIR_COUNT] = 0.0
            best[line, _PAIR_ERROR] = NOT_HELD
        for at in range(row_size):
            its_line = signed(space.line_of[space.partner[at]]) - 1
            if its_line >= 0:
                best[its_line, _PAIR_COUNT] = space.count[at]
                best[its_line, _PAIR_ERROR] = space.error[at]
        _score_pairs(search, item, items, best)
    measure = search.scoring.measure
    for line in range(len(items)):
        space.line_of[items[line]] = 0
        if best[line, _UPPERS]:
            entry = Entry(
                _over_cart(measure, best, line, _ESTIMATES),
                best[line, _COUNT],
                float(items[line]),
                best[line, _VIA],
                _over_cart(measure, best, line, _LOWERS),
                _over_cart(measure, best, line, _UPPERS),
                best[line, _TOGETHER],
            )
            offer(ranking, entry, entry.count > 0 and search.eligibility.status[items[line]] == ELIGIBLE)


@part
def _score_pairs(search: Search, item: int, partners: Ids, best: Floats) -> None:
    adjacency, eligibility, _, scoring = search
    support = support_of(eligibility, item)
    is_certain = status_by_support(eligibility, item) == ELIGIBLE
    may_have_met = _may_have_met(adjacency.summary, eligibility, item)
    for line in range(len(partners)):
        partner = signed(partners[line])
        count = best[line, _PAIR_COUNT]
        error = best[line, _PAIR_ERROR]
        if count == 0 and error <= 0 and not may_have_met:
            continue
        count, error = not_below_zero(count, error_or_bound(adjacency.summary, item, partner, error))
        count = count if count >= FADED else 0.0
        error = error if error >= FADED else 0.0
        pair = score(scoring, count, error, support, support_of(eligibility, partner))
        if pair.status:
            keep_three_best(best, line, _UPPERS, pair.upper)
        if pair.status == ELIGIBLE and is_certain and count:
            best_estimate = best[line, _ESTIMATES]
            if pair.estimate > best_estimate or (
                pair.estimate == best_estimate and count > best[line, _COUNT]
            ):
                best[line, _COUNT] = count
                best[line, _TOGETHER] = pair.together
                best[line, _VIA] = item
            keep_three_best(best, line, _ESTIMATES, pair.estimate)
            keep_three_best(best, line, _LOWERS, pair.lower)


@part
def _best_stranger(search: Search, cart: Longs, by_class: Floats) -> float:
    """A bound on every eligible item that is no candidate."""
    adjacency, eligibility, classes, scoring = search
    for at in classes.occupied:
        by_class[at, BEST] = by_class[at, BEST + 1] = by_class[at, BEST + 2] = 0.0
    highest = 0.0
    for item in cart:
        if status_by_support(eligibility, item) and _may_have_met(adjacency.summary, eligibility, item):
            support = support_of(eligibility, item)
            for at in classes.occupied:
                if by_class[at, STRANGERS]:
                    most = class_error(classes, at, adjacency.summary, item)
                    keep_three_best(by_class, at, BEST, class_bound(classes, at, scoring, most, support))
                    highest = max(highest, _over_cart(scoring.measure, by_class, at, BEST))
    return highest

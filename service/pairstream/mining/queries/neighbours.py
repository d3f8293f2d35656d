"""Ranks the items that go best with one item or with a cart."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, inline, kernel, lean_kernel, signed
from pairstream.mining.counts.summary import Summary, not_below_zero
from pairstream.mining.measures import RECOMMENDATION, cart_score
from pairstream.mining.queries.adjacency import Adjacency
from pairstream.mining.queries.eligibility import ELIGIBLE, Eligibility, status_by_support, support_of
from pairstream.mining.queries.partners import (
    Partners,
    error_of,
    gather,
    line_of,
    most_partners,
    new_partners,
)
from pairstream.mining.queries.ranking import UNLISTED, Entry, Ranking, offer
from pairstream.mining.queries.scoring import Scoring, score
from pairstream.mining.queries.support_classes import SupportClasses, class_bound, class_of
from pairstream.mining.recency import FADED

# A candidate's line: its three best estimates, lower bounds and upper bounds, then the pair behind the best.
_ESTIMATES, _LOWERS, _UPPERS = 0, 3, 6
_COUNT, _TOGETHER, _VIA, _COLUMNS = range(9, 13)


class Search(NamedTuple):
    """All that queries with the same filters share."""

    adjacency: Adjacency
    eligibility: Eligibility
    classes: SupportClasses
    scoring: Scoring


@kernel
def rank_neighbours(search: Search, cart: Longs, unwanted: Longs, ranking: Ranking) -> None:
    """Entries have the neighbour as `first`, and as `second` the cart item that it goes best with.

    The cart's items may be ones that the filters would not list. They and the `unwanted` are left out.
    """
    adjacency, eligibility, _, _ = search
    most = len(cart) + len(unwanted)
    for item in cart:
        most += most_partners(adjacency, item)
    partners = new_partners(min(most, len(eligibility.status)))
    for left_out in (cart, unwanted):
        for item in left_out:
            line_of(partners, item)
    first_line = partners.size[0]
    # Every candidate needs a line from the start: a cart item that has no known pair with it still bounds it.
    for item in cart:
        gather(partners, adjacency, item)
    best = np.zeros((partners.size[0], _COLUMNS))
    for item in cart:
        if status_by_support(eligibility, item):
            if len(cart) > 1:
                gather(partners, adjacency, item)
            _score_partners(search, partners, first_line, item, best)
    _offer_candidates(search, partners, best, ranking)
    ranking.limits[UNLISTED] = max(ranking.limits[UNLISTED], _best_stranger(search, partners, cart))


@inline
def _keep_three_best(table: Floats, line: int, first_column: int, value: float) -> None:
    for column in range(first_column, first_column + 3):
        displaced = min(table[line, column], value)
        table[line, column] = max(table[line, column], value)
        value = displaced


@inline
def _over_cart(measure: int, table: Floats, line: int, column: int) -> float:
    if measure == RECOMMENDATION:
        return cart_score(table[line, column], table[line, column + 1], table[line, column + 2])
    return float(table[line, column])


@inline
def _may_have_met(summary: Summary, eligibility: Eligibility, item: int) -> bool:
    """Whether the item can have occurred in pairs that are not known."""
    return bool(summary.error_cap[item] > 0 or eligibility.most_support_error > 0)


@lean_kernel
def _score_partners(search: Search, partners: Partners, first_line: int, item: int, best: Floats) -> None:
    adjacency, eligibility, _, scoring = search
    support = support_of(eligibility, item)
    is_certain = status_by_support(eligibility, item) == ELIGIBLE
    may_have_met = _may_have_met(adjacency.summary, eligibility, item)
    for line in range(first_line, partners.size[0]):
        partner = signed(partners.item[line])
        is_stranger = partners.count[line] == 0 and partners.error[line] <= 0
        if (is_stranger and not may_have_met) or not eligibility.status[partner]:
            continue
        count, error = not_below_zero(partners.count[line], error_of(partners, adjacency.summary, item, line))
        count = count if count >= FADED else 0.0
        error = error if error >= FADED else 0.0
        pair = score(scoring, count, error, support, support_of(eligibility, partner))
        if pair.status:
            _keep_three_best(best, line, _UPPERS, pair.upper)
        if pair.status == ELIGIBLE and is_certain and count:
            if (pair.estimate, count) > (best[line, _ESTIMATES], best[line, _COUNT]):
                best[line, _COUNT] = count
                best[line, _TOGETHER] = pair.together
                best[line, _VIA] = item
            _keep_three_best(best, line, _ESTIMATES, pair.estimate)
            _keep_three_best(best, line, _LOWERS, pair.lower)


@lean_kernel
def _offer_candidates(search: Search, partners: Partners, best: Floats, ranking: Ranking) -> None:
    measure = search.scoring.measure
    for line in range(partners.size[0]):
        if best[line, _UPPERS]:
            item = partners.item[line]
            entry = Entry(
                _over_cart(measure, best, line, _ESTIMATES),
                best[line, _COUNT],
                float(item),
                best[line, _VIA],
                _over_cart(measure, best, line, _LOWERS),
                _over_cart(measure, best, line, _UPPERS),
                best[line, _TOGETHER],
            )
            offer(ranking, entry, entry.count > 0 and search.eligibility.status[item] == ELIGIBLE)


@kernel
def _best_stranger(search: Search, partners: Partners, cart: Longs) -> float:
    """A bound on every eligible item that has no line."""
    adjacency, eligibility, classes, scoring = search
    strangers = classes.size.copy()
    for item in partners.item[: partners.size[0]]:
        if eligibility.status[item]:
            strangers[class_of(support_of(eligibility, item))] -= 1
    bounds = np.zeros((len(strangers), 3))
    highest = 0.0
    for item in cart:
        if status_by_support(eligibility, item) and _may_have_met(adjacency.summary, eligibility, item):
            support = support_of(eligibility, item)
            for at in range(len(strangers)):
                if strangers[at]:
                    bound = class_bound(classes, at, adjacency.summary, scoring, item, support)
                    _keep_three_best(bounds, at, 0, bound)
                    highest = max(highest, _over_cart(scoring.measure, bounds, at, 0))
    return highest

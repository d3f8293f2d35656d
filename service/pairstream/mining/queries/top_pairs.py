"""Ranks the known pairs, or the two rules of each, looking only at items whose ceilings are high enough."""

from collections.abc import Callable

import numpy as np

from pairstream.common.arrays import Longs, lean_kernel, part, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.counts.summary import not_below_zero
from pairstream.mining.items.names import compare_names
from pairstream.mining.measures import CONFIDENCE, denominator
from pairstream.mining.queries.adjacency import Adjacency
from pairstream.mining.queries.ceilings import MARGIN, Ceilings, unknown_ceiling
from pairstream.mining.queries.eligibility import ELIGIBLE, Eligibility, support_of
from pairstream.mining.queries.partners import NOT_HELD, error_or_bound, gather
from pairstream.mining.queries.ranking import Entry, Ranking, linear_floor, offer
from pairstream.mining.queries.scoring import Scoring, most_together, score
from pairstream.mining.queries.waiting import AHEAD
from pairstream.mining.queries.workspace import Workspace
from pairstream.mining.recency import FADED

_FIRST_ROUND_PER_ENTRY = 8
_GROWTH = 8
# No ceiling is brought lower than this share of the floor: that would take a look at most partners.
_FAR_BELOW = 0.2


def rank_pairs(
    adjacency_for: Callable[[Longs, Longs], Adjacency],
    eligibility: Eligibility,
    scoring: Scoring,
    ceilings: Ceilings,
    ranking: Ranking,
    row: Workspace,
) -> None:
    """`adjacency_for` is given the items that are needed, and those that are likely to be next."""
    pending = np.flatnonzero(eligibility.status.astype(np.bool_))
    size = _FIRST_ROUND_PER_ENTRY * len(ranking.heap)
    floor = 0.0
    # The most promising items go first, to raise the floor for the rest.
    while len(pending := pending[ceilings.highest[pending] >= np.float64(floor)]):
        if len(pending) > _GROWTH * size:
            pending = pending[np.argpartition(-ceilings.highest[pending], _GROWTH * size)]
        likely = pending[: _GROWTH * size]
        likely[:] = likely[np.argsort(-ceilings.highest[likely])]
        chosen = pending[:size]
        floor = _examine(adjacency_for(chosen, likely), chosen, eligibility, scoring, ceilings, ranking, row)
        pending = pending[size:]
        size *= _GROWTH


@lean_kernel
def _examine(
    adjacency: Adjacency,
    items: Longs,
    eligibility: Eligibility,
    scoring: Scoring,
    ceilings: Ceilings,
    ranking: Ranking,
    row: Workspace,
) -> float:
    """Offer each item's pairs with commoner ones, and set its ceiling anew. Return the ranking's floor."""
    summary = adjacency.summary
    floor = linear_floor(ranking, scoring.measure)
    for item in items:
        if ceilings.highest[item] < floor:
            continue
        support = support_of(eligibility, item)
        best = unknown_ceiling(ceilings, summary, item, support.low)
        error_cap = summary.error_cap[item] if item < len(summary.support) else 0.0
        best = max(best, _FAR_BELOW * floor)
        steepest = 1 / support.low
        for at in range(gather(adjacency, item, signed(0), row)[0]):
            # Looking the partner up is a cache miss, and most pairs are far off whatever its support.
            most = row.count[at] + (error_cap if row.error[at] == NOT_HELD else row.error[at])
            if (max(most, 0.0) + ceilings.uncounted) * steepest < min(best, floor):
                continue
            prefetch(eligibility.support, signed(row.partner[at + AHEAD]))
            partner = signed(row.partner[at])
            other = support_of(eligibility, partner)
            count, error = not_below_zero(
                row.count[at], error_or_bound(summary, item, partner, row.error[at])
            )
            divisor = denominator(ceilings.measure, support.low, max(support.low, other.low))
            upper = most_together(count + error, support, other) / divisor
            best = max(best, upper)
            is_rarer = support.low < other.low or (support.low == other.low and item < partner)
            if upper >= floor and is_rarer and eligibility.status[partner] and count + error >= FADED:
                offer_pair(ranking, eligibility, scoring, item, partner, count, error)
                floor = linear_floor(ranking, scoring.measure)
        ceilings.highest[item] = best * MARGIN
    return floor


@part
def offer_pair(
    ranking: Ranking,
    eligibility: Eligibility,
    scoring: Scoring,
    first: int,
    second: int,
    count: float,
    error: float,
) -> None:
    items_are_eligible = min(eligibility.status[first], eligibility.status[second]) == ELIGIBLE
    if compare_names(ranking.names, first, second) > 0:
        first, second = second, first
    for _ in range(2 if scoring.measure == CONFIDENCE else 1):
        pair = score(scoring, count, error, support_of(eligibility, first), support_of(eligibility, second))
        if pair.status:
            entry = Entry(
                pair.estimate, count, float(first), float(second), pair.lower, pair.upper, pair.together
            )
            offer(ranking, entry, items_are_eligible and pair.status == ELIGIBLE)
        first, second = second, first

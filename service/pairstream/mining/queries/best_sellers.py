"""Ranks items by their support."""

from pairstream.common.arrays import lean_kernel
from pairstream.mining.queries.eligibility import ELIGIBLE, Eligibility
from pairstream.mining.queries.ranking import THRESHOLD, Entry, Ranking, offer


@lean_kernel
def rank_best_sellers(eligibility: Eligibility, ranking: Ranking) -> None:
    """Entries have the item as `first`."""
    for item, support in enumerate(eligibility.support):
        if support >= ranking.limits[THRESHOLD] and eligibility.status[item] == ELIGIBLE:
            offer(ranking, Entry(support, support, float(item), 0.0, 0.0, 0.0, 0.0), True)

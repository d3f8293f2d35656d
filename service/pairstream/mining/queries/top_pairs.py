"""Ranks the known pairs, or the two rules of each, skipping rows that an earlier pass showed can't matter."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, lean_kernel, signed
from pairstream.mining.bounded.combined import Combined, Row, gather_row, row_is_empty
from pairstream.mining.items.names import compare_names
from pairstream.mining.measures import CONFIDENCE, OVERLAP, similarity
from pairstream.mining.queries.query import ELIGIBLE, STATUS, SUPPORT, Eligibility
from pairstream.mining.queries.ranking import THRESHOLD, UNLISTED, Ranking, offer
from pairstream.mining.queries.scoring import Scoring, score, upper_bound
from pairstream.mining.recency import FADED

_ROUNDING_MARGIN = 1 + 1e-9
_FAR_OFF = 0.8
_SAMPLED_ROWS = 2**15


class RowBounds(NamedTuple):
    """Each row's highest upper bound under one measure (infinite until it is walked), and its size.

    Supports only grow, so a bound holds until the row's item occurs again or the minimum support falls.
    """

    best: Floats
    size: Longs

    @staticmethod
    def blank(items: int) -> "RowBounds":
        return RowBounds(np.full(items, np.inf), np.zeros(items, np.int64))

    def carried_over(self, items: int, changed: Ids) -> "RowBounds":
        row_bounds = RowBounds.blank(items)
        row_bounds.best[: len(self.best)] = self.best
        row_bounds.size[: len(self.size)] = self.size
        row_bounds.best[changed] = np.inf
        return row_bounds


def rank_pairs(
    combined: Combined, eligibility: Eligibility, scoring: Scoring, row_bounds: RowBounds, ranking: Ranking
) -> None:
    # The most promising rows go first, to raise the threshold for the rest.
    promising = np.isfinite(row_bounds.best) & (
        row_bounds.best >= _nth_highest(row_bounds.best, 4 * len(ranking.heap))
    )
    order = np.concatenate((np.flatnonzero(promising), np.flatnonzero(~promising)[::-1]))
    _rank_rows(combined, order, eligibility, scoring, row_bounds, ranking, Row.for_items(len(order)))


def _nth_highest(values: Floats, nth: int) -> float:
    """Roughly, from a sample: it only decides the order of the rows."""
    step = 1 + len(values) // _SAMPLED_ROWS
    known = values[::step][np.isfinite(values[::step])]
    nth = 1 + nth // step
    return float(np.partition(known, -nth)[-nth]) if len(known) > nth else 0.0


@lean_kernel
def _rank_rows(
    combined: Combined,
    order: Longs,
    eligibility: Eligibility,
    scoring: Scoring,
    row_bounds: RowBounds,
    ranking: Ranking,
    row: Row,
) -> None:
    # A pair's overlap is the higher of its two confidences.
    screening = OVERLAP if scoring.measure == CONFIDENCE else scoring.measure
    table = eligibility.table
    threshold = 0.0
    for item in order:
        if row_bounds.best[item] * _ROUNDING_MARGIN < threshold:
            continue
        best = -1.0
        size = 0
        for at in range(0 if row_is_empty(combined, item) else gather_row(combined, item, row)):
            partner = signed(row.partner[at])
            count = row.count[at]
            error = row.error[at]
            if count + error < FADED:
                continue
            # Looking the partner up is a cache miss, and most pairs are far off whatever its support.
            most = count + error + eligibility.most_support_error
            upper = similarity(screening, most, table[item, SUPPORT], eligibility.min_support)
            if upper >= _FAR_OFF * threshold:
                upper = upper_bound(screening, table, item, partner, count + error)
            best = max(best, upper)
            size = size + 1
            if upper >= threshold and min(table[item, STATUS], table[partner, STATUS]):
                _offer_pair(ranking, table, scoring, item, partner, count, error)
                threshold = min(ranking.limits[THRESHOLD], ranking.limits[UNLISTED])
        row_bounds.size[item] = size
        row_bounds.best[item] = best


@lean_kernel
def _offer_pair(
    ranking: Ranking, table: Floats, scoring: Scoring, first: int, second: int, count: float, error: float
) -> None:
    eligible = min(table[first, STATUS], table[second, STATUS]) == ELIGIBLE
    if compare_names(ranking.names, first, second) > 0:
        first, second = second, first
    for _ in range(2 if scoring.measure == CONFIDENCE else 1):
        offer(ranking, score(scoring, table, first, second, count, error), eligible)
        first, second = second, first

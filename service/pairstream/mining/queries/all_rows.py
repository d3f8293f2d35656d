"""Ranks pairs in one walk through every row, as a fold sees them.

That is the quicker way for a single question about a batch that dwarfs the summary. It is the only way while
long transactions wait, since it finds their pairs by the same sampling as the fold will.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, lean_kernel, signed
from pairstream.mining.bounded.combined import Combined, Row, gather_row, row_is_empty
from pairstream.mining.measures import CONFIDENCE, OVERLAP, similarity
from pairstream.mining.queries.eligibility import Eligibility, support_of
from pairstream.mining.queries.ranking import THRESHOLD, UNLISTED, Ranking
from pairstream.mining.queries.scoring import Scoring, upper_bound
from pairstream.mining.queries.top_pairs import offer_pair
from pairstream.mining.recency import FADED

_ROUNDING_MARGIN = 1 + 1e-9
_FAR_OFF = 0.8


class RowBounds(NamedTuple):
    """Each row's highest upper bound in one view, under one measure: infinite until the row is walked."""

    best: Floats

    @staticmethod
    def blank(items: int) -> "RowBounds":
        return RowBounds(np.full(items, np.inf))


def rank_all_rows(
    combined: Combined, eligibility: Eligibility, scoring: Scoring, row_bounds: RowBounds, ranking: Ranking
) -> None:
    _rank_rows(combined, eligibility, scoring, row_bounds, ranking, Row.for_items(combined.summary.items))


def count_all_rows(combined: Combined, enough: int) -> int:
    """How many pairs there are, up to `enough`."""
    return min(_count_rows(combined, enough, Row.for_items(combined.summary.items)), enough)


@lean_kernel
def _rank_rows(
    combined: Combined,
    eligibility: Eligibility,
    scoring: Scoring,
    row_bounds: RowBounds,
    ranking: Ranking,
    row: Row,
) -> None:
    # A pair's overlap is the higher of its two confidences.
    measure = OVERLAP if scoring.measure == CONFIDENCE else scoring.measure
    screening = Scoring(measure, scoring.sampled, scoring.transactions, scoring.min_lift)
    threshold = 0.0
    for item in range(len(eligibility.status) - 1, -1, -1):
        if not eligibility.status[item] or row_bounds.best[item] * _ROUNDING_MARGIN < threshold:
            continue
        best = -1.0
        support = support_of(eligibility, item)
        for at in range(0 if row_is_empty(combined, item) else gather_row(combined, item, row)):
            partner = signed(row.partner[at])
            count = row.count[at]
            error = row.error[at]
            if count + error < FADED:
                continue
            # Looking the partner up is a cache miss, and most pairs are far off whatever its support.
            most = count + error + eligibility.most_support_error
            upper = similarity(measure, most, support.low, eligibility.min_support)
            if upper >= _FAR_OFF * threshold:
                upper = upper_bound(screening, count + error, support, support_of(eligibility, partner))
            best = max(best, upper)
            if upper >= threshold and eligibility.status[partner]:
                offer_pair(ranking, eligibility, scoring, item, partner, count, error)
                threshold = min(ranking.limits[THRESHOLD], ranking.limits[UNLISTED])
        row_bounds.best[item] = best


@lean_kernel
def _count_rows(combined: Combined, enough: int, row: Row) -> int:
    total = 0
    for item in range(len(combined.summary.support)):
        if total < enough and not row_is_empty(combined, item):
            for at in range(gather_row(combined, item, row)):
                total += row.count[at] + row.error[at] >= FADED
    return total

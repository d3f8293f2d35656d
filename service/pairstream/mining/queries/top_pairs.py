"""Ranks the known pairs, or the two rules of each, skipping rows that an earlier pass showed can't matter."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, lean_kernel, signed
from pairstream.mining.bounded.combined import Combined, Row, gather_row, row_is_empty
from pairstream.mining.items.names import compare_names
from pairstream.mining.measures import CONFIDENCE, OVERLAP, similarity
from pairstream.mining.queries.eligibility import ELIGIBLE, Eligibility, support_of
from pairstream.mining.queries.ranking import THRESHOLD, UNLISTED, Entry, Ranking, offer
from pairstream.mining.queries.scoring import Scoring, score, upper_bound
from pairstream.mining.recency import FADED

_ROUNDING_MARGIN = 1 + 1e-9
_FAR_OFF = 0.8
_SAMPLED_ROWS = 2**15


class RowBounds(NamedTuple):
    """Each row's highest upper bound under one measure (infinite until it is walked), and its size.

    A bound holds until the row's item occurs again, or a removal lowers a support.
    """

    best: Floats
    size: Longs

    @staticmethod
    def blank(items: int) -> "RowBounds":
        return RowBounds(np.full(items, np.inf), np.zeros(items, np.int64))

    def carried_over(self, items: int, changed: Ids, shrinkage: float) -> "RowBounds":
        """For a later view, in which no support has been divided by more than `shrinkage`."""
        row_bounds = RowBounds.blank(items)
        if shrinkage < 2:
            # Jaccard grows the most, and by no more than this.
            np.multiply(self.best, shrinkage / (2 - shrinkage), out=row_bounds.best[: len(self.best)])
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
    measure = OVERLAP if scoring.measure == CONFIDENCE else scoring.measure
    screening = Scoring(measure, scoring.sampled, scoring.transactions, scoring.min_lift)
    threshold = 0.0
    for item in order:
        if row_bounds.best[item] * _ROUNDING_MARGIN < threshold:
            continue
        best = -1.0
        size = 0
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
            size += 1
            if upper >= threshold and eligibility.status[item] and eligibility.status[partner]:
                _offer_pair(ranking, eligibility, scoring, item, partner, count, error)
                threshold = min(ranking.limits[THRESHOLD], ranking.limits[UNLISTED])
        row_bounds.size[item] = size
        row_bounds.best[item] = best


@lean_kernel
def _offer_pair(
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

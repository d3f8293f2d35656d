"""Ranks the known pairs, or the two rules of each, skipping rows that an earlier pass showed can't matter."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, lean_kernel, signed
from pairstream.mining.bounded.combined import Combined, Row, gather_row, row_is_empty
from pairstream.mining.items.names import compare_names
from pairstream.mining.measures import CONFIDENCE, OVERLAP, similarity
from pairstream.mining.queries.query import ELIGIBLE, STANDING, SUPPORT, Eligibility
from pairstream.mining.queries.ranking import ENTRY_BAR, UNLISTED, Ranking, offer
from pairstream.mining.queries.scoring import Scoring, score, upper_bound
from pairstream.mining.recency import FADED

_ROUNDING_MARGIN = 1 + 1e-9
_FAR_OFF = 0.8
_SAMPLED_ROWS = 2**15


class RowMemo(NamedTuple):
    """Each row's highest upper bound under one measure (infinite until it is walked), and its size.

    Supports only grow, so a bound holds until the row's item occurs again or the minimum support falls.
    """

    best: Floats
    size: Longs

    @staticmethod
    def blank(items: int) -> "RowMemo":
        return RowMemo(np.full(items, np.inf), np.zeros(items, np.int64))

    def carried_over(self, items: int, changed: Ids) -> "RowMemo":
        memo = RowMemo.blank(items)
        memo.best[: len(self.best)], memo.size[: len(self.size)] = self.best, self.size
        memo.best[changed] = np.inf
        return memo


def rank_pairs(
    combined: Combined, eligibility: Eligibility, scoring: Scoring, memo: RowMemo, ranking: Ranking
) -> None:
    # The most promising rows go first, to raise the bar for the rest.
    promising = np.isfinite(memo.best) & (memo.best >= _nth_highest(memo.best, 4 * len(ranking.heap)))
    order = np.concatenate((np.flatnonzero(promising), np.flatnonzero(~promising)[::-1]))
    _rank_rows(combined, order, eligibility, scoring, memo, ranking, Row.for_items(len(order)))


def _nth_highest(values: Floats, nth: int) -> float:
    """Roughly, from a sample: it only decides the order of the rows."""
    step = 1 + len(values) // _SAMPLED_ROWS
    known, nth = values[::step][np.isfinite(values[::step])], 1 + nth // step
    return float(np.partition(known, -nth)[-nth]) if len(known) > nth else 0.0


@lean_kernel
def _rank_rows(
    combined: Combined,
    order: Longs,
    eligibility: Eligibility,
    scoring: Scoring,
    memo: RowMemo,
    ranking: Ranking,
    row: Row,
) -> None:
    # A pair's overlap is the higher of its two confidences.
    screening = OVERLAP if scoring.measure == CONFIDENCE else scoring.measure
    table, bar = eligibility.table, 0.0
    for item in order:
        if memo.best[item] * _ROUNDING_MARGIN < bar:
            continue
        best, size = -1.0, 0
        for at in range(0 if row_is_empty(combined, item) else gather_row(combined, item, row)):
            partner, count, error = signed(row.partner[at]), row.count[at], row.error[at]
            if count + error < FADED:
                continue
            # Looking the partner up is a cache miss, and most pairs are far off whatever its support.
            most = count + error + eligibility.most_support_error
            upper = similarity(screening, most, table[item, SUPPORT], eligibility.min_support)
            if upper >= _FAR_OFF * bar:
                upper = upper_bound(screening, table, item, partner, count + error)
            best, size = max(best, upper), size + 1
            if upper >= bar and min(table[item, STANDING], table[partner, STANDING]):
                _offer_pair(ranking, table, scoring, item, partner, count, error)
                bar = min(ranking.marks[ENTRY_BAR], ranking.marks[UNLISTED])
        memo.size[item], memo.best[item] = size, best


@lean_kernel
def _offer_pair(
    ranking: Ranking, table: Floats, scoring: Scoring, first: int, second: int, count: float, error: float
) -> None:
    eligible = min(table[first, STANDING], table[second, STANDING]) == ELIGIBLE
    if compare_names(ranking.names, first, second) > 0:
        first, second = second, first
    for _ in range(2 if scoring.measure == CONFIDENCE else 1):
        offer(ranking, score(scoring, table, first, second, count, error), eligible)
        first, second = second, first

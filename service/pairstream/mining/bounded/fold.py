"""Folds a batch into a summary, keeping the pairs that could be the most similar.

A pair's score is its upper bound, with supports raised to the minimum. That undervalues items which are new
and on their way up, so half of the budget goes by boosted instead: the score with a boost for each rare item.
The other half is safe from any flood of one-off items.
"""

import numpy as np

from pairstream.common.arrays import lean_kernel
from pairstream.common.intrinsics import prefetch
from pairstream.mining import recency
from pairstream.mining.bounded.combined import (
    AHEAD,
    Combined,
    Row,
    Totals,
    combine,
    gather_row,
    row_is_empty,
    totals_of,
)
from pairstream.mining.bounded.pruning import (
    BOOST,
    DROPPED_COUNT,
    DROPPED_SHARE,
    SUPPORT,
    Kept,
    bucket,
    drop,
    prune,
)
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.summary import ROUND_UP, Summary
from pairstream.mining.measures import CODES, denominator
from pairstream.mining.recency import FADED
from pairstream.mining.settings import MiningSettings

# Room beyond the budget. More of it means fewer rounds of pruning in a fold, and more memory.
_HEADROOM = 1.15


def fold(
    summary: Summary,
    batch: Batch,
    now: int,
    settings: MiningSettings,
    budget: int,
    totals: Totals | None = None,
) -> Summary:
    """Return the summary and the batch together, in at most `budget` pairs. See `combine` for the rest."""
    summary = summary.widened(batch.item_count)
    items = summary.items
    weights = recency.weights(settings, batch.times, now)
    own_totals = totals_of(summary, batch, weights)
    transactions, support = totals or own_totals
    combined = combine(summary, batch, weights, settings, totals or own_totals)
    enough = min(combined.most_pairs, int(budget * _HEADROOM))
    kept = Kept.empty(items, enough + items, CODES[settings.measure], summary.bounding)
    table = kept.table
    table[:, SUPPORT] = np.maximum(support[:items], settings.support_needed(transactions))
    # Under cosine, this ranks a rare item as if its support were midway, geometrically, to the minimum.
    table[:, BOOST] = np.sqrt(np.sqrt(table[:, SUPPORT] / np.maximum(support[:items], FADED)))
    row = Row.for_items(items)
    rows_done = 0
    cutoffs = (-1, -1)
    while rows_done < items:
        rows_done = _keep_rows(combined, rows_done, enough, *cutoffs, row, kept)
        if kept.bounds[rows_done] > budget:
            cutoffs = prune(kept, rows_done, budget)
    # Pairs in long transactions that nobody nominated went uncounted, so each item answers for its own.
    exposure = combined.long.exposure[:items]
    del combined, row
    row_start, partner, count, error = kept.in_order()
    dropped = table[:, DROPPED_SHARE].astype(np.float64) * table[:, SUPPORT]
    return summary._replace(
        transactions=own_totals.transactions,
        support=own_totals.support,
        error_factor=np.maximum(summary.error_factor + exposure, dropped) * ROUND_UP,
        error_cap=np.maximum(summary.error_cap + exposure, table[:, DROPPED_COUNT]),
        row_start=row_start,
        partner=partner,
        count=count,
        error=error,
        scale=1.0,
    )


@lean_kernel
def _keep_rows(
    combined: Combined,
    rows_done: int,
    enough: int,
    score_cutoff: int,
    boosted_cutoff: int,
    row: Row,
    kept: Kept,
) -> int:
    """Keep the pairs that beat a cut-off, until there are more than enough; return the rows done."""
    table = kept.table
    items = len(kept.table)
    filled = np.uint64(kept.bounds[rows_done])
    while rows_done < items and kept.bounds[rows_done] <= enough:
        item = items - 1 - rows_done
        size = 0 if row_is_empty(combined, item) else gather_row(combined, item, row)
        support = np.float64(table[item, SUPPORT])
        boost = table[item, BOOST]
        for at in range(min(size, AHEAD)):
            prefetch(table, table.shape[1] * row.partner[at])
        for at in range(size):
            prefetch(table, table.shape[1] * row.partner[at + AHEAD])
            partner = row.partner[at]
            upper = row.count[at] + row.error[at]
            value = upper / denominator(kept.measure, support, table[partner, SUPPORT])
            score = bucket(value)
            boosted = bucket(value * boost * table[partner, BOOST])
            if score <= score_cutoff and boosted <= boosted_cutoff:
                drop(kept, item, partner, upper)
            elif upper >= FADED:
                kept.partner[filled] = partner
                kept.score[filled] = score
                kept.boosted[filled] = boosted
                kept.count[filled] = row.count[at]
                kept.error[filled] = row.error[at]
                filled += np.uint64(1)
        rows_done += 1
        kept.bounds[rows_done] = filled
    return rows_done

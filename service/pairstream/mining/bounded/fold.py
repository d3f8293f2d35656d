"""Folds a batch into a summary, a row at a time, pruning whenever the result outgrows the budget."""

import numpy as np

from pairstream.common.arrays import lean_kernel, signed
from pairstream.mining import recency
from pairstream.mining.bounded.combined import (
    Combined,
    Row,
    Totals,
    combine,
    gather_row,
    row_is_empty,
    totals_of,
)
from pairstream.mining.bounded.priorities import item_table
from pairstream.mining.bounded.pruning import Cutoffs, Kept, grade_rows, prune, screen_row
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.summary import ROUND_UP, Summary
from pairstream.mining.measures import CODES
from pairstream.mining.recency import FADED
from pairstream.mining.settings import MiningSettings

# Room beyond the budget. More of it means fewer rounds of pruning in a fold, and more memory.
_HEADROOM = 1.35
# A pruning leaves room for this share of the held pairs in the rows to come, which saves further rounds.
_LIKELY_TO_STAY = 0.6
# Until the first pruning, no pair needs to be scored.
_KEEP_ALL = Cutoffs(-1, -1)


def fold(
    summary: Summary,
    batch: Batch,
    now: int,
    settings: MiningSettings,
    budget: int,
    totals: Totals | None = None,
) -> Summary:
    """Return the summary, whose weights are as of `now`, and the batch together, in at most `budget` pairs.

    If they are only a part of what counts, as a window's pane is, `totals` are those of the whole.
    """
    summary = summary.widened(batch.item_count)
    items = summary.items
    weights = recency.weights(settings, batch.times, now)
    own = totals_of(summary, batch, weights)
    whole = totals or own
    combined = combine(summary, batch, weights, settings, whole)
    measure = CODES[settings.measure]
    min_support = settings.support_needed(whole.transactions)
    table, places = item_table(whole.support[:items], whole.transactions, min_support, budget, measure)
    enough = min(combined.most_pairs, int(budget * _HEADROOM))
    kept = Kept.empty(table, enough + items, measure, summary.bounding)
    row = Row.for_items(items)
    rows_done = 0
    cutoffs = _KEEP_ALL
    while rows_done < items:
        rows_done = _keep_rows(combined, rows_done, enough, cutoffs, row, kept)
        if kept.bounds[rows_done] > budget:
            if cutoffs == _KEEP_ALL:
                grade_rows(kept, rows_done, True)
            reserved = min(int(_LIKELY_TO_STAY * summary.row_start[items - rows_done]), budget // 2)
            cutoffs = prune(kept, rows_done, budget - reserved, places)
    # Pairs in long transactions that nobody nominated went uncounted, so each item answers for its own.
    exposure = combined.long.exposure[:items]
    del combined, row
    row_start, partner, count, error = kept.in_order()
    dropped_factor = table["dropped_share"].astype(np.float64) * table["support"]
    error_cap = np.maximum(summary.error_cap + exposure, table["dropped_count"])
    return summary._replace(
        transactions=own.transactions,
        support=own.support,
        error_factor=np.maximum(summary.error_factor + exposure, dropped_factor) * ROUND_UP,
        # No pair occurs more often than its items.
        error_cap=np.minimum(error_cap, own.support if summary.whole else own.support * ROUND_UP),
        row_start=row_start,
        partner=partner,
        count=count,
        error=error,
        scale=1.0,
    )


@lean_kernel
def _keep_rows(
    combined: Combined, rows_done: int, enough: int, cutoffs: Cutoffs, row: Row, kept: Kept
) -> int:
    """Keep the pairs that beat a cut-off, until there are more than enough; return the rows done."""
    items = len(kept.table)
    while rows_done < items and kept.bounds[rows_done] <= enough:
        item = items - 1 - rows_done
        start = kept.bounds[rows_done]
        filled = np.uint64(start)
        for at in range(0 if row_is_empty(combined, item) else gather_row(combined, item, row)):
            kept.partner[filled] = row.partner[at]
            kept.count[filled] = row.count[at]
            kept.error[filled] = row.error[at]
            filled += np.uint64(row.count[at] + row.error[at] >= FADED)
        stop = signed(filled)
        rows_done += 1
        is_screened = cutoffs.priority >= 0 and stop > start
        kept.bounds[rows_done] = screen_row(kept, item, start, stop, cutoffs) if is_screened else stop
    return rows_done

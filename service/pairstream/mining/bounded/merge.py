"""Adds summaries of different stretches of stream. The bounds stay true, and no pair is dropped."""

import numpy as np

from pairstream.common.arrays import kernel
from pairstream.mining.counts.summary import ROUND_UP, Summary, held_tally, unheld_bound
from pairstream.mining.counts.tallies import Tallies, write_tally


def merge(summaries: list[Summary]) -> Summary:
    """Add one or more summaries that share their item ids and their bounding function."""
    if len(summaries) == 1:
        return summaries[0]
    middle = len(summaries) // 2
    left, right = merge(summaries[:middle]), merge(summaries[middle:])
    items = max(left.items, right.items)
    most_pairs = left.pairs + right.pairs
    left, right = left.widened(items), right.widened(items)
    total = left._replace(
        transactions=left.transactions + right.transactions,
        support=left.support + right.support,
        partners=left.partners + right.partners,
        error_factor=(left.error_factor + right.error_factor) * ROUND_UP,
        error_cap=left.error_cap + right.error_cap,
        row_start=np.zeros(items + 1, np.int64),
        partner=np.empty(most_pairs, np.uint32),
        tallies=Tallies.with_room(most_pairs, left.whole),
        scale=1.0,
    )
    pairs, spilled = _merge_rows(left, right, total)
    total.partner.resize(pairs, refcheck=False)
    total.tallies.trim(pairs, spilled)
    return total


@kernel
def _merge_rows(left: Summary, right: Summary, total: Summary) -> tuple[int, int]:
    """Return how many pairs there are, and how many of their tallies have spilled."""
    # For each partner, one more than where the right side holds it; 0 once the left side has taken it.
    in_right = np.zeros(len(total.support), np.int64)
    filled = spilled = 0
    for item in range(len(total.support)):
        for pair in range(right.row_start[item], right.row_start[item + 1]):
            in_right[right.partner[pair]] = pair + 1
        for pair in range(left.row_start[item], left.row_start[item + 1]):
            partner = left.partner[pair]
            count, error = held_tally(left, pair)
            twin = in_right[partner] - 1
            if twin >= 0:
                in_right[partner] = 0
                twin_count, twin_error = held_tally(right, twin)
                count += twin_count
                error += twin_error
            else:
                error += unheld_bound(right, item, partner)
            total.partner[filled] = partner
            spilled = write_tally(total.tallies, filled, count, error, spilled)
            filled += 1
        for pair in range(right.row_start[item], right.row_start[item + 1]):
            partner = right.partner[pair]
            if in_right[partner]:
                in_right[partner] = 0
                total.partner[filled] = partner
                count, error = held_tally(right, pair)
                error += unheld_bound(left, item, partner)
                spilled = write_tally(total.tallies, filled, count, error, spilled)
                filled += 1
        total.row_start[item + 1] = filled
    return filled, spilled

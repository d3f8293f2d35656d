"""Adds summaries of different stretches of stream. The bounds stay true, and no pair is dropped."""

import numpy as np

from pairstream.common.arrays import kernel
from pairstream.mining.counts.summary import ROUND_UP, Summary, unheld_bound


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
        error_factor=(left.error_factor + right.error_factor) * ROUND_UP,
        error_cap=left.error_cap + right.error_cap,
        row_start=np.zeros(items + 1, np.int64),
        partner=np.empty(most_pairs, np.uint32),
        count=np.empty(most_pairs),
        error=np.empty(most_pairs),
        scale=1.0,
    )
    pairs = _merge_rows(left, right, total)
    return total._replace(partner=total.partner[:pairs], count=total.count[:pairs], error=total.error[:pairs])


@kernel
def _merge_rows(left: Summary, right: Summary, total: Summary) -> int:
    # For each partner, one more than where the right side holds it; 0 once the left side has taken it.
    in_right = np.zeros(len(total.support), np.int64)
    filled = 0
    for item in range(len(total.support)):
        for pair in range(right.row_start[item], right.row_start[item + 1]):
            in_right[right.partner[pair]] = pair + 1
        for pair in range(left.row_start[item], left.row_start[item + 1]):
            partner = left.partner[pair]
            count = left.count[pair] * left.scale
            error = left.error[pair] * left.scale
            twin = in_right[partner] - 1
            if twin >= 0:
                in_right[partner] = 0
                count += right.count[twin] * right.scale
                error += right.error[twin] * right.scale
            else:
                error += unheld_bound(right, item, partner)
            total.partner[filled] = partner
            total.count[filled] = count
            total.error[filled] = error
            filled += 1
        for pair in range(right.row_start[item], right.row_start[item + 1]):
            partner = right.partner[pair]
            if in_right[partner]:
                in_right[partner] = 0
                total.partner[filled] = partner
                total.count[filled] = right.count[pair] * right.scale
                total.error[filled] = right.error[pair] * right.scale + unheld_bound(left, item, partner)
                filled += 1
        total.row_start[item + 1] = filled
    return filled

"""What a fold knows of each item, in one record, so that a pair costs a single cache miss.

Each pair that is dropped raises its two items' error factor and error cap far enough to cover it, so the
summary's bounds stay true whatever is kept. Single precision is safe, because all of that is rounded up.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, aligned_zeros, inline, lean_kernel
from pairstream.mining.bounded.priorities import Rule, first_levels
from pairstream.mining.counts.summary import Summary
from pairstream.mining.measures import denominator
from pairstream.mining.recency import FADED

ItemTable: TypeAlias = NDArray[Any]
_FIELDS = (
    "support",
    "similar_level",
    "common_level",
    "error_factor",  # as before the fold
    "error_cap",
    "dropped_share",  # the highest among its dropped pairs, of upper count over the bounding function
    "dropped_count",
    "unused",  # makes a record half a cache line
)
_RECORD = np.dtype([(name, np.float32) for name in _FIELDS])
# Outweighs the rounding error of the bounding function and one division.
_ROUND_UP = np.float32(1 + 2.0**-21)


def item_table(summary: Summary, support: Floats, rule: Rule) -> ItemTable:
    table = aligned_zeros(len(support), _RECORD)
    _fill(table, support, summary.error_factor, summary.error_cap, rule)
    return table


def dropped_bounds(table: ItemTable, rule: Rule) -> tuple[Floats, Floats]:
    """The error factors and error caps that cover all that was dropped."""
    error_factor = np.maximum(table["support"], rule.min_support, dtype=np.float64)
    error_factor *= table["dropped_share"]
    return error_factor, table["dropped_count"].astype(np.float64)


@lean_kernel
def _fill(table: ItemTable, support: Floats, error_factor: Floats, error_cap: Floats, rule: Rule) -> None:
    for item in range(len(table)):
        record = table[item]
        record.support = max(support[item], FADED)
        record.similar_level, record.common_level = first_levels(rule, record.support)
        record.error_factor = _rounded_up(error_factor[item])
        record.error_cap = _rounded_up(error_cap[item])


@inline
def cover(one: Any, other: Any, upper: float, bounding: int, rule: Rule) -> None:
    """Account for a dropped pair of these two records, which occurred at most `upper` times."""
    count = _rounded_up(upper)
    least: Any = rule.min_support
    divisor = denominator(bounding, max(one.support, least), max(other.support, least))
    share = count / divisor * _ROUND_UP
    one.dropped_share = max(one.dropped_share, share)
    one.dropped_count = max(one.dropped_count, count)
    other.dropped_share = max(other.dropped_share, share)
    other.dropped_count = max(other.dropped_count, count)


@inline
def _rounded_up(value: float) -> np.float32:
    nearest = np.float32(value)
    return np.int32(nearest.view(np.int32) + (nearest < value)).view(np.float32)

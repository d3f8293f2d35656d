"""Grades pairs a block at a time, so that the arithmetic runs on eight of them at once.

A grade is two buckets: of the pair's score in the global list, and of its priority in its items' lists.
What a fold knows of each item is in one record, so that a pair costs a single cache miss.

Each pair that is dropped raises its two items' error factor and error cap far enough to cover it, so the
summary's bounds stay true whatever is kept. Single precision is safe, because all of that is rounded up.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, Ids, aligned_zeros, inline, lean_kernel, part, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.bounded.priorities import Rule, first_levels, handicap, raised, scores, standing, step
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
Blocks: TypeAlias = NDArray[Any]
BLOCK_SIZE = 256
BUCKETS = 2**16
# Grades stop short of the last bucket, which is for pairs that have a place in the global list.
TOP_BUCKET = BUCKETS - 1
_BUCKETS_PER_DOUBLING = np.float32(512)
_MIDDLE_BUCKET = np.float32(BUCKETS // 2)
_HIGHEST_GRADE = np.float32(TOP_BUCKET - 1)
_FOR_EACH_ITEM = ("support", "common", "similar_step", "common_step", "similar_rank", "common_rank")
# One record of columns. With separate arrays, the compiler would fear that they overlap, and not vectorise.
_BLOCK = np.dtype(
    [
        *((name, np.float64, BLOCK_SIZE) for name in ("count", "error")),
        *((name, np.uint32, BLOCK_SIZE) for name in ("item", "partner")),
        *((name, np.uint16, BLOCK_SIZE) for name in ("score", "priority")),
        *((name, np.float32, BLOCK_SIZE) for name in ("rough_count", "rough_error", "similar")),
        *(
            (f"{whose}_{name}", np.float32, BLOCK_SIZE)
            for whose in ("own", "other")
            for name in _FOR_EACH_ITEM
        ),
    ]
)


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


def new_blocks() -> Blocks:
    """Two, so that one can be filled, and its partners' records fetched, while the other waits its turn."""
    return np.zeros(2, _BLOCK)


@inline
def fetch_ahead(table: ItemTable, upcoming: Ids, half: int, at: int) -> None:
    """For a loop over a block: ask for the records of one half of the next block's partners.

    Processors drop requests that come faster than memory can serve them, so two loops share the work.
    """
    prefetch(table, upcoming[np.uint64(half * BLOCK_SIZE // 2 + (signed(at) >> 1))])


@inline
def put(pairs: Any, at: int, item: int, partner: int, count: float, error: float) -> None:
    place = np.uint64(at)
    pairs.item[place] = item
    pairs.partner[place] = partner
    pairs.count[place] = count
    pairs.error[place] = error


@part
def grade(pairs: Any, size: int, table: ItemTable, rule: Rule, are_new: bool, upcoming: Ids) -> None:
    """Set `score` and `priority`. New pairs also raise the levels of their lists.

    `upcoming` has the next block's partners, and the first half of their records is fetched here.
    """
    for at in range(np.uint64(size)):
        pairs.own_support[at] = table[pairs.item[at]].support
        pairs.other_support[at] = table[pairs.partner[at]].support
        pairs.rough_count[at] = pairs.count[at]
        pairs.rough_error[at] = pairs.error[at]
    # With a fixed length, the compiler can tell that the columns are apart. Stale entries do no harm.
    for at in range(BLOCK_SIZE):
        _score(pairs, at, rule)
    for at in range(np.uint64(size)):
        own = table[pairs.item[at]]
        other = table[pairs.partner[at]]
        fetch_ahead(table, upcoming, 0, at)
        if are_new:
            similar = pairs.similar[at]
            # Without the test, each of a row's pairs would wait for the store of the one before.
            if (similar > own.similar_level) | (pairs.own_common[at] > own.common_level):
                own.similar_level = raised(own.similar_level, similar, pairs.own_similar_step[at])
                own.common_level = raised(own.common_level, pairs.own_common[at], pairs.own_common_step[at])
            other.similar_level = raised(other.similar_level, similar, pairs.other_similar_step[at])
            other.common_level = raised(
                other.common_level, pairs.other_common[at], pairs.other_common_step[at]
            )
        for_own = max(
            pairs.own_similar_rank[at] - own.similar_level, pairs.own_common_rank[at] - own.common_level
        )
        for_other = max(
            pairs.other_similar_rank[at] - other.similar_level,
            pairs.other_common_rank[at] - other.common_level,
        )
        pairs.priority[at] = _bucket(max(for_own, for_other))


@inline
def _score(pairs: Any, at: int, rule: Rule) -> None:
    """All that doesn't depend on the levels. A rank is a score less the list's handicap."""
    own = standing(rule, pairs.own_support[at])
    other = standing(rule, pairs.other_support[at])
    score, similar, own_common, other_common = scores(
        rule.measure, own, other, pairs.rough_count[at], pairs.rough_error[at]
    )
    pairs.score[at] = _bucket(score)
    pairs.similar[at] = similar
    pairs.own_common[at] = own_common
    pairs.own_similar_step[at] = step(own.similar_places)
    pairs.own_common_step[at] = step(own.common_places)
    pairs.own_similar_rank[at] = similar - handicap(own.similar_places)
    pairs.own_common_rank[at] = own_common - handicap(own.common_places)
    pairs.other_common[at] = other_common
    pairs.other_similar_step[at] = step(other.similar_places)
    pairs.other_common_step[at] = step(other.common_places)
    pairs.other_similar_rank[at] = similar - handicap(other.similar_places)
    pairs.other_common_rank[at] = other_common - handicap(other.common_places)


@inline
def _bucket(logarithm: Any) -> np.int32:
    """In steps of about 0.1%, so that a histogram can rank scores."""
    return np.int32(
        min(max(logarithm * _BUCKETS_PER_DOUBLING + _MIDDLE_BUCKET, np.float32(0)), _HIGHEST_GRADE)
    )

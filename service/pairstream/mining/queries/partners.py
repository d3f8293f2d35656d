"""Gathers one item's count with each of its partners, in time that depends on that item alone."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, inline, kernel, lean_kernel, signed
from pairstream.mining.counts.summary import Summary, held_tally, unheld_bound
from pairstream.mining.queries.adjacency import Adjacency, IndexedBatch, Positions

_NOT_HELD = -1.0
_BLOCK = 128


class Partners(NamedTuple):
    """A line for each item met so far. `slots` is a hash table of line numbers plus one."""

    slots: Ids
    item: Ids
    count: Floats  # type: ignore[assignment]
    error: Floats
    size: Longs


@kernel
def new_partners(most: int) -> Partners:
    slots = 4
    while slots < 2 * most:
        slots *= 2
    lines = np.empty(most, np.uint32), np.empty(most), np.empty(most)
    return Partners(np.zeros(slots, np.uint32), lines[0], lines[1], lines[2], np.zeros(1, np.int64))


@inline
def line_of(partners: Partners, item: int) -> int:
    """The item's line, which is added if it has none."""
    mask = len(partners.slots) - 1
    slot = (signed(item) * 0x9E3779B1 >> 24) & mask
    while partners.slots[slot] and partners.item[partners.slots[slot] - 1] != item:
        slot = (slot + 1) & mask
    if not partners.slots[slot]:
        line = partners.size[0]
        partners.item[line] = item
        partners.count[line] = 0.0
        partners.error[line] = _NOT_HELD
        partners.slots[slot] = partners.size[0] = line + 1
    return signed(partners.slots[slot]) - 1


@inline
def _span(positions: Positions, item: int) -> tuple[int, int]:
    last = len(positions.start) - 1
    return positions.start[min(item, last)], positions.start[min(item + 1, last)]


@lean_kernel
def _run_holding(starts: Longs, position: int, earliest: int) -> int:
    """The last run that starts at or before the position, by a galloping search from `earliest`."""
    step = 1
    while earliest + step < len(starts) and starts[earliest + step] <= position:
        earliest += step
        step *= 2
    while step > 1:
        step //= 2
        if earliest + step < len(starts) and starts[earliest + step] <= position:
            earliest += step
    return earliest


@lean_kernel
def _next(values: Ids, start: int, wanted: int) -> int:
    """Where the value next occurs, or the end. Whole blocks are compared at once."""
    while start + _BLOCK <= len(values):
        is_there = False
        for at in range(np.uint64(start), np.uint64(start + _BLOCK)):
            is_there |= values[at] == np.uint32(wanted)
        if is_there:
            break
        start += _BLOCK
    while start < len(values) and values[start] != wanted:
        start += 1
    return start


@kernel
def transactions_with(batch: IndexedBatch, item: int) -> Longs:
    start, stop = _span(batch.positions, item)
    unindexed = len(batch.bounds) - _run_holding(batch.bounds, batch.positions.covered, signed(0))
    found = np.empty(stop - start + unindexed, np.int64)
    filled = transaction = signed(0)
    for indexed in batch.positions.position[start:stop]:
        found[filled] = transaction = _run_holding(batch.bounds, signed(indexed), transaction)
        filled += 1
    position = _next(batch.items, batch.positions.covered, item)
    while position < len(batch.items):
        found[filled] = transaction = _run_holding(batch.bounds, position, transaction)
        filled += 1
        position = _next(batch.items, position + 1, item)
    return found[:filled]


@kernel
def most_in_batch(batch: IndexedBatch, item: int) -> int:
    """How many lines `add_batch` can add."""
    most = 0
    for transaction in transactions_with(batch, item):
        most += batch.bounds[transaction + 1] - batch.bounds[transaction]
    return most


@kernel
def most_partners(adjacency: Adjacency, item: int) -> int:
    """How many lines `gather` can add."""
    start, stop = _span(adjacency.as_partner, item)
    own_row = adjacency.summary.row_start[item + 1] - adjacency.summary.row_start[item]
    return int(stop - start + own_row + most_in_batch(adjacency.waiting, item))


@kernel
def add_batch(partners: Partners, batch: IndexedBatch, item: int) -> None:
    """One item's pairs are few enough to count in long transactions too. The item gets a line as well."""
    for transaction in transactions_with(batch, item):
        weight = batch.weights[transaction] if len(batch.weights) else 1.0
        for at in range(batch.bounds[transaction], batch.bounds[transaction + 1]):
            partners.count[line_of(partners, batch.items[at])] += weight


@inline
def _set_held(partners: Partners, summary: Summary, partner: int, pair: int) -> None:
    line = line_of(partners, partner)
    partners.count[line], partners.error[line] = held_tally(summary, pair)


@kernel
def gather(partners: Partners, adjacency: Adjacency, item: int) -> None:
    """Set every line to its pair with the item. After removals, a count can be below zero."""
    summary = adjacency.summary
    for line in range(partners.size[0]):
        partners.count[line] = 0.0
        partners.error[line] = _NOT_HELD
    start, stop = _span(adjacency.as_partner, item)
    row = signed(0)
    for pair in adjacency.as_partner.position[start:stop]:
        row = _run_holding(summary.row_start, signed(pair), row)
        _set_held(partners, summary, row, pair)
    for at in range(summary.row_start[item], summary.row_start[item + 1]):
        _set_held(partners, summary, summary.partner[at], at)
    add_batch(partners, adjacency.waiting, item)


@inline
def error_of(partners: Partners, summary: Summary, item: int, line: int) -> float:
    error = partners.error[line]
    return unheld_bound(summary, item, partners.item[line]) if error == _NOT_HELD else float(error)

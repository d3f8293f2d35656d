"""Gathers one item's count with each of its partners, in time that depends on that item alone."""

import numpy as np

from pairstream.common.arrays import Longs, inline, part, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.counts.summary import Summary, held_tally, unheld_bound
from pairstream.mining.queries.adjacency import Adjacency
from pairstream.mining.queries.waiting import AHEAD, STOP, IndexedBatch, in_last_block, occurrences_of
from pairstream.mining.queries.workspace import Workspace

NOT_HELD = -1.0
"""In place of a pair's error."""


@part
def gather(adjacency: Adjacency, item: int, lowest: int, row: Workspace) -> tuple[int, int]:
    """Fill the row with the item's partners from id `lowest` up, which is 0 or the item's own.

    Return how many are held or waiting, and how many there are with those that were only taken back.
    After removals, a count can be below zero. One item's pairs are few enough to count in long transactions.
    """
    summary, as_partner, waiting = adjacency
    touched = _add_up(waiting, item, lowest, False, row)
    size = signed(0)
    if item < len(as_partner.start) - 1 and not lowest:
        partner = signed(0)
        for at in range(as_partner.start[item], as_partner.start[item + 1]):
            pair = signed(as_partner.position[at])
            partner = _row_holding(summary.row_start, pair, partner)
            size = _list_held(summary, pair, partner, row, size)
    if item < len(summary.support):
        last = summary.row_start[item + 1] - 1
        for pair in range(summary.row_start[item], last + 1):
            prefetch(row.accumulator, signed(summary.partner[min(pair + AHEAD, last)]))
            size = _list_held(summary, pair, signed(summary.partner[pair]), row, size)
    known = _list_touched(row, touched, size)
    return known, take_back(waiting, item, lowest, row, known) if waiting.has_removals else known


@part
def take_back(batch: IndexedBatch, item: int, lowest: int, row: Workspace, size: int) -> int:
    """Apply the batch's removals to a row of this size, and return its new size."""
    touched = _add_up(batch, item, lowest, True, row)
    for at in range(size if touched else 0):
        row.count[at] += row.accumulator[row.partner[at]]
        row.accumulator[row.partner[at]] = 0.0
    return _list_touched(row, touched, size)


@inline
def error_or_bound(summary: Summary, item: int, partner: int, error: float) -> float:
    """A pair's error, given what `gather` left for it."""
    if error != NOT_HELD:
        return error
    return unheld_bound(summary, item, partner) if max(item, partner) < len(summary.support) else 0.0


@part
def _add_up(batch: IndexedBatch, item: int, lowest: int, removals: bool, row: Workspace) -> int:
    """Add up either the counted transactions or the removed ones, and return how many items they touch."""
    items = batch.items
    bounds = batch.bounds
    blocks = batch.blocks
    accumulator = row.accumulator
    touched = row.touched
    found = 0
    left = occurrences_of(batch, item)
    stop = signed(batch.chains[item, STOP]) if left else 0
    while left:
        start = stop - in_last_block(left)
        for at in range(start, stop):
            prefetch(bounds, signed(blocks[at]))
        for at in range(start, stop):
            prefetch(items, signed(bounds[blocks[at]]))
            prefetch(items, signed(bounds[blocks[at] + 1]) - 1)
        for at in range(stop - 1, start - 1, -1):
            transaction = blocks[at]
            weight = batch.weights[transaction] if len(batch.weights) else 1.0
            if (weight < 0) != removals:
                continue
            first = bounds[transaction]
            while items[first] < lowest:
                first += np.uint32(1)
            for place in range(first, bounds[transaction + 1]):
                partner = items[place]
                touched[np.uint64(found)] = partner
                found += accumulator[partner] == 0
                accumulator[partner] += weight
        left -= stop - start
        stop = signed(blocks[start - 1]) if left else 0
    accumulator[item] = 0.0
    return found


@inline
def _list_held(summary: Summary, pair: int, partner: int, row: Workspace, size: int) -> int:
    count, error = held_tally(summary, pair)
    row.partner[size] = partner
    row.count[size] = count + row.accumulator[partner]
    row.error[size] = error
    row.accumulator[partner] = 0.0
    return size + 1


@part
def _list_touched(row: Workspace, touched: int, size: int) -> int:
    """Append the touched items that are not yet in the row, and leave the accumulator zero."""
    for at in range(touched):
        partner = row.touched[at]
        row.partner[size] = partner
        row.count[size] = row.accumulator[partner]
        row.error[size] = NOT_HELD
        size += row.accumulator[partner] != 0
        row.accumulator[partner] = 0.0
    return size


@inline
def _row_holding(starts: Longs, position: int, earliest: int) -> int:
    """The last row that starts at or before the position, by a galloping search from `earliest`."""
    step = 1
    while earliest + step < len(starts) and starts[earliest + step] <= position:
        earliest += step
        step *= 2
    while step > 1:
        step //= 2
        if earliest + step < len(starts) and starts[earliest + step] <= position:
            earliest += step
    return earliest

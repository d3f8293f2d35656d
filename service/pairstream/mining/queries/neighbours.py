"""Ranks the items most similar to any of a few given ones.

A row holds only partners with higher ids. The rest are found by scanning the rows before it, which takes
a millisecond at the default budget and spares the consumer from building and writing a second index.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, inline, lean_kernel, signed
from pairstream.mining.counts.summary import Summary, unheld_bound
from pairstream.mining.queries.query import ELIGIBLE, STATUS, Eligibility, Lines
from pairstream.mining.queries.ranking import THRESHOLD, UNLISTED, Entry, Ranking, offer
from pairstream.mining.queries.scoring import Scoring, score, upper_bound
from pairstream.mining.recency import FADED

_SIMILARITY, _COUNT, _VIA, _LOWER, _UPPER = range(5)
_BLOCK = 128


class Waiting(NamedTuple):
    """The waiting batch, with where each transaction starts and its weight (empty if all count as 1)."""

    items: Ids
    bounds: Longs
    weights: Floats


class _Known(NamedTuple):
    """An item's count with each candidate, and one more than where the summary holds that pair, or 0.

    Line -1, the last, takes the partners that are no candidates.
    """

    item: int
    count: Floats  # type: ignore[assignment]
    held_at: Ids


def rank_neighbours(
    summary: Summary,
    waiting: Waiting,
    cart: list[int],
    eligibility: Eligibility,
    scoring: Scoring,
    ranking: Ranking,
) -> None:
    """Entries have the neighbour as `first`, and as `second` the cart item that it is closest to."""
    lines = len(eligibility.candidates)
    # One item's neighbours need no table in which to find each one's best.
    best = np.zeros((lines if len(cart) > 1 else 0, 5))
    for item in cart:
        if eligibility.table[item, STATUS]:
            known = _Known(item, np.zeros(lines + 1), np.zeros(lines + 1, np.uint32))
            _count_held(summary, eligibility.line_of, known)
            _count_waiting(waiting, eligibility.line_of, known)
            if len(cart) > 1:
                _raise_best(summary, known, eligibility, scoring, best)
            else:
                _offer_partners(summary, known, eligibility, scoring, ranking)
    if len(cart) > 1:
        own_lines = eligibility.line_of[cart]
        best[own_lines[own_lines >= 0]] = 0
        _offer_best(eligibility, best, ranking)


@lean_kernel
def _next(values: Ids, start: int, stop: int, wanted: int) -> int:
    """Where the value next occurs, or `stop`. Whole blocks are compared at once."""
    while start + _BLOCK <= stop:
        is_there = False
        for at in range(np.uint64(start), np.uint64(start + _BLOCK)):
            is_there |= values[at] == np.uint32(wanted)
        if is_there:
            break
        start += _BLOCK
    while start < stop and values[start] != wanted:
        start += 1
    return start


@lean_kernel
def _count_held(summary: Summary, line_of: Lines, known: _Known) -> None:
    item, count, held_at = known
    own_start = summary.row_start[item]
    row = 0
    pair = _next(summary.partner, signed(0), own_start, item)
    while pair < own_start:
        while summary.row_start[row + 1] <= pair:
            row += 1
        count[line_of[row]] = summary.count[pair] * summary.scale
        held_at[line_of[row]] = pair + 1
        pair = _next(summary.partner, pair + 1, own_start, item)
    for pair in range(own_start, summary.row_start[item + 1]):
        line = line_of[summary.partner[pair]]
        count[line] = summary.count[pair] * summary.scale
        held_at[line] = pair + 1


@lean_kernel
def _count_waiting(waiting: Waiting, line_of: Lines, known: _Known) -> None:
    """One item's pairs are few enough to count in long transactions too."""
    items, bounds, weights = waiting
    item, count, _ = known
    transaction = 0
    position = _next(items, signed(0), len(items), item)
    while position < len(items):
        while bounds[transaction + 1] <= position:
            transaction += 1
        weight = weights[transaction] if len(weights) else 1.0
        for at in range(np.uint64(bounds[transaction]), np.uint64(bounds[transaction + 1])):
            count[line_of[items[at]]] += weight
        position = _next(items, position + 1, len(items), item)


@inline
def _count_and_error(summary: Summary, known: _Known, line: int, partner: int) -> tuple[float, float]:
    pair = signed(known.held_at[line]) - 1
    count = known.count[line]
    error = summary.error[pair] * summary.scale if pair >= 0 else unheld_bound(summary, known.item, partner)
    return count if count >= FADED else 0.0, error if error >= FADED else 0.0


@lean_kernel
def _offer_partners(
    summary: Summary, known: _Known, eligibility: Eligibility, scoring: Scoring, ranking: Ranking
) -> None:
    item = known.item
    table = eligibility.table
    limits = ranking.limits
    for line, partner in enumerate(eligibility.candidates):
        count, error = _count_and_error(summary, known, line, partner)
        upper = upper_bound(scoring.measure, table, partner, item, count + error)
        if (upper > limits[UNLISTED] or (upper >= limits[THRESHOLD] and count > 0)) and partner != item:
            eligible = count > 0 and min(table[item, STATUS], table[partner, STATUS]) == ELIGIBLE
            offer(ranking, score(scoring, table, partner, item, count, error), eligible)


@lean_kernel
def _raise_best(
    summary: Summary, known: _Known, eligibility: Eligibility, scoring: Scoring, best: Floats
) -> None:
    item = known.item
    table = eligibility.table
    for line, partner in enumerate(eligibility.candidates):
        count, error = _count_and_error(summary, known, line, partner)
        entry = score(scoring, table, partner, item, count, error)
        best[line, _UPPER] = max(best[line, _UPPER], entry.upper)
        if count and table[item, STATUS] == ELIGIBLE:
            best[line, _LOWER] = max(best[line, _LOWER], entry.lower)
            if (entry.similarity, count) > (best[line, _SIMILARITY], best[line, _COUNT]):
                best[line, _SIMILARITY] = entry.similarity
                best[line, _COUNT] = count
                best[line, _VIA] = item


@lean_kernel
def _offer_best(eligibility: Eligibility, best: Floats, ranking: Ranking) -> None:
    for line, item in enumerate(eligibility.candidates):
        if best[line, _UPPER]:
            estimate = best[line, _SIMILARITY]
            count = best[line, _COUNT]
            via = best[line, _VIA]
            entry = Entry(estimate, count, float(item), via, best[line, _LOWER], best[line, _UPPER])
            offer(ranking, entry, count > 0 and eligibility.table[item, STATUS] == ELIGIBLE)

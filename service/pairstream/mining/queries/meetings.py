"""Bounds what the waiting batch adds to an item's similarities, in one quick pass and without its pairs.

An item can have met one partner in all of its transactions, but seldom has. So the items are cut into lanes
by support, with an equal share of the occurrences each, and each item counts its meetings with every lane.
That is one row of a count-min sketch, and a whole transaction is added to it with one vector sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, Ids, Longs, aligned_zeros, lean_kernel, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.measures import denominator
from pairstream.mining.queries.support_classes import CLASSES, class_of
from pairstream.mining.queries.waiting import AHEAD, LISTED, IndexedBatch

_LANES = 64
_FULL = 2**16 - 1
# Their counters take 8 MB.
_MOST_ITEMS = 2**16
# A ceiling that the batch raises by less is good enough as it is.
_LEAST_SHARE = 0.1


class _Sketch(NamedTuple):
    """Item i is in lane `places[i] % _LANES`. Its counters are line `places[i] // _LANES`, if not 0."""

    places: Ids
    meetings: NDArray[np.uint16]
    least_support: Floats
    most_occurrences: Floats
    """Like `least_support`, it is of any one item in a lane."""


def rises(waiting: IndexedBatch, support: Floats, measure: int, min_support: float) -> tuple[Longs, Floats]:
    """The items that owe much of their support to the batch, and the most that it raises their ceilings."""
    occurrences = waiting.chains[:, LISTED]
    eligible = np.flatnonzero(support[: len(occurrences)] >= min_support)
    items = eligible[occurrences[eligible] > _LEAST_SHARE * support[eligible]][:_MOST_ITEMS]
    found = np.zeros(len(items))
    if len(items):
        places = np.zeros(len(occurrences), np.uint32)
        places[items] = _LANES * np.arange(1, len(items) + 1)
        meetings = aligned_zeros((len(items) + 1) * _LANES, np.uint16).reshape(-1, _LANES)
        sketch = _Sketch(places, meetings, np.full(_LANES, np.inf), np.zeros(_LANES))
        _assign_lanes(sketch, waiting, support, np.zeros(CLASSES + 1, np.int64))
        _count_meetings(sketch, waiting, np.zeros(_LANES, np.uint32))
        _bound_rises(sketch, waiting, support, measure, items, found)
    return items, found


@lean_kernel
def _assign_lanes(sketch: _Sketch, waiting: IndexedBatch, support: Floats, before: Longs) -> None:
    """A counting sort by class of support. `before` is zero, and gets the occurrences before each class."""
    for item in range(len(sketch.places)):
        before[class_of(support[item]) + 1] += waiting.chains[item, LISTED]
    for at in range(CLASSES):
        before[at + 1] += before[at]
    lanes_each = _LANES / (len(waiting.items) + 1)
    for item in range(len(sketch.places)):
        occurrences = waiting.chains[item, LISTED]
        if occurrences:
            its_class = class_of(support[item])
            lane = np.uint32((before[its_class] + occurrences / 2) * lanes_each)
            before[its_class] += occurrences
            sketch.places[item] += lane
            sketch.least_support[lane] = min(sketch.least_support[lane], support[item])
            sketch.most_occurrences[lane] = max(sketch.most_occurrences[lane], occurrences)


@lean_kernel
def _count_meetings(sketch: _Sketch, waiting: IndexedBatch, present: Ids) -> None:
    """No transaction weighs more than 1, and one that is taken back may count as if it weren't."""
    items = waiting.items
    places = sketch.places
    meetings = sketch.meetings
    last = np.uint64(len(items) - 1)
    for transaction in range(waiting.size):
        start, stop = np.uint64(waiting.bounds[transaction]), np.uint64(waiting.bounds[transaction + 1])
        for at in range(start, stop):
            prefetch(places, items[min(at + np.uint64(4 * AHEAD), last)])
            present[places[items[at]] % _LANES] += 1
        for at in range(start, stop):
            soon = signed(places[items[min(at + np.uint64(AHEAD), last)]]) & -_LANES
            prefetch(meetings, soon)
            prefetch(meetings, soon + _LANES // 2)
            line = places[items[at]] // _LANES
            own_lane = np.uint32(places[items[at]] % _LANES)
            if not line:
                continue
            for lane in range(_LANES):
                others = np.uint32(present[lane] - np.uint32(np.uint32(lane) == own_lane))
                meetings[line, lane] = min(np.uint32(meetings[line, lane] + others), np.uint32(_FULL))
        for lane in range(_LANES):
            present[lane] = 0


@lean_kernel
def _bound_rises(
    sketch: _Sketch, waiting: IndexedBatch, support: Floats, measure: int, items: Longs, found: Floats
) -> None:
    for index, item in enumerate(items):
        own = support[item]
        best = 0.0
        for lane in range(_LANES):
            met = sketch.meetings[index + 1, lane]
            most = min(
                waiting.chains[item, LISTED], sketch.most_occurrences[lane], met if met < _FULL else np.inf
            )
            if most > best * own:
                best = max(best, most / denominator(measure, own, max(own, sketch.least_support[lane])))
        found[index] = best

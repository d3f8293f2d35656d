"""Remembers, in fixed memory, how often forgotten items can have occurred.

An item that returns starts with that figure as error on its support. Without it, two items that came back
together would look as if they had never been apart.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs, Tree, kernel, saved_array
from pairstream.common.hashing import hash_text
from pairstream.mining import recency
from pairstream.mining.items.names import Names
from pairstream.mining.settings import MiningSettings

_FEWEST_BUCKETS = 2**12
_MOST_BUCKETS = 2**22


class Uncounted(NamedTuple):
    """What forgetting items has cost, weighted as of `time`.

    Known item i occurred at most `support_error[i]` times before it was last admitted, and an unknown item
    at most `unknown_support` times. The array is empty until something has been forgotten.
    """

    support_error: Floats
    unknown_support: float
    time: int

    def state(self) -> Tree:
        return {
            "support_slack": self.support_error,
            "unknown_support": self.unknown_support,
            "time": self.time,
        }

    @staticmethod
    def unchecked(state: Tree) -> "Uncounted":
        return Uncounted(state["support_slack"], state["unknown_support"], state["time"])


@dataclass
class _Sketch:
    """Items forgotten from `opened` to `time`. `error` covers the first ids; later ones read their bucket."""

    opened: int
    time: int
    buckets: Floats
    error: Floats

    def state(self) -> Tree:
        return {"opened": self.opened, "time": self.time, "buckets": self.buckets, "slack": self.error}

    def error_of(self, names: Names) -> Floats:
        if names.size > len(self.error):
            admitted = self.buckets[_buckets_of(names.since(len(self.error)), len(self.buckets))]
            self.error = np.concatenate((self.error, admitted))
        return self.error


class Forgotten:
    """A window opens a new sketch every window's length, so that old losses expire with the data."""

    def __init__(self, settings: MiningSettings) -> None:
        self._settings = settings
        self._sketches: list[_Sketch] = []
        self.items = 0

    def record(self, names: Names, support: Floats, forget: Flags, now: int) -> None:
        window_ms = self._settings.pane_ms * self._settings.window_panes
        if not self._sketches or (window_ms and now - self._sketches[-1].opened > window_ms):
            buckets = min(max(2 * self._settings.max_items, _FEWEST_BUCKETS), _MOST_BUCKETS)
            self._sketches.append(_Sketch(now, now, np.zeros(buckets), np.empty(0)))
        sketch = self._sketches[-1]
        fade = recency.fade(self._settings, sketch.time, now)
        sketch.error = sketch.error_of(names) * fade
        sketch.buckets = sketch.buckets * fade
        sketch.time = now
        hit = _buckets_of(names.select(forget), len(sketch.buckets))
        np.maximum.at(sketch.buckets, hit, support[forget] + sketch.error[forget])
        self.items += len(hit)

    def keep(self, names: Names, keep: Flags) -> None:
        for sketch in self._sketches:
            sketch.error = sketch.error_of(names)[keep]

    def advance(self, now: int) -> None:
        start = recency.window_start(self._settings, now)
        self._sketches = [
            sketch
            for sketch in self._sketches
            if sketch.time >= start
            and sketch.buckets.max() * recency.fade(self._settings, sketch.time, now) >= recency.FADED
        ]

    def uncounted(self, names: Names) -> Uncounted:
        if not self._sketches:
            return Uncounted(np.empty(0), 0.0, 0)
        return Uncounted(
            np.sum([sketch.error_of(names) for sketch in self._sketches], axis=0),
            sum(float(sketch.buckets.max()) for sketch in self._sketches),
            self._sketches[-1].time,
        )

    def state(self) -> Tree:
        return {"items": self.items, "ledgers": [sketch.state() for sketch in self._sketches]}

    def restore(self, state: Tree, items: int, now: int) -> None:
        self.items = int(state["items"])
        self._sketches = [
            _Sketch(
                int(sketch["opened"]),
                int(sketch["time"]),
                saved_array(sketch["buckets"], np.float64),
                saved_array(sketch["slack"], np.float64),
            )
            for sketch in state["ledgers"]
        ]
        if any(len(sketch.error) > items or not len(sketch.buckets) for sketch in self._sketches):
            raise ValueError("the record of forgotten items doesn't match the names")
        recency.check_saved_times(self._settings, [sketch.time for sketch in self._sketches], now)


@kernel
def _buckets_of(names: Names, buckets: int) -> Longs:
    chosen = np.empty(len(names.bounds) - 1, np.int64)
    for item in range(len(chosen)):
        hashed = hash_text(names.text, names.bounds[item], names.bounds[item + 1], np.uint64(0))
        chosen[item] = hashed % np.uint64(buckets)
    return chosen

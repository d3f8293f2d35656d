"""Tells a backlog, in which results are published seldom, from a moment's lag, in which they must not be."""

import math
import time
from collections.abc import Callable

_LEAST_MESSAGES = 200_000
_LEAST_SECONDS = 3.0
_DRAINED_MESSAGES = 20_000


class Backlog:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        # Whatever waits at a start has waited long enough.
        self._kept_up_at = -math.inf
        self.is_draining = False
        """Whether there has been a backlog, and more than a moment's reading is left of it."""

    def lasts(self, lags: list[int | None]) -> bool:
        """Call it after each batch, with each partition's lag where that is known."""
        known = [lag for lag in lags if lag is not None]
        if sum(known) > _LEAST_MESSAGES:
            lasts = self._clock() - self._kept_up_at > _LEAST_SECONDS
            self.is_draining |= lasts
            return lasts
        if known:
            self._kept_up_at = self._clock()
            self.is_draining &= sum(known) > _DRAINED_MESSAGES
        return False

"""Clocks that a test moves, so that it needn't wait."""

import time

from pairstream.common.clock import Clock


class StillClock(Clock):
    """It moves only with `seconds`, and when it is waited for. Its date is wrong by `date_ahead` seconds."""

    def __init__(self):
        self.seconds = 0.0
        self.date_ahead = 0.0

    def monotonic(self):
        return self.seconds

    def time(self):
        return time.time() + self.date_ahead

    def wait(self, seconds, stop=None):
        self.seconds += max(seconds, 0)
        return stop is not None and stop.is_set()


class FastClock(Clock):
    """Its spans pass `speed` times as fast as real ones, while its date stays true."""

    def __init__(self, speed):
        self._speed = speed

    def monotonic(self):
        return super().monotonic() * self._speed

    def wait(self, seconds, stop=None):
        return super().wait(seconds / self._speed, stop)

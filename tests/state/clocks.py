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

"""The time, and waiting for it. Whatever depends on either is given a clock, so that a test can move it."""

import threading
import time
from datetime import UTC, datetime


class Clock:
    def monotonic(self) -> float:
        """Seconds that never go back. Only their differences mean anything."""
        return time.monotonic()

    def time(self) -> float:
        """Seconds since 1970."""
        return time.time()

    def now(self) -> datetime:
        return datetime.fromtimestamp(self.time(), UTC)

    def wait(self, seconds: float, stop: threading.Event | None = None) -> bool:
        """Let this long pass, unless `stop` is set first. Return whether it is."""
        return (stop or threading.Event()).wait(max(seconds, 0))


REAL_CLOCK = Clock()

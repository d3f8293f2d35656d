"""Keeps the output within its share of the processor and its rate, and ends it soon after the consumer."""

import threading
import time

_PROCESSOR_SHARE = 0.25
_LAST_WORK_SECONDS = 4.0


class StoppedError(Exception):
    """The time for last messages is over."""


class Pace:
    def __init__(self, rate: int, stop: threading.Event) -> None:
        self.rate = rate
        self._stop = stop
        self._deadline: float | None = None
        self._may_send_at = 0.0
        self._rested_at = time.monotonic()
        self._processor_seconds = time.thread_time()

    @property
    def is_stopping(self) -> bool:
        return self._stop.is_set()

    def check(self) -> None:
        if self.is_stopping:
            self._deadline = self._deadline or time.monotonic() + _LAST_WORK_SECONDS
            if time.monotonic() > self._deadline:
                raise StoppedError

    def idle(self, seconds: float) -> None:
        """Wait for something that is not worth holding up a stop."""
        if self._stop.wait(seconds):
            raise StoppedError

    def rest(self, at_least: float = 0.0) -> None:
        """Wait in proportion to the work since the last rest. Python threads take turns with the counting."""
        spent = time.thread_time() - self._processor_seconds
        self._stop.wait(max(self._rested_at + spent / _PROCESSOR_SHARE - time.monotonic(), at_least))
        self._rested_at = time.monotonic()
        self._processor_seconds = time.thread_time()
        self.check()

    def admit(self, messages: int) -> None:
        """Wait until the messages before these have had their time. A pause earns no credit."""
        time.sleep(max(self._may_send_at - time.monotonic(), 0))
        self.check()
        self._may_send_at = time.monotonic() + messages / self.rate

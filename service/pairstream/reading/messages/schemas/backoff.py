"""When to ask a failing registry again."""

import random
import time
from email.utils import mktime_tz, parsedate_tz

FIRST_WAIT_SECONDS = 0.25
LONGEST_WAIT_SECONDS = 15.0
# A wrong header or clock must not stop the counting for days.
LONGEST_RETRY_AFTER_SECONDS = 600.0


class Backoff:
    """Never sleeps: the caller's loop has heartbeats to send meanwhile."""

    def __init__(self) -> None:
        self._wait = 0.0
        self._next_try = 0.0

    def is_waiting(self) -> bool:
        return time.monotonic() < self._next_try

    def note_success(self) -> None:
        self._wait = 0.0

    def note_failure(self, retry_after: str | None) -> None:
        """`retry_after` is the HTTP header, if the answer had one."""
        self._wait = min(2 * self._wait or FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS)
        # Workers that failed together shouldn't come back together.
        jittered = self._wait * random.uniform(0.8, 1.0)
        asked = min(_seconds(retry_after or ""), LONGEST_RETRY_AFTER_SECONDS)
        self._next_try = time.monotonic() + max(jittered, asked)


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        date = parsedate_tz(retry_after)
        return 0.0 if date is None else mktime_tz(date) - time.time()
    except (ValueError, OverflowError):
        return 0.0

"""What is wrong at present, by kind. Each is logged when it starts and ends, and seldom in between."""

import logging
import threading

from pairstream.common.clock import Clock
from pairstream.state.status import ProblemKind

log = logging.getLogger(__name__)

BLOCKING: tuple[ProblemKind, ...] = ("kafka", "registry", "dead_letters", "orders", "commit")
"""The kinds under which nothing is counted."""

_REPEAT_SECONDS = 30


class Problems:
    """Any thread may use it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._messages: dict[str, str] = {}
        self._logged_at: dict[str, float] = {}
        self._lock = threading.Lock()

    @property
    def current(self) -> dict[str, str]:
        with self._lock:
            return dict(self._messages)

    @property
    def hold_up_reading(self) -> bool:
        return not self.current.keys().isdisjoint(BLOCKING)

    def report(self, kind: ProblemKind, message: str | None) -> None:
        """None says that the problem is over."""
        now = self._clock.monotonic()
        with self._lock:
            known = self._messages.get(kind)
            if message is None:
                if self._messages.pop(kind, None) is not None:
                    log.info("The problem with %s is over", kind.replace("_", " "))
                return
            self._messages[kind] = message
            is_news = known is None or (message != known and now - self._logged_at[kind] > _REPEAT_SECONDS)
            # A fatal problem is the command's last line.
            if is_news and kind != "fatal":
                log.warning("%s", message)
            if is_news:
                self._logged_at[kind] = now

"""What is wrong at present, by concern. Each is logged when it starts and ends, and seldom in between."""

import logging
import time

from pairstream.state.status import Concern

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 30


class Problems:
    def __init__(self) -> None:
        self.current: dict[Concern, str] = {}
        self._logged_at: dict[Concern, float] = {}

    def report(self, concern: Concern, message: str | None) -> None:
        """None says that the concern is over."""
        now = time.monotonic()
        if message is None:
            if self.current.pop(concern, None) is not None:
                log.info("The problem with %s is over", concern.replace("_", " "))
            return
        if concern not in self.current or (
            message != self.current[concern] and now - self._logged_at[concern] > _REPEAT_SECONDS
        ):
            log.warning("%s", message)
            self._logged_at[concern] = now
        self.current[concern] = message

    @property
    def hold_up_reading(self) -> bool:
        return any(concern in self.current for concern in ("kafka", "registry", "dead_letters"))

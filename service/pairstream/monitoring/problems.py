"""What is wrong at present, by kind. Each is logged when it starts and ends, and seldom in between."""

import logging
import time

from pairstream.state.status import ProblemKind

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 30


class Problems:
    def __init__(self) -> None:
        self.current: dict[str, str] = {}
        self._logged_at: dict[ProblemKind, float] = {}

    def report(self, kind: ProblemKind, message: str | None) -> None:
        """None says that the problem is over."""
        now = time.monotonic()
        if message is None:
            if self.current.pop(kind, None) is not None:
                log.info("The problem with %s is over", kind.replace("_", " "))
            return
        if kind not in self.current or (
            message != self.current[kind] and now - self._logged_at[kind] > _REPEAT_SECONDS
        ):
            log.warning("%s", message)
            self._logged_at[kind] = now
        self.current[kind] = message

    @property
    def hold_up_reading(self) -> bool:
        return any(kind in self.current for kind in ("kafka", "registry", "dead_letters"))

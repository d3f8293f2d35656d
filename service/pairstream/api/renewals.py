"""Derives a large catalogue's links anew in the background, while requests go on with the last ones."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

from pairstream.process.runtime import yield_to_requests

log = logging.getLogger(__name__)

# A backlog outdates links faster than they are derived, and they must leave it most of the processor.
_REST_PER_SECOND_OF_WORK = 9


class Renewals:
    def __init__(self, stop: threading.Event) -> None:
        self.done = 0
        self._stop = stop
        self._wanted: dict[Hashable, Callable[[], object]] = {}
        self._lock = threading.Lock()
        self._is_working = False

    def ask(self, key: Hashable, renew: Callable[[], object]) -> None:
        """It takes the place of any that waits under the same key."""
        with self._lock:
            self._wanted[key] = renew
            if not self._is_working:
                self._is_working = True
                threading.Thread(target=self._work, name="links", daemon=True).start()

    def _work(self) -> None:
        yield_to_requests()
        while (key := self._next()) is not None:
            started = time.thread_time()
            try:
                self._wanted[key]()
            except Exception:
                log.exception("Can't derive the catalogue's links. The last ones stay in force")
            with self._lock:
                del self._wanted[key]
            self.done += 1
            if self._stop.wait(_REST_PER_SECOND_OF_WORK * (time.thread_time() - started)):
                return

    def _next(self) -> Hashable | None:
        with self._lock:
            self._is_working = bool(self._wanted)
            return next(iter(self._wanted), None)

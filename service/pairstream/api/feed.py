"""Follows the state folder in the background, so that a request finds its answer ready."""

import contextlib
import logging
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from pairstream.errors import PairstreamError
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.view import View
from pairstream.process.runtime import tune_runtime
from pairstream.state.heartbeat import Heartbeat, read_heartbeat
from pairstream.state.results import ResultsMark, ResultsReader
from pairstream.state.status import ProcessStatus
from pairstream.warm_up import compile_notice, warm_up_queries

log = logging.getLogger(__name__)

STALE_AFTER_SECONDS = 10.0
_SHORTEST_PAUSE = 0.1
_TRICKLE_MESSAGES = 2000
_FIRST_LOAD_SECONDS = 60.0


class Served(NamedTuple):
    """A report and the results that go with it. `trouble` says why they aren't current, if they aren't."""

    report: Heartbeat | None
    answering: Answering | None
    trouble: str | None


class Feed:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir, self._reader = state_dir, ResultsReader(state_dir)
        self._loaded: tuple[Heartbeat | None, ResultsMark | None, View | None] = (None, None, None)
        self._failure: str | None = None
        self._heard: tuple[Heartbeat | None, float] = (None, 0.0)
        self._listening, self._listened_at = threading.Lock(), 0.0
        self._has_tried, self._stop = threading.Event(), threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._follow, name="feed", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def served(self, *, wait: bool = True) -> Served:
        """With `wait`, results that are on disk but not yet loaded at start-up are waited for."""
        # A long refresh must not pass for a silent consumer.
        if time.monotonic() - self._listened_at > 1:
            self._listen()
        if wait and (heard := self._heard[0]) and heard.results:
            self._has_tried.wait(_FIRST_LOAD_SECONDS)
        report, _, view = self._loaded
        trouble = self._trouble(report, view)
        if report is None or view is None:
            return Served(report or self._heard[0], None, trouble)
        updated_at = report.updated_at or report.written_at
        return Served(report, Answering(view, updated_at, bool(trouble), _why_none(report.status)), trouble)

    def _trouble(self, report: Heartbeat | None, view: View | None) -> str | None:
        heard, heard_at = self._heard
        if heard is None:
            return "No consumer has reported yet. Start `pairstream consume` with the same --state-dir."
        status, silence = heard.status, time.monotonic() - heard_at
        if status.phase in ("stopped", "failed"):
            return "The consumer has stopped." if status.phase == "stopped" else "The consumer has failed."
        if silence > STALE_AFTER_SECONDS:
            doing = ", and was starting then" if status.phase == "starting" else ""
            return f"The consumer has not reported for {silence:.0f} s{doing}."
        if status.phase == "starting":
            return "The consumer is starting."
        if "results" in status.problems:
            return "The consumer can't publish its results."
        if self._failure:
            return "The sidecar can't read the consumer's results; its log says why."
        is_loaded = view is not None and report is not None and report.status.phase in ("running", "waiting")
        return None if is_loaded else "The sidecar is loading the results."

    def _listen(self) -> Heartbeat | None:
        with self._listening:
            latest, known, now = read_heartbeat(self._state_dir), self._heard[0], time.monotonic()
            if latest and (known is None or latest.follows(known)):
                # A report that appears while we watch is new, whatever the two clocks say.
                age = max((datetime.now(UTC) - latest.written_at).total_seconds(), 0)
                self._heard = latest, now - (min(age, now - self._listened_at) if known else age)
            self._listened_at = now
            return self._heard[0]

    def _follow(self) -> None:
        # Whatever stops the warm-up will stop a refresh too, which reports it.
        with compile_notice(), contextlib.suppress(Exception):
            warm_up_queries()
        tune_runtime()
        misses = 0
        while True:
            started, messages = time.monotonic(), self._messages_loaded()
            try:
                self._refresh()
                misses, self._failure = 0, None
            except Exception as error:
                # Once is ordinary: the consumer has just replaced the files that its report named.
                misses += 1
                if misses == 5:
                    self._failure = str(error)
                    expected = isinstance(error, OSError | PairstreamError)
                    log.error(
                        "Can't read the results in %s: %s", self._state_dir, error, exc_info=not expected
                    )
            if not 0 < misses < 5:
                self._has_tried.set()
            if self._stop.wait(_pause(time.monotonic() - started, self._messages_loaded() - messages)):
                return

    def _messages_loaded(self) -> int:
        report = self._loaded[0]
        return report.status.tally.messages if report else 0

    def _refresh(self) -> None:
        report, (_, mark, view) = self._listen(), self._loaded
        if report is None:
            return
        if report.results and report.results != mark:
            mark, view = report.results, View(self._reader.read(report.results), view)
            view.prepare()
        self._loaded = report, mark, view


def _why_none(status: ProcessStatus) -> str:
    if status.open_groups:
        return f"Groups wait for --group-gap to pass, and {status.open_groups:,} are open."
    if skipped := status.tally.skipped:
        return f"Messages were skipped, most as {max(skipped, key=skipped.__getitem__)}: see /status."
    return "/status says what holds up the consumer." if status.phase == "waiting" else ""


def _pause(spent: float, new_messages: int) -> float:
    """A refresh of a large state has a high fixed cost, which a trickle of messages shouldn't pay often."""
    wanted = min(6 * spent, 0.9) if 0 < new_messages < _TRICKLE_MESSAGES else min(spent / 2, 0.2)
    return max(wanted, _SHORTEST_PAUSE)

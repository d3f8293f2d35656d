"""Decides when the sidecar hears from the consumer. Results and status always go out together."""

import copy
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from pairstream.common.clock import Clock
from pairstream.mining.core import CoreMiner
from pairstream.mining.counts.snapshot import Arrivals, Snapshot
from pairstream.monitoring.problems import Problems
from pairstream.state.heartbeat import HeartbeatWriter
from pairstream.state.results import ResultsMark, ResultsWriter
from pairstream.state.status import ProcessStatus

_BACKLOG_MESSAGES = 200_000
_BACKLOG_SECONDS = 3.0
_DRAINED_MESSAGES = 20_000
_HEARTBEAT_SECONDS = 1.0
_SHORTEST_PAUSE = 0.15
# With a backlog, answers are behind whatever is published, and the time is better spent catching up.
_BACKLOG_PAUSE = 3.0
# A fold that is over this soon isn't worth a provisional result.
_BRIEF_FOLD = 0.1
# Where publishing would have to wait for a fold, it is better to read on until that is over, or until
# reading would have to wait too.
_FOLD_PATIENCE = 1.5


class Backlog:
    """Tells a backlog, in which results are published seldom, from a moment's lag."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        # Whatever waits at a start has waited long enough.
        self._kept_up_at = -math.inf
        self.is_draining = False
        """Whether there has been a backlog, and more than a moment's reading is left of it."""
        self.has_just_ended = False
        self._is_unfinished = False
        """Whether there has been a backlog, and the lag has not been 0 since."""

    def lasts(self, lags: list[int | None]) -> bool:
        """Call it after each batch, with each partition's lag where that is known."""
        known = [lag for lag in lags if lag is not None]
        self.has_just_ended = self._is_unfinished and bool(known) and not any(known)
        self._is_unfinished = (self._is_unfinished or self.is_draining) and not self.has_just_ended
        if sum(known) > _BACKLOG_MESSAGES:
            lasts = self._clock() - self._kept_up_at > _BACKLOG_SECONDS
            self.is_draining |= lasts
            return lasts
        if known:
            self._kept_up_at = self._clock()
            self.is_draining &= sum(known) > _DRAINED_MESSAGES
        return False


class Publisher:
    def __init__(self, state_dir: Path, problems: Problems, clock: Clock) -> None:
        self._clock = clock
        self._state_dir = state_dir
        self._problems = problems
        self._heartbeats = HeartbeatWriter(state_dir, clock)
        self._results = ResultsWriter(state_dir)
        # The sidecar goes on serving the last consumer's results until there are new ones.
        previous = self._heartbeats.previous
        self._mark, self._updated_at = (previous.results, previous.updated_at) if previous else (None, None)
        self._published_at = 0.0
        self._publish_by = math.inf
        self._pause = _SHORTEST_PAUSE
        self._has_news = self._has_new_status = True
        self._is_provisional = False
        """The results went out during a fold. They must be replaced, or answers would depend on timing."""
        self._is_unwritten = False
        self._mark_on_disk = self._mark
        self._bases_kept: set[str] = set()
        self._heartbeat_failure: OSError | None = None
        self._background = ThreadPoolExecutor(1, "publish")
        self._writing: Future[None] | None = None
        """Until it is done, nothing else here writes."""

    def note_change(self) -> None:
        self._has_news = True

    def note_status_change(self) -> None:
        self._has_new_status = True

    def hurry(self) -> None:
        """Skip the pause before the next publishing."""
        self._published_at = -math.inf

    def publish_if_due(
        self,
        status: Callable[[], ProcessStatus],
        miner: CoreMiner,
        has_backlog: bool,
        is_draining: bool = False,
    ) -> None:
        """For the reading loop, which it holds up neither for a new base nor, as a rule, for a fold."""
        if self._writing is not None and not self._writing.done():
            return
        self._finish_writing()
        is_folding = miner.is_folding
        is_new = self._lacks_results(is_folding) or self._has_new_status
        pause = _BACKLOG_PAUSE if has_backlog else self._pause if is_new else _HEARTBEAT_SECONDS
        now = self._clock.monotonic()
        overdue = now - self._published_at - pause
        if overdue < (_BRIEF_FOLD if is_folding and not self._is_provisional else 0):
            return
        self._is_unwritten |= self._results.has_lost_files()
        if not self._lacks_results(is_folding):
            self._write(self._taken(status, None), None)
            return
        self._publish_by = min(self._publish_by, now + _FOLD_PATIENCE)
        # Reading is about to wait for this fold anyway, and the next fold's arrivals will need its summary.
        can_wait = miner.will_fold_soon
        # Until a backlog is all read, the sidecar is spared holding two batches.
        arrivals = miner.arrivals() if is_folding and not (is_draining or can_wait) else None
        if arrivals is not None and self._results.can_append(arrivals):
            self._write(self._taken(status, arrivals), arrivals)
        elif not is_folding or now >= self._publish_by or can_wait:
            snapshot = miner.snapshot()
            report = self._taken(status, snapshot)
            if self._results.can_append(snapshot.arrivals):
                self._write(report, snapshot)
            else:
                self._writing = self._background.submit(self._write, copy.deepcopy(report), snapshot)

    def publish(self, status: Callable[[], ProcessStatus], snapshot: Callable[[], Snapshot] | None) -> None:
        """Without `snapshot`, only the status changes. A failure is reported, and tried again next time."""
        self._finish_writing()
        self._is_unwritten |= self._results.has_lost_files()
        results = snapshot() if snapshot and self._lacks_results(False) else None
        self._write(self._taken(status, results), results)

    def close(self) -> None:
        self._background.shutdown()
        self._heartbeats.close()

    def _lacks_results(self, is_folding: bool) -> bool:
        return self._has_news or self._is_unwritten or (self._is_provisional and not is_folding)

    def _finish_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing is not None:
            writing.result()

    def _taken(
        self, status: Callable[[], ProcessStatus], results: Snapshot | Arrivals | None
    ) -> ProcessStatus:
        """The status that goes with the results. Whatever changes from here on is news."""
        self._published_at = self._clock.monotonic()
        self._has_new_status = False
        if results is not None:
            self._publish_by = math.inf
            self._has_news = False
            self._is_provisional = isinstance(results, Arrivals)
        return status()

    def _write(self, status: ProcessStatus, results: Snapshot | Arrivals | None) -> None:
        failure = None if results is None else self._write_results(results)
        self._report(failure or self._heartbeat_failure)
        status = replace(status, problems=self._problems.current)
        self._heartbeat_failure = self._write_heartbeat(status, self._mark)
        self._pause = _BACKLOG_PAUSE if failure else _SHORTEST_PAUSE

    def _write_heartbeat(self, status: ProcessStatus, mark: ResultsMark | None) -> OSError | None:
        failure = None
        try:
            self._heartbeats.write(status, mark, self._updated_at)
            self._mark_on_disk = mark
        except OSError as error:
            failure = error
        if (bases := {one.base for one in (mark, self._mark_on_disk) if one}) != self._bases_kept:
            self._bases_kept = bases
            self._results.remove_all_but(bases)
        return failure

    def _write_results(self, results: Snapshot | Arrivals) -> OSError | None:
        self._is_unwritten = True
        try:
            self._mark = self._results.write(results)
        except OSError as error:
            return error
        self._updated_at = self._clock.now()
        self._is_unwritten = False
        return None

    def _report(self, error: OSError | None) -> None:
        message = None if error is None else f"Can't publish results in {self._state_dir}: {error.strerror}"
        self._problems.report("results", message)

"""Decides when the sidecar hears from the consumer. Results and status always go out together."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from pairstream.mining.counts.snapshot import Snapshot
from pairstream.monitoring.problems import Problems
from pairstream.state.heartbeat import HeartbeatWriter
from pairstream.state.results import ResultsMark, ResultsWriter
from pairstream.state.status import ProcessStatus

_HEARTBEAT_SECONDS = 1.0
_SHORTEST_PAUSE = 0.15
_LONGEST_PAUSE = 0.5
_PAUSE_PER_SECOND_SPENT = 8
# With a backlog, answers are behind whatever is published, and the time is better spent catching up.
_BACKLOG_PAUSE = 3.0
# Publishing waits for a fold, so it is better to read on until that is over.
_FOLD_PATIENCE = 1.5


class Publisher:
    def __init__(self, state_dir: Path, problems: Problems) -> None:
        self._state_dir = state_dir
        self._problems = problems
        self._heartbeats = HeartbeatWriter(state_dir)
        self._results = ResultsWriter(state_dir)
        # The sidecar goes on serving the last consumer's results until there are new ones.
        previous = self._heartbeats.previous
        self._mark, self._updated_at = (previous.results, previous.updated_at) if previous else (None, None)
        self._published_at = 0.0
        self._pause = _SHORTEST_PAUSE
        self._has_news = self._has_new_status = True
        self._mark_on_disk = self._mark
        self._bases_kept: set[str] = set()
        self._heartbeat_failure: OSError | None = None

    def note_change(self) -> None:
        self._has_news = True

    def note_status_change(self) -> None:
        self._has_new_status = True

    def is_due(self, has_backlog: bool, is_folding: bool) -> bool:
        is_new = self._has_news or self._has_new_status
        pause = _BACKLOG_PAUSE if has_backlog else self._pause if is_new else _HEARTBEAT_SECONDS
        pause += _FOLD_PATIENCE if is_folding else 0
        return time.monotonic() - self._published_at >= pause

    def publish(self, status: Callable[[], ProcessStatus], snapshot: Callable[[], Snapshot] | None) -> None:
        """Without `snapshot`, only the status changes. A failure is reported, and tried again next time."""
        started = time.monotonic()
        self._has_news |= self._results.has_lost_files()
        failure = self._write_results(snapshot) if snapshot and self._has_news else None
        self._report(failure or self._heartbeat_failure)
        self._heartbeat_failure = self._write_heartbeat(status(), self._mark)
        self._published_at = time.monotonic()
        self._has_new_status = False
        pause = (self._published_at - started) * _PAUSE_PER_SECOND_SPENT
        self._pause = _BACKLOG_PAUSE if failure else min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def close(self) -> None:
        self._heartbeats.close()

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

    def _write_results(self, snapshot: Callable[[], Snapshot]) -> OSError | None:
        try:
            self._mark = self._results.write(snapshot())
        except OSError as error:
            return error
        self._updated_at = datetime.now(UTC)
        self._has_news = False
        return None

    def _report(self, error: OSError | None) -> None:
        message = None if error is None else f"Can't publish results in {self._state_dir}: {error.strerror}"
        self._problems.report("results", message)

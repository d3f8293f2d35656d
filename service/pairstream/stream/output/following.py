"""Follows the state folder as the sidecar does, so that the output needs nothing from the counting thread."""

import time
from pathlib import Path

from pairstream.catalogue.store import StoreReader
from pairstream.errors import PairstreamError
from pairstream.mining.queries.view import View
from pairstream.state.heartbeat import Heartbeat, read_heartbeat
from pairstream.state.results import ResultsMark, ResultsReader
from pairstream.state.status import ProcessStatus
from pairstream.stream.output.answers import Answers

_SMALL_LAG = 1000
_CATCH_UP_SECONDS = 600.0
# Long enough for the catalogue's own job to load it, or to report why it can't.
_CATALOGUE_SECONDS = 10.0
# One failure is ordinary: the consumer has just replaced the files that its heartbeat named.
_FAILURES_BEFORE_REPORTING = 5


class Follower:
    def __init__(self, state_dir: Path, k: int, earlier: Heartbeat | None) -> None:
        """`earlier` is what the last consumer in this folder left, whose results are not used."""
        self.answers: Answers | None = None
        self.problem: str | None = None
        self.has_caught_up = False
        """Until then, an unknown item may be one whose transactions are yet to be read again."""
        self._state_dir = state_dir
        self._k = k
        self._earlier = earlier
        self._results = ResultsReader(state_dir)
        self._catalogue = StoreReader(state_dir)
        self._mark: ResultsMark | None = None
        self._started_at = time.monotonic()
        self._failures = 0

    def refresh(self) -> None:
        heartbeat = read_heartbeat(self._state_dir)
        if heartbeat is None or heartbeat.status.phase == "starting":
            return
        if self._earlier is not None and not heartbeat.follows(self._earlier):
            return
        if heartbeat.results is None or not self._refresh_catalogue(heartbeat.status):
            return
        try:
            self._load(heartbeat, heartbeat.results)
        except (OSError, PairstreamError) as error:
            self._failures += 1
            if self._failures >= _FAILURES_BEFORE_REPORTING:
                self.problem = (
                    f"The output topic is behind: can't read the results in {self._state_dir}: {error}"
                )
            return
        self._failures = 0
        self.problem = None
        is_overdue = time.monotonic() - self._started_at > _CATCH_UP_SECONDS
        self.has_caught_up |= is_overdue or _is_caught_up(heartbeat.status)

    def _refresh_catalogue(self, status: ProcessStatus) -> bool:
        """False while lists would show items that the catalogue may hide."""
        if not status.settings.get("catalogue_topic"):
            return True
        self._catalogue.refresh()
        if self._catalogue.catalogue is not None:
            return True
        if self._catalogue.problem or "catalogue" in status.problems:
            self.problem = "The output topic waits for the catalogue, so that it lists no hidden item"
            return False
        return time.monotonic() - self._started_at > _CATALOGUE_SECONDS

    def _load(self, heartbeat: Heartbeat, mark: ResultsMark) -> None:
        last = self.answers
        catalogue = self._catalogue.catalogue
        if last is not None and mark == self._mark:
            if catalogue is last.catalogue:
                return
            view = last.view
        else:
            view = View(self._results.read(mark), last.view if last else None)
        self.answers = Answers(view, catalogue, heartbeat.updated_at or heartbeat.written_at, self._k)
        self._mark = mark


def _is_caught_up(status: ProcessStatus) -> bool:
    lags = [one.lag for one in status.partitions]
    return bool(lags) and None not in lags and sum(lag or 0 for lag in lags) <= _SMALL_LAG

"""Follows the state folder in the background, so that a request finds its answer ready."""

import contextlib
import logging
import math
import threading
from pathlib import Path
from typing import NamedTuple

from fastapi import HTTPException

from pairstream.api.catalogue_feed import CatalogueFeed, ServedCatalogue
from pairstream.api.renewals import Renewals
from pairstream.catalogue.settings import CatalogueSettings
from pairstream.common.clock import Clock
from pairstream.errors import PairstreamError
from pairstream.mining.measures import RECOMMENDATION
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Catalogue, Query, for_recommending
from pairstream.mining.queries.rankers import Ranker, prepare, prepare_searches
from pairstream.mining.queries.shelf import CATEGORY, PARENT
from pairstream.mining.queries.view import View
from pairstream.process.runtime import tune_runtime
from pairstream.state.checkpoints import list_chains
from pairstream.state.heartbeat import Heartbeat, read_heartbeat
from pairstream.state.results import ResultsMark, ResultsReader
from pairstream.state.status import ProcessStatus
from pairstream.warm_up import compile_notice, warm_up_queries

log = logging.getLogger(__name__)

STALE_AFTER_SECONDS = 10.0
_SHORTEST_PAUSE = 0.1
_QUIET_PAUSE = 0.3
_QUIET_AFTER_SECONDS = 10.0
_TRICKLE_MESSAGES = 2000
_LONGEST_UNPOLLED_SECONDS = 1.5
_IN_DEMAND_SECONDS = 10.0
_FIRST_LOAD_SECONDS = 60.0
# One failure is ordinary: the consumer has just replaced the files that its heartbeat named.
_FAILURES_BEFORE_REPORTING = 5


class Served(NamedTuple):
    """A heartbeat and the results that go with it. `why_stale` says why they are stale, if they are."""

    heartbeat: Heartbeat | None
    answering: Answering | None
    why_stale: str | None
    catalogue: ServedCatalogue

    @property
    def problems(self) -> dict[str, str]:
        """The consumer's, and the sidecar's own with the catalogue."""
        catalogue, _, problem, waiting = self.catalogue
        if not (problem or waiting) and catalogue is not None and self.answering is not None:
            problem = catalogue.mismatch(self.answering.view.names)
        own = {"catalogue": problem} if problem else {}
        return (self.heartbeat.status.problems if self.heartbeat else {}) | own

    @property
    def why_not_ready(self) -> str | None:
        if self.why_stale or self.heartbeat is None or self.heartbeat.status.caught_up:
            return self.why_stale or self.catalogue.waiting
        return "The consumer is still reading what its topics held at its first start."


class _Loaded(NamedTuple):
    heartbeat: Heartbeat | None = None
    results: ResultsMark | None = None
    view: View | None = None
    catalogue: Catalogue | None = None
    renewals: int = 0


class _Newest(NamedTuple):
    """The newest heartbeat, whose results may not be loaded yet, and when it came by our monotonic clock."""

    heartbeat: Heartbeat | None = None
    arrived_at: float = 0.0


class Feed:
    def __init__(self, state_dir: Path, catalogue: CatalogueSettings, clock: Clock) -> None:
        self._clock = clock
        self._state_dir = state_dir
        self._reader = ResultsReader(state_dir)
        self._loaded = _Loaded()
        self._newest = _Newest()
        self._is_unreadable = False
        self._polling = threading.Lock()
        self._polled_at = -math.inf
        self._item_queries = 0
        self._items_asked_at = self._pairs_asked_at = -math.inf
        self._first_load_ended = threading.Event()
        self._stop = threading.Event()
        self._renewals = Renewals(self._stop)
        self._catalogue = CatalogueFeed(state_dir, catalogue, self._match_items, clock)

    def start(self) -> None:
        threading.Thread(target=self._follow, name="feed", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()
        self._catalogue.stop()

    def note_pairs_asked(self) -> None:
        self._pairs_asked_at = self._clock.monotonic()

    def served(self, *, wait: bool = True) -> Served:
        """It may read the disk. With `wait`, it also waits for the results to be loaded at start-up."""
        # A long refresh must not pass for a silent consumer.
        if self._is_poll_overdue():
            self._poll_heartbeat()
        if wait and (newest := self._newest.heartbeat) and newest.results:
            self._first_load_ended.wait(_FIRST_LOAD_SECONDS)
        heartbeat, _, view, *_ = self._loaded
        why_stale = self._why_stale(heartbeat, view)
        catalogue = self._catalogue.served
        if heartbeat is None or view is None:
            return Served(heartbeat or self._newest.heartbeat, None, why_stale, catalogue)
        updated_at = heartbeat.updated_at or heartbeat.written_at
        answering = Answering(
            view,
            updated_at,
            bool(why_stale),
            _why_none(heartbeat.status),
            catalogue.catalogue,
            self._catalogue.names,
        )
        return Served(heartbeat, answering, why_stale, catalogue)

    def served_for_lists(self) -> Served:
        """Raises a 503 if there are counts that can't be served. Only a new folder's lists are empty."""
        served = self.served()
        if served.answering is not None or not self._has_counts():
            return served
        # A new consumer's first checkpoint may come before its first results.
        for _ in range(int(_FIRST_LOAD_SECONDS)):
            if not self._expects_results() or self._first_load_ended.wait(1):
                break
        if (served := self.served(wait=False)).answering is None:
            raise HTTPException(503, f"The state folder has counts, but no results. {served.why_stale}")
        return served

    def _expects_results(self) -> bool:
        newest, arrived_at = self._newest
        if (
            newest is None
            or newest.status.phase in ("stopped", "failed")
            or "results" in newest.status.problems
        ):
            return False
        return self._clock.monotonic() - arrived_at <= STALE_AFTER_SECONDS

    def _has_counts(self) -> bool:
        newest = self._newest.heartbeat
        try:
            return bool((newest and newest.results) or list_chains(self._state_dir))
        except OSError as error:
            # A folder that can't be listed may hold anything.
            return not isinstance(error, FileNotFoundError)

    def version(self) -> object:
        """It changes whenever an answer could. It reads no disk, and is None if that would take a read."""
        heartbeat, results, view, _, renewals = self._loaded
        if heartbeat is None or view is None or not view.transactions or self._is_poll_overdue():
            return None
        is_stale = bool(self._why_stale(heartbeat, view))
        updated_at = heartbeat.updated_at or heartbeat.written_at
        return results, renewals, updated_at, is_stale, self._catalogue.served[1:]

    def _is_poll_overdue(self) -> bool:
        return self._clock.monotonic() - self._polled_at > _LONGEST_UNPOLLED_SECONDS

    def _why_stale(self, loaded: Heartbeat | None, view: View | None) -> str | None:
        newest, arrived_at = self._newest
        if newest is None:
            return "No consumer has reported yet. Start `pairstream consume` with the same --state-dir."
        status = newest.status
        if status.phase in ("stopped", "failed"):
            return "The consumer has stopped." if status.phase == "stopped" else "The consumer has failed."
        if (silence := self._clock.monotonic() - arrived_at) > STALE_AFTER_SECONDS:
            doing = ", and was starting then" if status.phase == "starting" else ""
            return f"The consumer has not reported for {silence:.0f} s{doing}."
        if status.phase == "starting":
            return "The consumer is starting."
        if "results" in status.problems:
            return "The consumer can't publish its results."
        if self._is_unreadable:
            return "`pairstream serve` can't read the consumer's results; its log says why."
        is_loaded = view is not None and loaded is not None and loaded.status.phase in ("running", "waiting")
        return None if is_loaded else "The service is loading the results."

    def _poll_heartbeat(self) -> Heartbeat | None:
        with self._polling:
            found = read_heartbeat(self._state_dir)
            known = self._newest.heartbeat
            now = self._clock.monotonic()
            if found and (known is None or found.follows(known)):
                age = max((self._clock.now() - found.written_at).total_seconds(), 0)
                if known:
                    # One that appears between two polls is new, whatever the two clocks say.
                    age = min(age, now - self._polled_at)
                self._newest = _Newest(found, now - age)
            self._polled_at = now
            return self._newest.heartbeat

    def _follow(self) -> None:
        # Whatever stops the warm-up will stop a refresh too, which reports it.
        with compile_notice(), contextlib.suppress(Exception):
            warm_up_queries()
        tune_runtime()
        failures = 0
        changed_at = self._clock.monotonic()
        while True:
            started = self._clock.monotonic()
            messages_before = self._messages_loaded()
            try:
                self._refresh()
                failures = 0
            except Exception as error:
                failures += 1
                if failures == _FAILURES_BEFORE_REPORTING:
                    self._log_failure(error)
            self._is_unreadable = failures >= _FAILURES_BEFORE_REPORTING
            if self._loaded.view is not None or self._is_unreadable:
                self._first_load_ended.set()
            if new_messages := self._messages_loaded() - messages_before:
                changed_at = started
            is_quiet = started - changed_at > _QUIET_AFTER_SECONDS
            pause = _QUIET_PAUSE if is_quiet else _pause(self._clock.monotonic() - started, new_messages)
            if self._stop.wait(pause):
                return

    def _log_failure(self, error: Exception) -> None:
        is_expected = isinstance(error, OSError | PairstreamError)
        log.error("Can't read the results in %s: %s", self._state_dir, error, exc_info=not is_expected)

    def _messages_loaded(self) -> int:
        heartbeat = self._loaded.heartbeat
        return heartbeat.status.totals.messages if heartbeat else 0

    def _refresh(self) -> None:
        heartbeat = self._poll_heartbeat()
        self._catalogue.follow(heartbeat.status.settings if heartbeat else {})
        if heartbeat is None:
            return
        _, results, view, earlier_catalogue, earlier_renewals = self._loaded
        renewals = self._renewals.done
        if view is not None and view.item_queries != self._item_queries:
            self._item_queries = view.item_queries
            self._items_asked_at = self._clock.monotonic()
        catalogue = self._catalogue.served.catalogue
        if heartbeat.results and heartbeat.results != results:
            is_new_summary = results is None or results.base != heartbeat.results.base
            results = heartbeat.results
            if view is not None and is_new_summary:
                # Before the reading, whose checksum brings all of a new summary into memory.
                view.make_way()
            snapshot = self._reader.read(results)
            catalogue = self._catalogue.fit(snapshot.names)
            view = self._prepared(View(snapshot, view, is_live=True), catalogue)
            if is_new_summary:
                self._reader.release()
        elif view is not None and (catalogue is not earlier_catalogue or renewals != earlier_renewals):
            # A view's cached answers would keep the earlier links, and every earlier catalogue in memory.
            view = self._prepared(View(view.snapshot, view), catalogue)
        self._loaded = _Loaded(heartbeat, results, view, catalogue, renewals)

    def _prepared(self, view: View, catalogue: Catalogue | None) -> View:
        """Do the work behind the default queries before any request has to."""
        view.renew_later = self._renewals.ask
        if view.item_queries:
            _ = view.adjacency, view.name_index()
        # These go through all items, which a shop without visitors shouldn't pay for at each refresh.
        items_are_wanted = self._is_in_demand(self._items_asked_at)
        if items_are_wanted:
            prepare_searches(view, catalogue)
        # The first links may need kernels to be compiled, which no request should wait for.
        if catalogue is not None and any(map(catalogue.has, (CATEGORY, PARENT))) and not view.links.items():
            Ranker(view, catalogue, for_recommending(Query())).search(RECOMMENDATION)
        # Where no pair stands out this takes longest, and product pages have no use for it.
        if self._is_in_demand(self._pairs_asked_at) or not items_are_wanted:
            prepare(view, catalogue)
        return view

    def _is_in_demand(self, asked_at: float) -> bool:
        return self._clock.monotonic() - asked_at < _IN_DEMAND_SECONDS

    def _match_items(self, catalogue: Catalogue) -> None:
        if view := self._loaded.view:
            catalogue.listable(view.names, ())


def _why_none(status: ProcessStatus) -> str:
    if status.open_groups:
        return f"Groups wait for --group-gap to pass, and {status.open_groups:,} are open."
    if skipped := status.totals.skipped:
        return f"Messages were skipped, most as {max(skipped, key=skipped.__getitem__)}: see /status."
    return "/status says what holds up the consumer." if status.phase == "waiting" else ""


def _pause(spent: float, new_messages: int) -> float:
    """A refresh of a large state has a high fixed cost, which a trickle of messages shouldn't pay often.

    Even a flood must leave requests most of the processor.
    """
    wanted = min(80 * spent, 2.0) if 0 < new_messages < _TRICKLE_MESSAGES else min(2 * spent, _QUIET_PAUSE)
    return max(wanted, _SHORTEST_PAUSE)

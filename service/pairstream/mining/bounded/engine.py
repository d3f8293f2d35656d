"""The `bounded` engine: exact while the pairs fit the budget, and within certain bounds when they don't.

Transactions wait in a batch, which is folded into the summary when it is full and never on a timer or for a
query. Small folds would drop pairs before they had a chance, and would make answers depend on timing.
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from pairstream.common.arrays import Floats, Longs, Tree
from pairstream.errors import SettingsError
from pairstream.mining import recency
from pairstream.mining.bounded.stores import Panes, Total
from pairstream.mining.counts.batch import MAX_WAITING_LONG, Batch, WaitingBatch, saved_batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.snapshot import Counts
from pairstream.mining.counts.summary import Summary
from pairstream.mining.measures import BOUNDING_CODES, CODES, bounding_name
from pairstream.mining.settings import MiningSettings

# Merged summaries gather beyond the budget before they are pruned, as transactions do before a fold.
_GATHERING_ROOM = 1.5
# The longer a batch, the more pairs recur before they are judged. But past this, a fold makes answers late.
_QUICK_OCCURRENCES = 4_000_000


class BoundedEngine:
    def __init__(self, settings: MiningSettings, fold_in_background: bool, is_read_once: bool) -> None:
        """In the background, a full batch is folded while the next one fills. The results are the same.

        If it `is_read_once`, at the end, no answer waits for a fold, so batches may be longer.
        """
        self._settings = settings
        self._is_read_once = is_read_once
        self._background = ThreadPoolExecutor(1, "fold") if fold_in_background else None
        self._folding: Future[None] | None = None
        self._is_as_last_read = False
        self._being_folded: list[Batch] = []
        """The batch, while it is folded into a summary that `counts` has given."""
        self.now = self.folds = 0
        self.fold_seconds = 0.0
        self._start(CODES[bounding_name(settings.measure)])

    @property
    def is_folding(self) -> bool:
        return self._folding is not None and not self._folding.done()

    @property
    def will_fold_soon(self) -> bool:
        return self._waiting.is_nearly_full

    @property
    def _store(self) -> Panes | Total:
        """Waits for the fold. If that failed, this raises from then on, so that nothing wrong is saved."""
        if self._folding is not None:
            self._folding.result()
        return self._unguarded_store

    def _store_to_change(self) -> Panes | Total:
        self._is_as_last_read = False
        return self._store

    def _start(self, bounding: int) -> None:
        self._bounding = bounding
        empty = Summary.empty(bounding, self._settings.whole_counts)
        self._unguarded_store = (Panes if self._settings.window else Total)(self._settings, empty)
        self._empty_waiting()

    def _empty_waiting(self, last: Batch | None = None) -> None:
        last = last or Batch.empty()
        budget = self._settings.max_pairs
        wanted = min(2 * budget, _QUICK_OCCURRENCES * (2 if self._is_read_once else 1))
        most = max(budget, wanted, self._store.items, last.item_count)
        self._waiting = WaitingBatch(most, self._settings.long_transaction_size, last)

    def add(self, batch: Batch) -> None:
        while True:
            taken, batch = self._waiting.fill(batch)
            if self._settings.uses_time:
                self.now = int(taken.times.max(initial=self.now))
            if not batch.size:
                return
            self._fold()

    def advance(self, now: int) -> None:
        self.flush()
        self.now = now
        self._store_to_change().advance(now)
        self._empty_waiting()

    def check_mergeable(self, segments: list[Segment]) -> None:
        own_kind = (self._bounding, self._settings.whole_counts)
        for summary in (segment.summary for segment in segments):
            if (summary.bounding, summary.whole) != own_kind:
                found, wanted = map(_measures_bounded_by, (summary.bounding, self._bounding))
                raise SettingsError(
                    "a summary was made with another --measure than the counts that it should join: "
                    f"its bounds are for {found}, and theirs for {wanted}"
                )

    def merge(self, segments: list[Segment], now: int) -> None:
        self.now = now
        self._store_to_change().gather(segments, self.now)
        if self._store.pairs > _GATHERING_ROOM * self._settings.max_pairs:
            self._fold()

    def counts(self) -> Counts:
        panes = tuple(self._store.segments()) if self._settings.window else ()
        self._is_as_last_read = True
        store = self._store
        return Counts(*store.summary(), self._waiting.batch, self.now, panes=panes, recent=store.recent())

    def unfolded(self) -> tuple[Batch, ...]:
        batches = (*self._being_folded, self._waiting.batch)
        long = sum(int((batch.sizes > self._settings.long_transaction_size).sum()) for batch in batches)
        return batches if len(batches) > 1 and long <= MAX_WAITING_LONG else ()

    def flush(self) -> Floats:
        if self._waiting.batch.size:
            self._fold()
        return self._store.support()

    def segments(self) -> list[Segment]:
        self.flush()
        return self._store.segments()

    def relabel(self, new_ids: Longs, items: int) -> None:
        self._store_to_change().relabel(new_ids, items)
        self._empty_waiting()

    def state(self) -> Tree:
        return {
            "now": self.now,
            "bounding": self._bounding,
            "max_pairs": self._settings.max_pairs,
            "parts": [segment.state() for segment in self._store.segments()],
            "waiting": self._waiting.batch._asdict(),
        }

    def restore(self, state: Tree, items: int) -> None:
        # The bounding function belongs to the counts, so it outlives a change of measure.
        if state["bounding"] not in BOUNDING_CODES:
            raise ValueError("its bounding function is unknown")
        self._start(int(state["bounding"]))
        self.now = int(state["now"])
        segments = [Segment.restored(segment, items) for segment in state["parts"]]
        waiting = saved_batch(state["waiting"], items, self._settings.uses_time)
        earliest = int(waiting.times.min(initial=0))
        recency.check_saved_times(self._settings, [earliest, *(one.time for one in segments)], self.now)
        self._store_to_change().restore(segments)
        if self._settings.max_pairs < min(int(state["max_pairs"]), self._store.pairs):
            self._fold()
        self._empty_waiting()
        self.add(waiting)

    def _fold(self) -> None:
        was_read = self._is_as_last_read
        store = self._store_to_change()
        batch = self._waiting.batch
        self._being_folded = [batch] if was_read else []
        self._empty_waiting(batch)
        if self._background is None:
            self._timed_fold(store, batch, self.now)
        else:
            self._folding = self._background.submit(self._timed_fold, store, batch, self.now)

    def _timed_fold(self, store: Panes | Total, batch: Batch, now: int) -> None:
        started = time.perf_counter()
        try:
            store.fold(batch, now)
        finally:
            self._being_folded = []
        self.folds += 1
        self.fold_seconds += time.perf_counter() - started


def _measures_bounded_by(bounding: int) -> str:
    return " or ".join(name for name in CODES if CODES[bounding_name(name)] == bounding)

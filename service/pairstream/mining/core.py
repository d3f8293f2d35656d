"""The miner behind every command: names to ids, record time, the item limit, and one of the two engines."""

import weakref
from itertools import pairwise

import numpy as np

from pairstream.common.arrays import Flags, Floats, Ids, Longs, Tree
from pairstream.common.baskets import Baskets
from pairstream.mining import recency
from pairstream.mining.bounded.engine import BoundedEngine
from pairstream.mining.counts.batch import NONE_REMOVED, Batch
from pairstream.mining.counts.portable import PortableCounts
from pairstream.mining.counts.snapshot import Arrivals, Snapshot
from pairstream.mining.counts.summary import padded
from pairstream.mining.engine import Engine
from pairstream.mining.items.forgetting import Forgotten
from pairstream.mining.items.names import saved_names
from pairstream.mining.items.vocabulary import Vocabulary, first_appearances
from pairstream.mining.samplecount.engine import SampleCountEngine
from pairstream.mining.settings import MiningSettings

# Forgetting rewrites every pair, so it makes room for many new items at once.
_SHARE_KEPT = 0.75
_NO_TIMES: Longs = np.empty(0, np.int64)


class CoreMiner:
    """Not thread-safe, but a snapshot stays as it is and may be read from any thread."""

    def __init__(self, settings: MiningSettings, *, fold_in_background: bool = False) -> None:
        self.settings = settings
        self._engine: Engine = (
            BoundedEngine(settings, fold_in_background)
            if settings.engine == "bounded"
            else SampleCountEngine(settings)
        )
        self._vocabulary = Vocabulary()
        self._forgotten = Forgotten(settings)
        self._seen = self._revision = 0
        self._last_support: weakref.ref[Floats] | None = None

    @property
    def items_held(self) -> int:
        return self._vocabulary.size

    @property
    def items_forgotten(self) -> int:
        return self._forgotten.items

    @property
    def folding(self) -> tuple[int, float]:
        """How many folds there have been in this process, and how many seconds they took."""
        return self._engine.folds, self._engine.fold_seconds

    @property
    def is_folding(self) -> bool:
        """Whether a snapshot would have to wait."""
        return self._engine.is_folding

    @property
    def will_fold_soon(self) -> bool:
        return self._engine.will_fold_soon

    def add(self, baskets: Baskets, times: Longs | None = None) -> None:
        """Count transactions. Times are in milliseconds. Without recency they may be missing or negative."""
        self.change(baskets, times, NONE_REMOVED)

    def change(self, baskets: Baskets, times: Longs | None, removed: Flags) -> None:
        """Count transactions, but take back those that `removed` marks, each with the time that it had.

        The caller vouches that they were counted. One that has left the window is ignored.
        """
        if removed.any():
            self.settings.require_removable()
        else:
            removed = NONE_REMOVED
        if not self.settings.uses_time:
            self._add(baskets, _NO_TIMES if times is None else times, removed)
            return
        if times is None or len(times) != baskets.size:
            raise ValueError("with a half-life or a window, every transaction needs a timestamp")
        present = np.maximum.accumulate(np.maximum(times, self._engine.now))
        turns = np.flatnonzero(np.diff(recency.epoch(self.settings, present), prepend=-1))
        for start, stop in pairwise([*turns.tolist(), baskets.size]):
            self._advance(int(present[start]))
            oldest = recency.window_start(self.settings, int(present[start]))
            in_time = start + np.flatnonzero(times[start:stop] >= oldest)
            self._add(baskets.take(in_time), times[in_time], removed[in_time] if len(removed) else removed)

    def add_numbered(self, numbers: Ids, sizes: Longs) -> None:
        """Count transactions whose items are whole numbers, end to end. Each is spelt out only once."""
        distinct, labels = first_appearances(numbers)
        names = Baskets.from_lists([list(map(str, distinct.tolist()))] if len(distinct) else [])
        if self.items_held + len(distinct) > self.settings.max_items:
            stops = np.cumsum(sizes)
            spans = names.item_start[labels], names.item_stop[labels]
            self._add(Baskets(names.text, *spans, stops - sizes, stops), _NO_TIMES)
        else:
            ids, _ = self._vocabulary.intern(names, self.settings.max_items)
            self._count(Batch.of_sets(ids[labels], sizes, _NO_TIMES))

    def snapshot(self) -> Snapshot:
        counts = self._engine.counts()
        names = self._vocabulary.names
        # Every new summary has a new support array, which unlike a tuple can be watched without being held.
        if self._last_support is None or self._last_support() is not counts.summary.support:
            self._revision += 1
            self._last_support = weakref.ref(counts.summary.support)
        uncounted = self._forgotten.uncounted(names)
        return Snapshot(self._revision, self.settings, names, counts, uncounted, self._seen)

    def arrivals(self) -> Arrivals | None:
        """During a fold, and without waiting for it: what brings the last snapshot up to date, if possible.

        The result's bounds hold, but it is not what the next snapshot will be: it has lost no pair yet.
        """
        batches = self._engine.unfolded()
        if not batches or self._last_support is None:
            return None
        names = self._vocabulary.names
        return Arrivals(self._revision, names, batches, self._engine.now, self._forgotten.uncounted(names))

    def portable_counts(self) -> PortableCounts:
        """All that has been counted, for another miner to merge. It folds what is waiting."""
        segments = self._engine.segments()
        losses = self._forgotten.losses()
        return PortableCounts(self._vocabulary.names, segments, self._engine.now, losses, self._seen)

    def merge(self, additions: list[PortableCounts]) -> None:
        """Add other miners' counts. Their item ids may differ; their model of time and bounding may not."""
        self._engine.check_mergeable([segment for counts in additions for segment in counts.segments])
        now = max([self._engine.now, *(counts.now for counts in additions)])
        self._advance(now)
        self._engine.flush()
        segments = []
        for counts in additions:
            ids, _ = self._vocabulary.intern(counts.names.as_baskets(), 2**32)
            self._forgotten.merge(counts.losses, counts.names, ids, self._vocabulary.names)
            self._seen += counts.seen
            segments += [
                segment._replace(items=ids[segment.items].astype(np.int64)) for segment in counts.segments
            ]
        self._engine.merge(segments, now)
        # This sizes the next batch by the new items, as a miner restored from this state would.
        self._engine.advance(now)
        self._forgotten.advance(now)
        self._last_support = None
        self._enforce_item_limit()

    def state(self) -> Tree:
        return {
            "names": self._vocabulary.names._asdict(),
            "engine": self._engine.state(),
            "forgotten": self._forgotten.state(),
            "seen": self._seen,
        }

    def restore(self, state: Tree) -> None:
        """Continue from `state`. Raises ValueError, KeyError or TypeError if it is malformed."""
        names = saved_names(state["names"])
        self._vocabulary = Vocabulary.of_distinct(names)
        self._last_support = None
        self._seen = max(int(state["seen"]), 0)
        self._engine.restore(state["engine"], names.size)
        self._forgotten.restore(state["forgotten"], names.size, self._engine.now)
        self._enforce_item_limit()

    def _add(self, baskets: Baskets, times: Longs, removed: Flags = NONE_REMOVED) -> None:
        while baskets.size:
            ids, sizes = self._vocabulary.intern(baskets, self.settings.max_items)
            self._count(Batch.of_sets(ids, sizes, times[: len(sizes)], removed[: len(sizes)]))
            baskets = baskets.take(slice(len(sizes), None))
            times = times[len(sizes) :]
            removed = removed[len(sizes) :]
            self._enforce_item_limit()

    def _count(self, batch: Batch) -> None:
        self._engine.add(batch)
        self._seen += batch.net_size

    def _advance(self, now: int) -> None:
        if recency.epoch(self.settings, now) > recency.epoch(self.settings, self._engine.now):
            self._engine.advance(now)
            self._forgotten.advance(now)
            self._keep_items(padded(self._engine.flush(), self.items_held) >= recency.FADED)

    def _enforce_item_limit(self) -> None:
        if self.items_held <= self.settings.max_items:
            return
        support = padded(self._engine.flush(), self.items_held)
        rarest_and_oldest = np.argsort(support, kind="stable")
        forget = np.zeros(self.items_held, np.bool_)
        forget[rarest_and_oldest[: -int(self.settings.max_items * _SHARE_KEPT)]] = True
        self._forgotten.record(self._vocabulary.names, support, forget, self._engine.now)
        self._keep_items(~forget)

    def _keep_items(self, keep: Flags) -> None:
        self._last_support = None
        if not keep.all():
            names = self._vocabulary.names
            self._forgotten.keep(names, keep)
            self._engine.relabel(np.where(keep, np.cumsum(keep) - 1, -1), int(keep.sum()))
            self._vocabulary = Vocabulary(names.select(keep))

"""The miner behind every command: names to ids, record time, the item limit, and one of the two engines."""

import weakref
from itertools import pairwise
from typing import cast

import numpy as np

from pairstream.common.arrays import Flags, Floats, Ids, Longs, Tree
from pairstream.common.baskets import Baskets
from pairstream.errors import SettingsError
from pairstream.mining import recency
from pairstream.mining.bounded.engine import BoundedEngine
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import PortableCounts
from pairstream.mining.counts.snapshot import Snapshot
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
        self._revision = 0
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
        engine = self._engine
        return (engine.folds, engine.fold_seconds) if isinstance(engine, BoundedEngine) else (0, 0.0)

    @property
    def is_folding(self) -> bool:
        """Whether a snapshot would have to wait."""
        return isinstance(self._engine, BoundedEngine) and self._engine.is_folding

    def add(self, baskets: Baskets, times: Longs | None = None) -> None:
        """Count transactions. With recency, each needs a timestamp in milliseconds that is not negative."""
        if not self.settings.uses_time:
            self._add(baskets, _NO_TIMES)
            return
        if times is None or len(times) != baskets.size:
            raise ValueError("with a half-life or a window, every transaction needs a timestamp")
        present = np.maximum.accumulate(np.maximum(times, self._bounded.now))
        turns = np.flatnonzero(np.diff(recency.epoch(self.settings, present), prepend=-1))
        for start, stop in pairwise([*turns.tolist(), baskets.size]):
            self._advance(int(present[start]))
            oldest = recency.window_start(self.settings, int(present[start]))
            in_time = start + np.flatnonzero(times[start:stop] >= oldest)
            self._add(baskets.take(in_time), times[in_time])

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
            self._engine.add(Batch.of_sets(ids[labels], sizes, _NO_TIMES))

    def snapshot(self) -> Snapshot:
        counts, names = self._engine.counts(), self._vocabulary.names
        # Every new summary has a new support array, which unlike a tuple can be watched without being held.
        if self._last_support is None or self._last_support() is not counts.summary.support:
            self._revision += 1
            self._last_support = weakref.ref(counts.summary.support)
        return Snapshot(self._revision, self.settings, names, counts, self._forgotten.uncounted(names))

    def portable_counts(self) -> PortableCounts:
        """All that has been counted, for another miner to merge. No item may have been forgotten."""
        if self.items_forgotten:
            raise ValueError("a miner that has forgotten items can't be merged into another")
        return PortableCounts(self._vocabulary.names, self._bounded.segments(), self._bounded.now)

    def merge(self, additions: list[PortableCounts]) -> None:
        """Add other miners' counts. Their item ids may differ; their model of time and bounding may not."""
        kind = (self._bounded.bounding, self.settings.whole_counts)
        if any(
            (segment.summary.bounding, segment.summary.whole) != kind
            for one in additions
            for segment in one.segments
        ):
            raise SettingsError(
                "a summary was made with another --measure than the counts that it should join"
            )
        now = max([self._bounded.now, *(counts.now for counts in additions)])
        self._advance(now)
        self._bounded.now = now
        segments = []
        for counts in additions:
            ids, _ = self._vocabulary.intern(counts.names.as_baskets(), 2**32)
            segments += [
                segment._replace(items=ids[segment.items].astype(np.int64)) for segment in counts.segments
            ]
        self._bounded.merge(segments)
        self._enforce_item_limit()

    def state(self) -> Tree:
        return {
            "names": self._vocabulary.names._asdict(),
            "engine": self._engine.state(),
            "forgotten": self._forgotten.state(),
        }

    def restore(self, state: Tree) -> None:
        """Continue from `state`. Raises ValueError, KeyError or TypeError if it is malformed."""
        names = saved_names(state["names"])
        self._vocabulary, self._last_support = Vocabulary(names), None
        if self._vocabulary.size != names.size:
            raise ValueError("an item's name appears twice")
        self._engine.restore(state["engine"], names.size)
        self._forgotten.restore(state["forgotten"], names.size)
        self._enforce_item_limit()

    @property
    def _bounded(self) -> BoundedEngine:
        self.settings.require_mergeable()
        return cast(BoundedEngine, self._engine)

    def _add(self, baskets: Baskets, times: Longs) -> None:
        while baskets.size:
            ids, sizes = self._vocabulary.intern(baskets, self.settings.max_items)
            self._engine.add(Batch.of_sets(ids, sizes, times[: len(sizes)]))
            baskets, times = baskets.take(slice(len(sizes), None)), times[len(sizes) :]
            self._enforce_item_limit()

    def _advance(self, now: int) -> None:
        if recency.epoch(self.settings, now) > recency.epoch(self.settings, self._bounded.now):
            self._bounded.advance(now)
            self._forgotten.advance(now)
            self._keep_items(padded(self._engine.settle(), self.items_held) >= recency.FADED)

    def _enforce_item_limit(self) -> None:
        if self.items_held <= self.settings.max_items:
            return
        support = padded(self._engine.settle(), self.items_held)
        rarest_and_oldest = np.argsort(support, kind="stable")
        forget = np.zeros(self.items_held, np.bool_)
        forget[rarest_and_oldest[: -int(self.settings.max_items * _SHARE_KEPT)]] = True
        self._forgotten.record(self._vocabulary.names, support, forget, self._now)
        self._keep_items(~forget)

    @property
    def _now(self) -> int:
        return self._bounded.now if self.settings.uses_time else 0

    def _keep_items(self, keep: Flags) -> None:
        self._last_support = None
        if not keep.all():
            names = self._vocabulary.names
            self._forgotten.keep(names, keep)
            self._engine.relabel(np.where(keep, np.cumsum(keep) - 1, -1), int(keep.sum()))
            self._vocabulary = Vocabulary(names.select(keep))

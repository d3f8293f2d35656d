"""The paper's algorithm: each time the stream doubles, its supports are stored and its answer is replaced.

The answer has no certain bounds. If the transactions come in random order, then with high probability the
estimates of pairs above `lowest_covered_similarity` are within `plan.RELATIVE_ERROR` of the truth.

>>> from pairstream import Miner
>>> miner = Miner(engine="samplecount", min_support=100)
>>> miner.update([["milk", "bread"], ["milk", "tea"], ["milk", "bread"], ["tea"]] * 256)
>>> [(pair.a, pair.b, pair.lower) for pair in miner.top_pairs(k=1)]
[('bread', 'milk', None)]
"""

import math

import numpy as np

from pairstream.common.arrays import Floats, Longs, Tree, saved_array
from pairstream.errors import SettingsError
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.snapshot import Counts, SampledPrefix
from pairstream.mining.counts.summary import moved, padded, saved_summary
from pairstream.mining.measures import CODES
from pairstream.mining.samplecount.chunks import Chunks
from pairstream.mining.samplecount.estimates import Estimates
from pairstream.mining.samplecount.plan import Plan, capacity_for
from pairstream.mining.samplecount.sampling import floored
from pairstream.mining.settings import NOT_MERGEABLE, MiningSettings


class SampleCountEngine:
    # It has no notion of time, and no folds.
    now = 0
    folds = 0
    fold_seconds = 0.0
    is_folding = False
    will_fold_soon = False

    def __init__(self, settings: MiningSettings) -> None:
        self._settings = settings
        # These two have spare room beyond `_items`.
        self._support: Floats = np.zeros(0)
        self._partners: Floats = np.zeros(0)
        self._items = self._occurrences = self._longest = 0
        # The answer's supports are the paper's stored counts.
        self._answer = Estimates.empty().summary(0, np.zeros(0))
        self._answer_plan: Plan | None = None
        self._covered = 0.0
        self._chunks = self._next_chunks(0)

    def add(self, batch: Batch) -> None:
        while batch.size:
            taken, batch = batch.split(self._chunks.room)
            self._count_items(taken)
            self._chunks.add(taken)
            if self._chunks.transactions == self._chunks.plan.stop:
                self._replace_answer()

    def advance(self, now: int) -> None:
        """Nothing ever stops counting."""

    def segments(self) -> list[Segment]:
        raise SettingsError(NOT_MERGEABLE)

    def check_mergeable(self, segments: list[Segment]) -> None:
        raise SettingsError(NOT_MERGEABLE)

    def merge(self, segments: list[Segment], now: int) -> None:
        raise SettingsError(NOT_MERGEABLE)

    def counts(self) -> Counts:
        plan = self._answer_plan
        prefix = self._chunks.plan.start
        sampled = SampledPrefix(self._chunks.transactions, prefix, None, None, None)
        if plan:
            # After a restart, the settings can ask for more than this answer was sampled for.
            applies = plan.measure == self._settings.measure
            applies &= plan.min_support <= self._settings.support_needed(prefix)
            covered = self._covered if applies else None
            sampled = SampledPrefix(self._chunks.transactions, prefix, covered, plan.tau, plan.kappa)
        return Counts(self._answer, 0, Batch.empty(), 0, sampled)

    def unfolded(self) -> tuple[Batch, ...]:
        return ()

    def flush(self) -> Floats:
        return self._support[: self._items].copy()

    def relabel(self, new_ids: Longs, items: int) -> None:
        self._support = padded(self.flush(), len(new_ids))[new_ids >= 0]
        self._partners = moved(self._partners[: self._items], new_ids, items)
        self._items = items
        self._answer = self._answer.relabelled(new_ids, items)
        self._chunks.relabel(new_ids, self._answer.support)

    def state(self) -> Tree:
        return {
            "support": self.flush(),
            "partners": self._partners[: self._items].copy(),
            "occurrences": self._occurrences,
            "longest": self._longest,
            "answer": self._answer.state(),
            "answer_plan": self._answer_plan and self._answer_plan.model_dump(),
            "covered": self._covered,
            "chunks": self._chunks.state(),
        }

    def restore(self, state: Tree, items: int) -> None:
        support = saved_array(state["support"], np.float64).copy()
        partners = saved_array(state["partners"], np.float64).copy()
        answer = saved_summary(state["answer"])
        occurrences = int(state["occurrences"])
        longest = int(state["longest"])
        covered = float(state["covered"])
        capacity = capacity_for(self._settings)
        chunks = Chunks.restored(state["chunks"], answer.support, capacity)
        if not (
            answer.items <= len(support) == len(partners) <= items
            and not len(answer.tallies.packed)
            and answer.transactions == chunks.plan.start
            and ((support >= 0) & (support <= chunks.transactions)).all()
            and ((partners >= 0) & (partners < math.inf)).all()
            and 0 <= longest <= occurrences < 2**63
            and 0 <= covered < math.inf
        ):
            raise ValueError("the supports don't match the items or the transactions")
        plan = None if state["answer_plan"] is None else Plan.model_validate(state["answer_plan"])
        if plan and answer.pairs > capacity:
            best = Estimates.of_summary(answer).best(
                capacity, floored(answer.support / 2, plan), CODES[plan.measure]
            )
            answer = best.summary(chunks.plan.start, answer.support)._replace(partners=answer.partners)
        self._support = support
        self._partners = partners
        self._items = len(support)
        self._occurrences = occurrences
        self._longest = longest
        self._chunks = chunks
        self._answer = answer
        self._answer_plan = plan
        self._covered = covered

    def _count_items(self, batch: Batch) -> None:
        self._items = max(self._items, int(batch.items.max()) + 1)
        if self._items > len(self._support):
            self._support = padded(self._support, 2 * self._items)
            self._partners = padded(self._partners, 2 * self._items)
        np.add.at(self._support, batch.items, 1.0)
        np.add.at(self._partners, batch.items, np.repeat(batch.sizes - 1.0, batch.sizes))
        self._occurrences += len(batch.items)
        self._longest = max(self._longest, int(batch.sizes.max()))

    def _replace_answer(self) -> None:
        plan = self._chunks.plan
        load = max(self._occurrences, self._chunks.samples)
        answer = self._chunks.best().summary(plan.stop, self.flush())
        self._answer = answer._replace(partners=self._partners[: self._items].copy())
        # The first transactions had no stored supports to be sampled by.
        if plan.start:
            self._answer_plan = plan
            self._covered = plan.lowest_covered_similarity(self._items, self._longest, load)
        self._chunks = self._next_chunks(plan.stop)

    def _next_chunks(self, prefix: int) -> Chunks:
        plan = Plan.after(prefix, self._occurrences, self._longest, self._settings)
        return Chunks(plan, self._answer.support, self._settings.seed)

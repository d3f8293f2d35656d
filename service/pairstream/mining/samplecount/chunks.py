"""Section 3.2's SampleCount, over the transactions from one prefix to the next.

Chunks take turns: one fills a reservoir with sampled pairs, and the next counts the samples of those pairs.
In random order, one chunk's weighted count, scaled up to the whole prefix, estimates a pair's count without
bias. Each pair keeps its highest estimate.
"""

import numpy as np

from pairstream.common.arrays import Floats, Longs, Tree, saved_array
from pairstream.common.hashing import random_state
from pairstream.mining.counts.batch import Batch
from pairstream.mining.measures import CODES
from pairstream.mining.samplecount.estimates import Estimates, SampleCounts
from pairstream.mining.samplecount.plan import Plan
from pairstream.mining.samplecount.reservoir import Reservoir
from pairstream.mining.samplecount.sampling import PairSampler, floored

# Limits the temporary arrays, however large a batch is.
_MOST_AT_ONCE = 2**14


class Chunks:
    def __init__(self, plan: Plan, stored: Floats, seed: int) -> None:
        """`stored` has the supports in the first `plan.start` transactions."""
        self.plan = plan
        self.transactions = plan.start
        self.samples = 0
        self._stored = stored
        # Two generators, so that neither's numbers depend on where a block of samples ends.
        self._sampler = PairSampler(stored, plan, random_state(seed, plan.start, 1))
        self._reservoir = Reservoir(plan.capacity, random_state(seed, plan.start, 2))
        self._sample_counts = SampleCounts(Estimates.empty())
        self._found = [Estimates.empty()]
        self._unranked = 0

    @property
    def room(self) -> int:
        """How many transactions the next `add` may bring."""
        chunk_stop = self.plan.chunk_start(self.plan.chunk_after(self.transactions) + 1)
        return min(chunk_stop - self.transactions, _MOST_AT_ONCE)

    def add(self, batch: Batch) -> None:
        chunk = self.plan.chunk_after(self.transactions)
        for samples in self._sampler.samples(batch):
            self.samples += len(samples.pairs)
            if chunk % 2:
                self._sample_counts.add(samples)
            else:
                self._reservoir.offer(samples.pairs)
        self.transactions += batch.size
        if self.transactions == self.plan.chunk_start(chunk + 1):
            self._end_chunk(chunk)

    def best(self) -> Estimates:
        """The most similar pairs in the chunks that have ended."""
        support = floored(self._stored, self.plan)
        measure = CODES[self.plan.measure]
        best = Estimates.joined(self._found).best(self.plan.capacity, support, measure)
        self._found = [best]
        self._unranked = 0
        return best

    def relabel(self, new_ids: Longs, stored: Floats) -> None:
        self._found = [self.best().relabelled(new_ids)]
        self._stored = stored
        self._sampler = PairSampler(stored, self.plan, self._sampler.random)
        self._reservoir.relabel(new_ids)
        self._sample_counts = SampleCounts(self._sample_counts.counted.relabelled(new_ids))

    def state(self) -> Tree:
        return {
            "plan": self.plan.model_dump(),
            "transactions": self.transactions,
            "samples": self.samples,
            "random": np.concatenate((self._sampler.random, self._reservoir.random)),
            "reservoir": self._reservoir.state(),
            "tally": self._sample_counts.counted.state(),
            "best": self.best().state(),
        }

    @staticmethod
    def restored(state: Tree, stored: Floats, capacity: int) -> "Chunks":
        """The saved plan runs to its end, except that a smaller capacity holds from now on."""
        plan = Plan.model_validate(state["plan"])
        chunks = Chunks(plan.model_copy(update={"capacity": min(plan.capacity, capacity)}), stored, 0)
        chunks.transactions = int(state["transactions"])
        chunks.samples = int(state["samples"])
        if not plan.start <= chunks.transactions < plan.stop:
            raise ValueError("the number of transactions is outside the saved prefix")
        chunks._sampler.random[0], chunks._reservoir.random[0] = saved_array(state["random"], np.uint64)
        chunks._reservoir.restore(state["reservoir"], len(stored))
        chunks._sample_counts = SampleCounts(Estimates.restored(state["tally"], len(stored)))
        chunks._found = [Estimates.restored(state["best"], len(stored))]
        return chunks

    def _end_chunk(self, chunk: int) -> None:
        if chunk % 2 == 0:
            self._sample_counts = SampleCounts(Estimates.zeros(self._reservoir.drain()))
            return
        found = self._sample_counts.scaled(
            self.plan.stop / (self.transactions - self.plan.chunk_start(chunk))
        )
        self._sample_counts = SampleCounts(Estimates.empty())
        if len(found.pairs):
            self._found.append(found)
            self._unranked += len(found.pairs)
        # Ranking takes time in the pairs held and the items, so it waits for as many new estimates.
        if self._unranked > max(len(self._found[0].pairs), len(self._stored)):
            self.best()

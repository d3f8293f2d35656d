"""Pairs with estimated counts, and the choice of the most similar among them."""

from typing import Any, NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Ids, Longs, Tree, inline, kernel, run_starts, saved_array
from pairstream.common.hashing import scramble
from pairstream.mining.counts.summary import Summary
from pairstream.mining.counts.tallies import Tallies
from pairstream.mining.measures import COSINE, denominator
from pairstream.mining.samplecount.sampling import Samples

# A pair is one number, lower id << 32 | higher id, so that pairs sort as the rows of a summary do.
FORGOTTEN = -1


def unpacked(pairs: Longs) -> tuple[Longs, Longs]:
    return pairs >> 32, pairs & 0xFFFFFFFF


def relabelled(pairs: Longs, new_ids: Longs) -> Longs:
    """With item i called `new_ids[i]`. A pair that loses an item becomes FORGOTTEN."""
    result = pairs.copy()
    known = pairs != FORGOTTEN
    first, second = (new_ids[ids] for ids in unpacked(pairs[known]))
    result[known] = np.where(np.minimum(first, second) < 0, FORGOTTEN, first << 32 | second)
    return result


def saved_pairs(value: Any, items: int, *, forgotten_too: bool = False) -> Longs:
    pairs = saved_array(value, np.int64).copy()
    first, second = unpacked(pairs[pairs != FORGOTTEN] if forgotten_too else pairs)
    if ((first < 0) | (first >= second) | (second >= items)).any():
        raise ValueError("a sampled pair is not two known items")
    return pairs


class Estimates(NamedTuple):
    """Each pair was sampled `hits` times in one chunk, from which it is thought to occur `estimate` times."""

    pairs: Longs
    hits: Floats
    estimate: Floats

    @staticmethod
    def zeros(pairs: Longs) -> "Estimates":
        return Estimates(pairs, np.zeros(len(pairs)), np.zeros(len(pairs)))

    @staticmethod
    def empty() -> "Estimates":
        return Estimates.zeros(np.empty(0, np.int64))

    @staticmethod
    def joined(parts: list["Estimates"]) -> "Estimates":
        return Estimates(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @staticmethod
    def of_summary(summary: Summary) -> "Estimates":
        rows = np.repeat(np.arange(summary.items), np.diff(summary.row_start))
        _, count, error = summary.tallies
        return Estimates(rows << 32 | summary.partner, count, count + error)

    @staticmethod
    def restored(state: Tree, items: int) -> "Estimates":
        pairs = saved_pairs(state["pairs"], items)
        hits, estimate = (saved_array(state[name], np.float64).copy() for name in ("hits", "estimate"))
        if (
            not len(pairs) == len(hits) == len(estimate)
            or not ((hits >= 0) & (hits <= estimate) & np.isfinite(estimate)).all()
        ):
            raise ValueError("the sampled pairs' arrays contradict each other")
        return Estimates(pairs, hits, estimate)

    def state(self) -> Tree:
        return {name: values.copy() for name, values in self._asdict().items()}

    def select(self, chosen: Longs | Flags) -> "Estimates":
        return Estimates(self.pairs[chosen], self.hits[chosen], self.estimate[chosen])

    def relabelled(self, new_ids: Longs) -> "Estimates":
        pairs = relabelled(self.pairs, new_ids)
        return self._replace(pairs=pairs).select(pairs != FORGOTTEN)

    def best(self, capacity: int, support: Floats, measure: int) -> "Estimates":
        """The most similar, each with its highest estimate, in ascending order of pair.

        Ties go to the earlier entry and the lower pair, so choosing in stages gives the same as all at once.
        """
        order = np.argsort(self.pairs, kind="stable")
        distinct = self.select(order[: _keep_highest(self, order)])
        if len(distinct.pairs) <= capacity:
            return distinct
        scores = _scores(distinct, support, measure)
        cutoff = np.partition(scores, -capacity)[-capacity]
        keep = scores > cutoff
        keep[np.flatnonzero(scores == cutoff)[: capacity - np.count_nonzero(keep)]] = True
        return distinct.select(keep)

    def summary(self, transactions: int, support: Floats) -> Summary:
        """For queries. The pairs must be distinct, and in ascending order of their lower id."""
        first, second = unpacked(self.pairs)
        return Summary.empty(COSINE, whole=True)._replace(
            transactions=float(transactions),
            support=support,
            partners=np.zeros(len(support)),
            error_factor=np.zeros(len(support)),
            error_cap=np.zeros(len(support)),
            row_start=run_starts(np.bincount(first, minlength=len(support))),
            partner=second.astype(np.uint32),
            tallies=Tallies.plain(self.hits, self.estimate - self.hits),
        )


@kernel
def _keep_highest(estimates: Estimates, order: Longs) -> int:
    """Move each pair's highest entry to the front of `order`, which sorts the pairs. Return how many."""
    kept = 0
    for entry in order:
        if not kept or estimates.pairs[entry] != estimates.pairs[order[kept - 1]]:
            order[kept] = entry
            kept += 1
        elif estimates.estimate[entry] > estimates.estimate[order[kept - 1]]:
            order[kept - 1] = entry
    return kept


@kernel
def _scores(estimates: Estimates, support: Floats, measure: int) -> Floats:
    scores = np.empty(len(estimates.pairs))
    for at, pair in enumerate(estimates.pairs):
        first, second = support[pair >> 32], support[pair & 0xFFFFFFFF]
        scores[at] = estimates.estimate[at] / denominator(measure, first, second)
    return scores


class SampleCounts:
    """Counts the samples of chosen pairs through one chunk, and ignores the rest."""

    def __init__(self, counted: Estimates) -> None:
        """Add to `counted` in place. Its estimates are of the pairs' counts within the chunk."""
        self.counted = counted
        # Open addressing, at most half full. A slot holds one more than a pair's position, or 0.
        self._slots = np.zeros(2 << len(counted.pairs).bit_length(), np.uint32)
        _index(self._slots, counted.pairs)

    def add(self, samples: Samples) -> None:
        _count(self._slots, self.counted, samples)

    def scaled(self, factor: float) -> Estimates:
        """The pairs that were sampled at all, with their estimates multiplied."""
        sampled = self.counted.select(self.counted.hits > 0)
        return sampled._replace(estimate=sampled.estimate * factor)


@inline
def _slot_of(slots: Ids, pairs: Longs, pair: int) -> int:
    mask = len(slots) - 1
    slot = np.int64(scramble(np.uint64(pair))) & mask
    while slots[slot] and pairs[slots[slot] - 1] != pair:
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def _index(slots: Ids, pairs: Longs) -> None:
    for position, pair in enumerate(pairs):
        slots[_slot_of(slots, pairs, pair)] = position + 1


@kernel
def _count(slots: Ids, counted: Estimates, samples: Samples) -> None:
    for at, pair in enumerate(samples.pairs):
        entry = slots[_slot_of(slots, counted.pairs, pair)]
        if entry:
            counted.hits[entry - 1] += 1
            counted.estimate[entry - 1] += samples.weights[at]

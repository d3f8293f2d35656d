"""From transactions to samples to estimates, between one prefix and the next."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from pairstream.common.hashing import random_state
from pairstream.mining.counts.batch import Batch
from pairstream.mining.measures import CODES
from pairstream.mining.samplecount.chunks import Chunks
from pairstream.mining.samplecount.estimates import Estimates
from pairstream.mining.samplecount.plan import Plan
from pairstream.mining.samplecount.sampling import PairSampler
from tests.mining.counts.test_sampler import assert_binomial
from tests.support.exact import MEASURES


def plan(**chosen):
    usual = {"start": 4096, "measure": "cosine", "min_support": 40, "kappa": 2, "capacity": 10**6}
    return Plan(**{**usual, "longest": None, **chosen})


def batch_of(rows):
    """From a boolean matrix with a line for each transaction."""
    return Batch(np.nonzero(rows)[1].astype(np.uint32), rows.sum(axis=1), np.empty(0, np.int64))


def sampled(sampler, batch):
    """How often each (pair, weight) came."""
    counts = Counter()
    for block in sampler.samples(batch):
        counts.update(zip(block.pairs.tolist(), block.weights.tolist(), strict=True))
    return counts


@pytest.mark.parametrize("measure", MEASURES)
def test_stored_supports_set_each_probability_and_weight(measure):
    # With φ = 40, item 1 is raised to 20, item 3 is too rare, and item 6 is newer than the prefix.
    stored, treated_as = np.array([900.0, 10, 33, 9, 21, 200]), {0: 900, 1: 20, 2: 33, 4: 21, 5: 200}
    sampler = PairSampler(stored, plan(measure=measure, tau=25), random_state(1))
    counts = sampled(sampler, batch_of(np.ones((20_000, 7), bool)))
    per_count, expected = MEASURES["dice" if measure == "jaccard" else measure], {}
    for one, other in combinations(treated_as, 2):
        ideal = 25 * per_count(1, treated_as[one], treated_as[other])
        probability = min(2.0 ** math.floor(math.log2(ideal)), 1)
        expected[one << 32 | other, 1 / probability] = probability
    assert counts.keys() == expected.keys()
    assert_binomial(np.array([counts[key] for key in expected]), 20_000, np.array([*expected.values()]))


def test_a_transaction_with_more_samples_than_a_block_yields_each_pair_once():
    sampler = PairSampler(np.arange(50.0, 650), plan(tau=1e9), random_state(1))
    counts = sampled(sampler, batch_of(np.ones((1, 600), bool)))
    assert counts == Counter((one << 32 | other, 1.0) for one, other in combinations(range(600), 2))


def test_a_transaction_far_longer_than_m_takes_only_linearly_many_samples():
    length = 50_000
    sampler = PairSampler(np.full(length, 20.0), plan(tau=4 * 40 / 10, longest=10), random_state(1))
    blocks = [
        (len(one.pairs), one.weights.sum()) for one in sampler.samples(batch_of(np.ones((1, length), bool)))
    ]
    samples, weight = np.sum(blocks, axis=0)
    assert samples <= 4 * length
    assert weight == pytest.approx(math.comb(length, 2), rel=0.02)


@pytest.mark.parametrize(
    ("measure", "kappa", "longest"), [("cosine", 2, None), ("dice", 6, 3), ("overlap", 6, None)]
)
def test_one_chunks_estimate_is_unbiased(measure, kappa, longest):
    draw, runs = np.random.default_rng(0), 300
    rows = draw.random((8192, 5)) < [1, 0.9, 0.6, 0.45, 0.3]
    one, other = np.triu_indices(5, 1)
    truth, estimates = (rows[:, one] & rows[:, other]).sum(axis=0), []
    chosen = plan(measure=measure, tau=1500, kappa=kappa, longest=longest)
    for seed in range(runs):
        rows = rows[draw.permutation(len(rows))]
        chunks = Chunks(chosen, rows[:4096].sum(axis=0).astype(float), seed)
        for _ in range(2):
            chunks.add(batch_of(rows[chunks.transactions :][: chunks.room]))
        best = chunks.best()
        assert best.pairs.tolist() == (one << 32 | other).tolist()
        estimates.append(best.estimate)
    standard_error = np.std(estimates, axis=0) / math.sqrt(runs)
    assert (standard_error < 0.02 * truth).all()
    assert (abs(np.mean(estimates, axis=0) - truth) < 4 * standard_error).all()


def test_only_pairs_from_the_reservoir_are_counted_and_each_keeps_its_highest_estimate():
    a, b, c = [True, True, False], [False, True, True], [True, False, True]
    chunks = Chunks(plan(start=8, min_support=1, tau=1e9, kappa=4), np.full(3, 4.0), seed=0)
    for rows in ([a, b], [a, a], [a, b], [a, c]):
        chunks.add(batch_of(np.array(rows)))
    # Two of a chunk's two transactions, scaled to a prefix of 16.
    assert [values.tolist() for values in chunks.best()] == [[0 << 32 | 1], [2], [16]]


@pytest.mark.parametrize("measure", ["cosine", "dice", "all_confidence", "overlap"])
def test_the_most_similar_are_kept_in_one_stage_or_many(measure):
    draw = np.random.default_rng(1)
    support, pairs = draw.integers(1, 9, 12).astype(float), draw.choice([*combinations(range(12), 2)], 150)
    counts = draw.integers(1, 6, len(pairs)).astype(float)
    highest = {}
    for (one, other), count in zip(pairs.tolist(), counts, strict=True):
        score = MEASURES[measure](count, support[one], support[other])
        highest[one << 32 | other] = max(highest.get(one << 32 | other, (0, 0)), (score, count))
    expected = sorted(sorted(highest, key=lambda pair: (-highest[pair][0], pair))[:20])
    everything = Estimates(pairs[:, 0] << 32 | pairs[:, 1], counts, counts)
    for stages in (1, 7):
        best = Estimates.empty()
        for stage in np.array_split(np.arange(len(pairs)), stages):
            best = Estimates.joined([best, everything.select(stage)]).best(20, support, CODES[measure])
        assert best.pairs.tolist() == expected
        assert best.estimate.tolist() == [highest[pair][1] for pair in expected]

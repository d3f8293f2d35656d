"""Theorem 2, on random streams with planted pairs."""

import numpy as np
import pytest
from scipy import sparse

from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from tests.mining.test_core import ask
from tests.support.exact import MEASURES
from tests.support.matrix import ExactMatrix

DELTA = 0.25
# For each planted pair: how often both items come, and how often only the first does. Else it is the second.
PLANTED = np.array(
    [(1, 0), (0.9, 0.05), (0.8, 0.2), (0.7, 0.1), (0.6, 0.35), (0.5, 0.25), (0.2, 0.4), (0.1, 0.45)]
)
NOISE_ITEMS = 14


def planted_stream(seed, length):
    """Each transaction draws on two of the planted pairs, and has two other items."""
    draw = np.random.default_rng(seed)
    pairs = draw.integers(0, 4, (length, 2)) + np.array([0, 4])
    chance, (both, only_first) = draw.random((length, 2)), np.moveaxis(PLANTED[pairs], 2, 0)
    noise = 2 * len(PLANTED) + 2 * draw.integers(0, NOISE_ITEMS // 2, (length, 2)) + np.array([0, 1])
    items = np.hstack((2 * pairs, 2 * pairs + 1, noise))
    has_first, has_second = chance < both + only_first, (chance < both) | (chance >= both + only_first)
    present = np.hstack((has_first, has_second, np.ones((length, 2), bool)))
    starts = np.concatenate(([0], np.cumsum(present.sum(axis=1))))
    matrix = sparse.csr_array((np.ones(starts[-1]), items[present], starts))
    return ExactMatrix(matrix, [str(item) for item in range(matrix.shape[1])])


def mined(exact, measure, **chosen):
    """Every eligible pair's estimate, best first; their true similarities; the lowest that is covered."""
    miner = CoreMiner(
        MiningSettings.parse(engine="samplecount", measure=measure, min_support="12%", **chosen)
    )
    miner.add_numbered(exact.matrix.indices.astype(np.uint32), np.diff(exact.matrix.indptr).astype(np.int64))
    answer = ask(miner)
    truth = {frozenset((a, b)): score for a, b, score, _ in exact.top(1000, measure, answer.min_support)}
    estimates = {frozenset((pair.a, pair.b)): pair.similarity for pair in answer}
    return estimates, truth, miner.snapshot().counts.sampled.lowest_covered_similarity


@pytest.fixture(scope="module")
def long_stream():
    return planted_stream(0, 2**20)


@pytest.mark.parametrize("measure", MEASURES)
def test_the_promise_holds_where_the_analysis_covers_it(long_stream, measure):
    estimates, truth, lowest_covered = mined(long_stream, measure, max_pairs=2**20)
    covered = [pair for pair, score in truth.items() if score >= lowest_covered]
    assert len(covered) >= 6
    for pair in covered:
        assert estimates[pair] == pytest.approx(truth[pair], rel=DELTA)
    for k in range(1, len(covered) + 1):
        listed, kth = list(estimates)[:k], truth[covered[k - 1]]
        assert all(truth[pair] >= (1 - DELTA) * kth for pair in listed)
        assert all(pair in listed for pair in covered if truth[pair] >= (1 + DELTA) * kth)


@pytest.mark.parametrize(
    ("chosen", "shrinks_to"),
    # The paper's κ grows with the stream, so that its chunks, and its accuracy, grow slowly.
    [({"max_pairs": 256}, 0.95), ({"max_pairs": 2**14, "kappa": 4}, 0.7)],
)
def test_at_a_fixed_relative_support_and_budget_the_error_falls_as_the_stream_grows(chosen, shrinks_to):
    errors = {measure: [] for measure in MEASURES}
    for length in (2**12, 2**15, 2**18):
        exact = planted_stream(1, length)
        for measure, means in errors.items():
            estimates, truth, _ = mined(exact, measure, **chosen)
            means.append(
                np.mean([abs(estimates.get(pair, 0) / truth[pair] - 1) for pair in list(truth)[:30]])
            )
    for short, medium, long in errors.values():
        assert long < shrinks_to * medium < shrinks_to**2 * short

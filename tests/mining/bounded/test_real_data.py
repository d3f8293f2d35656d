import functools

import numpy as np
import pytest

from pairstream import Miner
from tests.support.matrix import ExactMatrix
from tests.support.streams import FIVE_SETS, real_baskets


@functools.cache
def exact_counts(name):
    return ExactMatrix.of(real_baskets(name))


@pytest.mark.parametrize("name", FIVE_SETS)
def test_a_tenth_of_the_pairs_certifies_the_top_100(name):
    exact = exact_counts(name)
    miner = Miner(max_pairs=exact.distinct_pairs // 10, min_support=20)
    miner.update(exact.matrix)
    answer = miner.top_pairs(100)
    assert answer.certified
    assert exact.recall([(exact.names[int(p.a)], exact.names[int(p.b)]) for p in answer]) >= 0.99
    for measure in ("jaccard", "all_confidence", "overlap"):
        listed = [
            (exact.names[int(p.a)], exact.names[int(p.b)]) for p in miner.top_pairs(100, measure=measure)
        ]
        assert exact.recall(listed, measure=measure) >= 0.95, measure


@pytest.mark.parametrize("name", FIVE_SETS)
def test_thirty_pairs_an_item_keep_each_item_s_neighbours(name):
    exact = exact_counts(name)
    eligible = np.flatnonzero(exact.support >= 20)
    miner = Miner(max_pairs=30 * len(eligible), min_support=20)
    miner.update(exact.matrix)
    assert np.mean(exact.item_recalls(miner, eligible[::3])) >= 0.8
    assert np.mean(exact.item_recalls(miner, np.argsort(-exact.support)[:100])) >= 0.92


def test_a_hundredth_of_the_pairs_finds_98_of_the_top_100_on_average():
    recalls = []
    for exact in map(exact_counts, FIVE_SETS):
        miner = Miner(max_pairs=exact.distinct_pairs // 100, min_support=20)
        miner.update(exact.matrix)
        recalls.append(
            exact.recall([(exact.names[int(p.a)], exact.names[int(p.b)]) for p in miner.top_pairs(100)])
        )
    assert np.mean(recalls) >= 0.98

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from pairstream.common.hashing import random_state
from pairstream.mining.samplecount.reservoir import Reservoir

# Item 0 with each of items 1 to 7.
PAIRS = np.arange(1, 8)


def assert_uniform(subsets, possible):
    counts = Counter(tuple(subset) for subset in subsets)
    assert len(counts) == possible
    assert stats.chisquare(list(counts.values())).pvalue > 1e-4


@pytest.mark.parametrize("cut", [0, 2, 5])
def test_every_subset_is_as_likely_as_any_other(cut):
    reservoir, subsets = Reservoir(3, random_state(cut)), []
    for _ in range(7000):
        reservoir.offer(PAIRS[:cut])
        reservoir.offer(PAIRS[cut:])
        subsets.append(reservoir.drain())
    assert_uniform(subsets, possible=35)


def test_it_stays_uniform_when_a_restart_shrinks_it():
    random, subsets = random_state(1), []
    for _ in range(4000):
        large, small = Reservoir(4, random), Reservoir(2, random)
        large.offer(PAIRS[:5])
        small.restore(large.state(), items=8)
        small.offer(PAIRS[5:])
        subsets.append(small.drain())
    assert_uniform(subsets, possible=21)


def test_forgetting_an_item_favours_no_later_pair():
    reservoir, kept = Reservoir(2, random_state(2)), []
    for _ in range(4000):
        reservoir.offer(PAIRS[:4])
        reservoir.relabel(np.array([0, -1, -1, 3, 4]))
        reservoir.offer(PAIRS[4:])
        kept += [[pair] for pair in reservoir.drain()]
    assert_uniform(kept, possible=5)


def test_a_pair_that_is_sampled_again_is_listed_once():
    reservoir = Reservoir(10, random_state(3))
    reservoir.offer(np.array([5, 2, 5, 5, 1]))
    assert reservoir.drain().tolist() == [1, 2, 5]
    assert reservoir.drain().tolist() == []

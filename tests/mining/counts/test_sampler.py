"""The pair sampler against the distribution that it promises. Seeded, so that no run fails by chance."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from pairstream.common.hashing import random_state, random_unit
from pairstream.mining.counts.sampler import sample_row
from pairstream.mining.measures import CODES
from tests.support.exact import MEASURES

SUPPORTS = np.array([2.0, 3, 3, 7, 11, 12, 30, 31, 90, 250])
PAIRS = list(combinations(range(len(SUPPORTS)), 2))
RATE = 3.5
SIGNIFICANCE = 1e-4


def promised(measure):
    per_count = MEASURES["dice" if measure == "jaccard" else measure]
    ideals = [RATE * per_count(1, SUPPORTS[row], SUPPORTS[column]) for row, column in PAIRS]
    return np.array([min(2.0 ** math.floor(math.log2(ideal)), 1.0) for ideal in ideals])


def draws(measure, repeats):
    """Whether each pair was sampled, with a line for each repeat of one transaction."""
    random, columns = random_state(1), np.empty(len(SUPPORTS), np.int64)
    sampled = np.zeros((repeats, len(SUPPORTS), len(SUPPORTS)), bool)
    for repeat in range(repeats):
        for row in range(len(SUPPORTS)):
            found = sample_row(SUPPORTS, row, CODES[measure], RATE, random, columns)
            sampled[repeat, row, columns[:found]] = True
    assert not np.tril(sampled).any()
    return sampled[:, *np.transpose(PAIRS)]


def assert_binomial(successes, trials, probabilities):
    below = stats.binom.cdf(successes, trials, probabilities)
    above = stats.binom.sf(successes - 1, trials, probabilities)
    assert np.minimum(below, above).min() > SIGNIFICANCE / (2 * successes.size)


@pytest.mark.parametrize("measure", MEASURES)
def test_each_pair_is_sampled_with_its_stated_probability(measure):
    probabilities = promised(measure)
    assert len(set(probabilities)) >= 5
    assert_binomial(draws(measure, 10_000).sum(axis=0), 10_000, probabilities)


@pytest.mark.parametrize("measure", ["cosine", "overlap"])
def test_samples_are_independent_within_and_between_transactions(measure):
    # Two transactions a line, and every two pairs in it.
    sampled, probabilities = draws(measure, 20_000).reshape(10_000, -1), np.tile(promised(measure), 2)
    one, other = np.triu_indices(len(probabilities), 1)
    together = sampled.T.astype(float) @ sampled
    assert_binomial(together[one, other], len(sampled), probabilities[one] * probabilities[other])
    variance = (probabilities * (1 - probabilities)).sum()
    assert sampled.sum(axis=1).var() == pytest.approx(variance, rel=0.06)


def test_the_samples_in_a_long_interval_are_binomial():
    """The paper's own recipe fails here: it takes about 80 of these 100."""
    supports, random, columns = np.full(101, 8.0), random_state(2), np.empty(101, np.int64)
    sizes = [sample_row(supports, 0, CODES["cosine"], 1.0, random, columns) for _ in range(20_000)]
    assert_binomial(np.bincount(sizes, minlength=101), 20_000, stats.binom.pmf(range(101), 100, 1 / 8))


def numbers_drawn(random, start):
    """The generator adds the same odd number to its state at every draw."""
    once = np.zeros(1, np.uint64)
    random_unit(once)
    return (int(random[0]) - int(start[0])) * pow(int(once[0]), -1, 2**64) % 2**64


@pytest.mark.parametrize("measure", MEASURES)
def test_the_work_is_linear_in_the_length_plus_the_samples(measure):
    length = 10_000
    supports, random, columns = np.geomspace(1, 1000, length), random_state(3), np.empty(length, np.int64)
    samples = sum(
        sample_row(supports, row, CODES[measure], 40 / length, random, columns) for row in range(length)
    )
    assert length / 2 < samples < numbers_drawn(random, random_state(3)) < 3 * (length + samples)

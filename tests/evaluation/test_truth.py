"""Exact counts, recall, error and the order test, beside a plain count."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream.common.baskets import Baskets
from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.counting import Occurrences, pair_counts
from pairstream.evaluation.order import near_half, sorted_shares
from pairstream.evaluation.truth import Truth
from pairstream.mining.queries.answers import Pair
from tests.support.exact import MEASURES, Exact
from tests.support.streams import baskets, cut

seeds = st.integers(0, 2**32)


def corpus_of(stream, seed=0):
    return Corpus.of(Baskets.from_lists(piece) for piece in cut(seed, stream))


def listed(a, b, similarity):
    return Pair(a, b, similarity, None, None, 1, 1, 1, 1.0)


@settings(max_examples=25)
@given(seeds, st.integers(1, 120))
def test_every_pair_is_counted_once_in_all_and_in_the_first_half(seed, length):
    stream = [basket + basket[:1] for basket in baskets(seed, count=length)]
    corpus, whole, early = corpus_of(stream, seed), Exact(stream), Exact(stream[: length // 2])
    counted = [
        (tuple(sorted(map(corpus.names.name, ids))), *counts)
        for block in pair_counts(corpus, Occurrences.of(corpus))
        for ids, counts in zip(np.transpose(block[:2]), np.transpose(block[2:]), strict=True)
    ]
    assert sorted(counted) == sorted((pair, count, early.count[pair]) for pair, count in whole.count.items())


def test_more_pairs_than_one_block_holds():
    items = [str(item) for item in range(1600)]
    truth = Truth(corpus_of([items, ["0", "1"], ["1598", "1599"], ["0"]]), 2, "jaccard", min_support=2)
    assert truth.distinct_pairs == 1600 * 1599 // 2
    assert truth.best.tolist() == [2 / 3, 1]


@settings(max_examples=25)
@given(seeds, st.sampled_from(list(MEASURES)), st.sampled_from([1, 10, 1000]), st.sampled_from([1, 15]))
def test_recall_and_error_of_any_list(seed, measure, k, min_support):
    stream, draw = baskets(seed), random.Random(seed)
    exact, truth = Exact(stream), Truth(corpus_of(stream), k, measure, min_support)
    scores, eligible = exact.scores(measure), exact.scores(measure, min_support)
    top = exact.top(k, measure, min_support)
    assert truth.best[::-1].tolist() == [scores[pair] for pair in top]
    assert truth.accuracy([listed(*pair, scores[pair]) for pair in top]) == (1, 0)
    guesses = {pair: draw.random() for pair in draw.sample(sorted(scores), min(k, len(scores)))}
    hits = sum(eligible.get(pair, 0) >= scores[top[-1]] for pair in guesses)
    error = np.mean([abs(guess - scores[pair]) for pair, guess in guesses.items()])
    assert truth.accuracy([listed(*pair, guess) for pair, guess in guesses.items()]) == pytest.approx(
        (hits / len(top), error)
    )


def test_a_tie_counts_and_an_ineligible_pair_or_an_empty_list_does_not():
    truth = Truth(corpus_of([["a", "b"], ["c", "d"]] * 2 + [["e", "f"]]), 1, "cosine", min_support=2)
    assert [truth.accuracy([listed(*pair, 1.0)]).recall for pair in ("ab", "cd", "ef")] == [1, 1, 0]
    assert truth.accuracy([]) == (0, None)


def test_the_order_test_takes_support_over_20_and_sorts_the_shares():
    first_half = [["early", "twin"]] * 24 + [["even"]] * 11 + [["just 20"]] * 20
    second_half = [["early", "twin"]] * 6 + [["even"]] * 11 + [["late"]] * 38
    truth = Truth(corpus_of(first_half + second_half), 1, "cosine", 1)
    assert sorted_shares(truth.item_order.observed, np.linspace(0, 1, 4)).tolist() == [0, 0.5, 0.8, 0.8]
    assert near_half(truth.item_order.observed) == 1 / 4
    assert truth.pair_order.size == 1
    assert sorted_shares(truth.pair_order.observed, np.array([0.0, 1])).tolist() == [0.8, 0.8]


def test_a_shuffled_stream_looks_as_predicted_and_a_sorted_one_does_not():
    stream = baskets(1, count=8000, items=200)
    shuffled, in_order = (Truth(corpus_of(one), 1, "cosine", 1) for one in (stream, sorted(stream, key=len)))
    assert shuffled.pair_order.size > 300
    predicted = near_half(shuffled.pair_order.shuffled)
    assert near_half(shuffled.pair_order.observed) == pytest.approx(predicted, abs=0.06)
    assert near_half(in_order.pair_order.shuffled) == pytest.approx(predicted, abs=0.06)
    assert near_half(in_order.pair_order.observed) < predicted / 4

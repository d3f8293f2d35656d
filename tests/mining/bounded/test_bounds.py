"""The guarantees of `bounded`, beside a plain count."""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import Miner
from tests.support.exact import MEASURES, Exact, assert_all_honest, assert_honest_pairs
from tests.support.streams import baskets, cut

seeds = st.integers(0, 2**32)
measures = st.sampled_from(list(MEASURES))
supports = st.sampled_from([1, 2, 5, 12, "auto", "3%"])
tiny_streams = st.lists(st.lists(st.sampled_from("abcdefgé"), max_size=6), max_size=25)


def ordered(stream, order):
    return {"given": stream, "sorted": sorted(stream), "by size": sorted(stream, key=len)}[order]


@settings(max_examples=150)
@given(seeds, measures, st.integers(1, 150), supports, st.sampled_from(["given", "sorted", "by size"]))
def test_answers_are_honest_at_any_budget_and_at_any_moment(seed, measure, budget, min_support, order):
    miner, seen = Miner(measure, max_pairs=budget, min_support=min_support), []
    for piece in cut(seed, ordered(baskets(seed), order), 3):
        miner.update(piece)
        seen += piece
        assert_all_honest(miner, Exact(seen), k=1 + seed % 12, min_support=(None, 1, 8)[seed % 3])


@settings(max_examples=150)
@given(tiny_streams, measures, st.integers(1, 8), st.integers(1, 30))
def test_answers_are_honest_on_tiny_streams(stream, measure, budget, k):
    miner = Miner(measure, max_pairs=budget)
    miner.update(stream)
    assert_all_honest(miner, Exact(stream), k)


@given(seeds, measures, measures, supports)
def test_within_the_budget_everything_is_exact(seed, kept_for, asked_for, min_support):
    stream = baskets(seed)
    exact = Exact(stream)
    miner = Miner(kept_for, max_pairs=len(exact.count), min_support=min_support)
    for piece in cut(seed, stream):
        miner.update(piece)
        miner.top_pairs()
    for k in (3, 1000):
        answer = miner.top_pairs(k, measure=asked_for, exclude=["item 2"])
        scores = exact.scores(asked_for, answer.min_support)
        assert answer.certified
        assert answer.transactions == len(stream)
        assert [tuple(vars(pair).values())[:9] for pair in answer] == [
            (
                a,
                b,
                *[scores[a, b]] * 3,
                exact.count[a, b],
                exact.support[a],
                exact.support[b],
                exact.lift(a, b),
            )
            for a, b in exact.top(k, asked_for, answer.min_support, ["item 2"])
        ]


@settings(max_examples=60)
@given(seeds, st.integers(1, 100), st.sampled_from([10, 1000]), st.sampled_from([3, 2048]))
def test_splits_and_queries_change_no_later_answer(seed, budget, max_items, long_size):
    stream = baskets(seed)
    left_alone, pestered = (
        Miner(max_pairs=budget, max_items=max_items, long_transaction_size=long_size) for _ in range(2)
    )
    left_alone.update(stream)
    for piece in cut(seed, stream, 12):
        pestered.update(piece)
        pestered.top_pairs(2)
        pestered.rules()
    for k in (2, 500):
        expected = left_alone.top_pairs(k)
        assert replace(pestered.top_pairs(k), updated_at=expected.updated_at) == expected


@settings(max_examples=80)
@given(seeds, measures, st.integers(2, 25), st.sampled_from([5, 1000]), supports)
def test_answers_are_honest_when_items_are_forgotten(seed, measure, max_items, budget, min_support):
    stream = baskets(seed)
    miner = Miner(measure, max_pairs=budget, max_items=max_items, min_support=min_support)
    miner.update(stream)
    assert_all_honest(miner, Exact(stream), k=5)


@settings(max_examples=60)
@given(seeds, measures, st.integers(2, 30), st.sampled_from([10, 300, 10_000]), supports)
def test_answers_are_honest_when_transactions_are_long(seed, measure, long_size, budget, min_support):
    stream = baskets(seed, count=90, items=150, longest=70)
    miner = Miner(measure, max_pairs=budget, long_transaction_size=long_size, min_support=min_support)
    miner.update(stream)
    assert_all_honest(miner, Exact(stream), k=5)


def test_a_pair_seen_only_among_rare_items_in_long_transactions_is_found():
    stream = baskets(1, count=2000)
    for number in range(25):
        stream.insert(70 * number, ["left", "right", *(f"rare {number} {n}" for n in range(5000))])
    miner = Miner(min_support=20)
    miner.update(stream)
    best = miner.top_pairs(1)[0]
    assert (best.a, best.b, best.support_a, best.upper) == ("left", "right", 25, 1.0)


def test_items_that_return_together_are_not_taken_for_twins():
    apart = [["x"], ["y"]] * 5
    flood = [[f"common {n}"] for n in range(11) for _ in range(10)]
    miner = Miner(max_items=12, min_support=1)
    miner.update([*apart, *flood, ["x", "y"]])
    (pair,) = miner.top_pairs()
    assert pair.lower <= 1 / 6 <= pair.upper
    assert pair.similarity < 0.5


@pytest.mark.parametrize("threshold", [0.2, 0.5, 0.99])
def test_a_threshold_cuts_the_list_and_keeps_it_certified(threshold):
    stream = baskets(3)
    miner, exact = Miner(min_support=2), Exact(stream)
    miner.update(stream)
    answer = miner.top_pairs(1000, min_similarity=threshold)
    assert answer.certified
    assert {(pair.a, pair.b) for pair in answer} == {
        pair for pair, score in exact.scores(min_support=2).items() if score >= threshold
    }


def test_a_long_run_of_queries_between_folds_stays_honest():
    stream = baskets(5, count=3000, items=400)
    miner, draw, seen = Miner(max_pairs=3000), random.Random(5), 0
    while seen < len(stream):
        step = draw.randint(1, 120)
        miner.update(stream[seen : seen + step])
        seen += step
        assert_honest_pairs(miner.top_pairs(10), Exact(stream[:seen]), 10)

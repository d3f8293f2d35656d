"""`strategy` and `min_count`, on streams that are long enough for anything to be held back."""

import functools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import Miner, SettingsError
from tests.mining.queries.test_recommend import a_cart, mined
from tests.support.exact import Exact, assert_honest
from tests.support.streams import baskets


@functools.cache
def shop(seed):
    stream = baskets(seed, count=1200, items=150)
    return stream, Exact(stream)


@functools.cache
def miner_of(seed, budget, max_items):
    return mined(shop(seed)[0], max_pairs=budget, max_items=max_items)


def scores_in(answer):
    return {one.item: (one.score, one.lower, one.upper) for one in answer}


@settings(max_examples=200)
@given(
    st.integers(0, 2**32),
    st.sampled_from([20, 150, 600, 100_000]),
    st.sampled_from([60, 1000, 1000]),
    st.sampled_from(["linked", "likely"]),
    st.sampled_from([1, "auto", 3, 6]),
)
def test_bounds_and_the_certificate_hold_for_the_score_shown(seed, budget, max_items, strategy, min_count):
    exact = shop(seed % 4)[1]
    cart, k = a_cart(seed, exact), 1 + seed % 11
    answer = miner_of(seed % 4, budget, max_items).recommend(cart, k, strategy=strategy, min_count=min_count)
    assert (answer.strategy, answer.min_count) == (strategy, 2 if min_count == "auto" else min_count)
    truth = exact.recommendations(cart, min_count=answer.min_count, linked=strategy == "linked")
    if max_items < 1000:
        # Chance is then unknown, so an entry may be listed whose true score is 0.
        truth = {one.item: 0 for one in answer} | truth
    assert_honest(answer, scores_in(answer), truth, k)
    assert all(exact.together(one.item, one.via) >= one.count >= answer.min_count for one in answer)
    if (budget, max_items) == (100_000, 1000):
        assert answer.certified
        assert [one.score for one in answer] == pytest.approx(sorted(truth.values(), reverse=True)[:k])


@given(st.integers(0, 2**32), st.sampled_from([20, 150, 100_000]), st.integers(2, 8))
def test_min_count_is_honest_on_the_other_routes(seed, budget, min_count):
    exact, miner = shop(seed % 4)[1], miner_of(seed % 4, budget, 1000)
    asked = {"min_support": 1, "min_count": min_count}
    item = a_cart(seed, exact)[0]

    def repeated(scores):
        return {pair: score for pair, score in scores.items() if exact.together(*pair) >= min_count}

    answer = miner.top_pairs(30, **asked)
    listed = {(one.a, one.b): (one.similarity, one.lower, one.upper) for one in answer}
    assert_honest(answer, listed, repeated(exact.scores()), 30)
    answer = miner.rules(30, **asked)
    listed = {(one.antecedent, one.consequent): (one.confidence, one.lower, one.upper) for one in answer}
    assert_honest(answer, listed, repeated(exact.confidences()), 30)
    answer = miner.similar(item, 5, **asked)
    listed = {(item, one.item): (one.similarity, one.lower, one.upper) for one in answer}
    assert_honest(answer, listed, repeated({(item, b): s for b, s in exact.neighbours([item]).items()}), 5)


@pytest.mark.parametrize(("count", "min_count"), [(999, 1), (1000, 2), (9999, 2), (10_000, 3)])
def test_auto_holds_more_back_as_the_stream_grows(count, min_count):
    shared = [["gin", "thrice"]] * 3 + [["gin", "twice"]] * 2 + [["gin", "once"]]
    miner = mined(shared + [[n % 50, n % 49 + 50] for n in range(count - 6)])
    for strategy in ("linked", "likely"):
        answer = miner.recommend("gin", strategy=strategy)
        assert [one.item for one in answer] == ["thrice", "twice", "once"][: 4 - min_count]
        assert answer.min_count == min_count
    assert len(miner.recommend("gin", min_count=1)) == 3
    assert min_count == 1 or "min_count" in miner.recommend("once").hint


def test_no_default_list_rests_on_one_order():
    stream, exact = shop(0)
    miner = miner_of(0, 100_000, 1000)
    common = [item for item, support in exact.support.items() if support >= len(stream) / 100]
    answers = [miner.top_pairs(10_000), miner.rules(10_000), miner.similar(common[0], 1000)]
    assert [min(one.count for one in answer) for answer in answers] == [2, 2, 2]
    assert min(one.count for one in miner.top_pairs(10_000, min_support=12)) == 1


def test_a_half_life_neither_shows_one_order_nor_hides_two():
    miner = Miner(half_life=100)
    stream = [[n % 50, n % 49 + 50] for n in range(2000)] + [["gin", "tonic"], ["gin", "tonic", "secret"]]
    miner.update(stream, timestamps=range(len(stream)))
    answer = miner.recommend("gin")
    assert answer.transactions < 200
    assert [one.item for one in answer] == ["tonic"]


def supermarket():
    draw = random.Random(0)
    stream = [draw.sample(range(400), 4) for _ in range(5000)]
    stream += [["cake mix", *["frosting"] * (n % 3 == 0), draw.randrange(400)] for n in range(90)]
    return [[*basket, *["bananas"] * (draw.random() < 0.75)] for basket in stream]


@pytest.mark.parametrize("robots", [0, 1])
def test_linked_leaves_out_what_is_bought_anyway_even_after_a_robots_basket(robots):
    miner = mined(supermarket() + [[f"rare {n}" for n in range(2000)]] * robots)
    assert [one.item for one in miner.recommend("cake mix", 2, strategy="likely")] == ["bananas", "frosting"]
    linked = [one.item for one in miner.recommend("cake mix")]
    assert (linked[0], "bananas" in linked) == ("frosting", False)
    assert not miner.recommend("rare 7").items


@pytest.mark.parametrize(
    "wrong", [{"min_count": 0}, {"min_count": 1.5}, {"min_count": True}, {"strategy": "x"}]
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(SettingsError, match=f"^{next(iter(wrong))}: "):
        Miner().recommend("gin", **wrong)

"""Half-lives and windows, beside a plain weighted count."""

import random
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import BadTransactionError, Miner, UnknownItemError
from tests.support.exact import MEASURES, Exact, assert_all_honest
from tests.support.streams import baskets, cut

START = 1_700_000_040
MODELS = {"half_life": {"half_life": "20s"}, "window": {"window": "120s", "window_panes": 6}}
seeds, models = st.integers(0, 2**32), st.sampled_from(list(MODELS))


def dated(seed, shuffled):
    draw = random.Random(seed)
    stream = baskets(seed)
    times = sorted(START + draw.randrange(400_000) / 1000 for _ in stream)
    records = list(zip(stream, times, strict=True))
    return draw.sample(records, len(records)) if shuffled else records


def truth(model, records):
    times = [round(seconds * 1000) for _, seconds in records]
    now = max(times, default=0)
    if model == "half_life":
        weights = [0.5 ** ((now - time) / 20_000) for time in times]
    else:
        weights = [int(now // 20_000 - time // 20_000 < 6) for time in times]
    return Exact([basket for basket, _ in records], weights)


def feed(miner, records):
    miner.update([basket for basket, _ in records], [seconds for _, seconds in records])


@settings(max_examples=120)
@given(
    seeds,
    models,
    st.sampled_from(list(MEASURES)),
    st.integers(1, 200),
    st.booleans(),
    st.sampled_from([12, 99]),
)
def test_answers_are_honest(seed, model, measure, budget, shuffled, max_items):
    miner = Miner(measure, max_pairs=budget, min_support=1.01, max_items=max_items, **MODELS[model])
    seen = []
    for piece in cut(seed, dated(seed, shuffled), 3):
        feed(miner, piece)
        seen += piece
        assert_all_honest(miner, truth(model, seen), k=5)


@settings(max_examples=50)
@given(seeds, models, st.booleans())
def test_within_the_budget_any_arrival_order_gives_the_exact_answer(seed, model, shuffled):
    records = dated(seed, shuffled)
    miner, exact = Miner(min_support=1.01, **MODELS[model]), truth(model, records)
    for piece in cut(seed, records):
        feed(miner, piece)
        miner.top_pairs()
    answer = miner.top_pairs(1000)
    assert answer.transactions == pytest.approx(exact.transactions)
    assert {(pair.a, pair.b): pair.similarity for pair in answer} == pytest.approx(
        exact.scores(min_support=1.01), abs=1e-8
    )
    assert all(pair.upper - pair.lower < 1e-7 for pair in answer)


@pytest.mark.parametrize(
    ("model", "leader"), [({}, ("old", "pair")), *((model, ("new", "pair")) for model in MODELS.values())]
)
def test_the_lead_changes_with_the_stream_only_under_recency(model, leader):
    stream = [["old", "pair"]] * 600 + [["new", "pair"], ["old"]] * 100
    miner = Miner(**model)
    miner.update(stream, range(START, START + len(stream)))
    assert (miner.top_pairs()[0].a, miner.top_pairs()[0].b) == leader


@pytest.mark.parametrize("model", MODELS.values())
def test_items_that_have_faded_are_unknown(model):
    miner = Miner(**model)
    miner.update([["old", "pair"], ["new", "pair"]], [START, START + 3600])
    with pytest.raises(UnknownItemError):
        miner.similar("old")
    assert [one.item for one in miner.similar("pair")] == ["new"]


@pytest.mark.parametrize("model", MODELS.values())
@pytest.mark.parametrize(("stamp", "reason"), [(4e9, "future_timestamp"), (None, "no_timestamp")])
def test_a_wrong_timestamp_wipes_nothing(model, stamp, reason):
    miner = Miner(**model)
    with pytest.raises(BadTransactionError) as caught:
        miner.update([["a", "b"], ["c", "d"]], [time.time(), stamp])
    assert caught.value.reason == reason
    assert [(pair.a, pair.count) for pair in miner.top_pairs()] == [("a", 1)]


def test_a_tie_at_the_end_of_the_list_is_certified_under_a_half_life():
    miner = Miner(half_life="1h", min_support=0.5)
    miner.update([["a", "b", "c"], ["a", "d"]], [START, START + 7])
    for answer in (miner.top_pairs(3), miner.similar("b", 1), miner.similar("a", 2), miner.rules(1)):
        assert answer.certified
    assert miner.top_pairs(3)[-1].similarity == miner.top_pairs(4)[-1].similarity

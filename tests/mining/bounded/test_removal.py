"""Transactions that are taken back, beside a plain count of those that remain."""

import random
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import BadTransactionError
from pairstream.common.baskets import Baskets
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.rankers import prepare
from pairstream.mining.queries.removal import check_removable
from pairstream.mining.queries.view import View
from tests.mining.bounded.test_recency import START, dated
from tests.mining.test_core import ask, exact_count, feed, measures, models, new_miner, seeds
from tests.support.exact import MEASURES, assert_honest, assert_honest_pairs
from tests.support.streams import cut


def history(seed):
    """(record, is removed) in order. Some records are taken back at once, and others much later."""
    draw = random.Random(seed)
    share = draw.choice([0.1, 0.45])
    live, steps = [], []
    for record in dated(seed, shuffled=seed % 2):
        live.append(record)
        steps.append((record, False))
        while live and draw.random() < share:
            steps.append((live.pop(draw.choice([-1, draw.randrange(len(live))])), True))
    return steps


def packed(records):
    times = np.array([round(seconds * 1000) for _, seconds in records], np.int64)
    return Baskets.from_lists([basket for basket, _ in records]), times


def apply(miner, steps):
    miner.change(*packed([record for record, _ in steps]), np.array([gone for _, gone in steps], np.bool_))
    return miner


def remaining(model, steps):
    live = []
    for record, gone in steps:
        live.remove(record) if gone else live.append(record)
    # Taking the newest record back does not turn the clock back.
    return exact_count(model, [*live, ([], max((seconds for (_, seconds), _ in steps), default=0))])


@settings(max_examples=60)
@given(seeds, models, st.sampled_from([30, 10_000]))
def test_within_the_budget_the_rest_is_exact(seed, model, batch_budget):
    steps = history(seed)
    miner = new_miner(model)
    for piece in cut(seed, steps, 8):
        apply(miner, piece)
        if batch_budget == 30:
            miner.portable_counts()
    exact = remaining(model, steps)
    answer = ask(miner)
    assert answer.certified
    assert answer.transactions == pytest.approx(exact.transactions)
    assert {(pair.a, pair.b): pair.count for pair in answer if pair.count > 1e-7} == pytest.approx(
        {pair: exact.count[pair] for pair in exact.scores(min_support=1.01) if exact.count[pair] > 1e-7},
        abs=1e-8,
    )


@settings(max_examples=200)
@given(seeds, models, measures, st.integers(1, 200), st.sampled_from([12, 99]), st.sampled_from([3, 2048]))
def test_bounds_hold_and_no_true_removal_is_refused(seed, model, measure, budget, max_items, long_size):
    miner = new_miner(
        model, measure=measure, max_pairs=budget, max_items=max_items, long_transaction_size=long_size
    )
    view, seen = None, []
    for piece in cut(seed, history(seed), 12):
        apply(miner, piece)
        seen += piece
        exact = remaining(model, seen)
        view = View(miner.snapshot(), view)
        answering = Answering(view, datetime.now(UTC))
        assert_honest_pairs(answering.top_pairs(Query(k=3)), exact, 3)
    for asked_for in MEASURES:
        assert_honest_pairs(answering.top_pairs(Query(k=5, measure=asked_for)), exact, 5)
    answer = answering.recommend(["item 0", "item 1"], Query(k=5, min_support="1.01"))
    truth = exact.recommendations(["item 0", "item 1"], answer.min_support)
    assert_honest(answer, {one.item: (one.score, one.lower, one.upper) for one in answer}, truth, 5)
    live = [record for record, gone in seen if not gone and (record, True) not in seen]
    check_removable(view, *packed(live[::2]))
    check_removable(view, *packed(live))


def test_a_removal_lifts_pairs_in_rows_that_it_does_not_touch():
    crowd = [([f"a{n}", f"b{n}"], 0) for n in range(150) for _ in range(2)] + [
        ([f"a{n}"], 0) for n in range(150)
    ]
    miner = feed(new_miner(), [*crowd, *[(["x", "y"], 0)] * 12, *[(["y"], 0)] * 7])
    view = View(miner.snapshot())
    prepare(view)
    apply(miner, [((["y"], 0), True)] * 7)
    (best,) = Answering(View(miner.snapshot(), view), datetime.now(UTC)).top_pairs(Query(k=1))
    assert (best.a, best.b, best.similarity) == ("x", "y", 1)


@settings(max_examples=40)
@given(seeds, models, st.integers(1, 200), st.sampled_from([12, 99]))
def test_splits_and_restarts_change_no_answer(seed, model, budget, max_items):
    steps = history(seed)
    restarted = new_miner(model, max_pairs=budget, max_items=max_items)
    for piece in cut(seed, steps):
        state = apply(restarted, piece).state()
        restarted = new_miner(model, max_pairs=budget, max_items=max_items)
        restarted.restore(state)
    assert ask(restarted) == ask(apply(new_miner(model, max_pairs=budget, max_items=max_items), steps))


@settings(max_examples=40)
@given(seeds, models, st.integers(1, 200))
def test_merged_counts_can_be_taken_back(seed, model, budget):
    steps = history(seed)
    merger = new_miner(model, max_pairs=budget)
    for piece in cut(seed, [record for record, gone in steps if not gone]):
        merger.merge([feed(new_miner(model, max_pairs=budget), piece).portable_counts()])
    apply(merger, [step for step in steps if step[1]])
    assert_honest_pairs(ask(merger, 5), remaining(model, steps), 5)


@pytest.mark.parametrize(
    ("model", "records", "cause"),
    [
        (None, [(["gin", "caviar"], 0)], "'caviar' was not counted"),
        (None, [(["rum"], 0)] * 2, "'rum' was not counted that often$"),
        (None, [(["gin", "rum"], 0)], "'gin' was not counted that often with 'rum'"),
        (None, [(["tonic"], 0)], "'tonic' was not counted that often without 'gin'"),
        ("window", [(["rum"], START)], "'rum' was not counted that often at that time"),
        ("half_life", [(["gin", "tonic"], START + 60)], "'tonic' was not counted that often at that time"),
        ("half_life", [(["rum"], START + 61)], "later than any"),
    ],
)
def test_what_was_provably_never_counted_is_refused(model, records, cause):
    miner = feed(new_miner(model), [(["gin", "tonic"], START), (["gin"], START + 60), (["rum"], START + 60)])
    with pytest.raises(BadTransactionError, match=cause):
        check_removable(View(miner.snapshot()), *packed(records))

"""`Miner.merge` beside a plain count."""

import copy
import pickle
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import Miner, SettingsError
from tests.miner.test_saving import said
from tests.mining.bounded.test_recency import MODELS, dated, feed
from tests.mining.test_core import exact_count, measures, models, seeds
from tests.support.exact import Exact, assert_all_honest, assert_honest_pairs
from tests.support.streams import cut


def fed(records, model, **chosen):
    miner = Miner(min_support=1.01, **MODELS.get(model, {}), **chosen)
    feed(miner, records)
    return miner


@settings(max_examples=30)
@given(seeds, models)
def test_a_merge_is_exact_while_the_pairs_fit(seed, model):
    records = dated(seed, shuffled=seed % 2)
    total, *others = (fed(piece, model) for piece in cut(seed, records))
    for other in others:
        total.top_pairs()
        total.merge(other)
    total.merge(total)
    exact = exact_count(model, records * 2)
    found = {(pair.a, pair.b): pair.count for pair in total.top_pairs(1000, min_support=1.01)}
    eligible = exact.scores(min_support=total.top_pairs().min_support)
    assert found == pytest.approx({pair: exact.count[pair] for pair in eligible})


@settings(max_examples=60)
@given(seeds, models, measures, st.sampled_from([20, 1000]))
def test_bounds_hold_through_any_tree_of_miners_that_prune_and_forget(seed, model, measure, max_pairs):
    draw = random.Random(seed)
    records = dated(seed, shuffled=seed % 2)
    later, *pieces = cut(seed, records, 6)
    miners = [
        fed(piece, model, measure=measure, max_pairs=max_pairs, max_items=draw.choice([8, 16, 24, 3000]))
        for piece in pieces
    ]
    while len(miners) > 1:
        other = miners.pop(draw.randrange(len(miners)))
        draw.choice(miners).merge(other)
    (total,) = miners
    feed(total, later)
    assert_all_honest(total, exact_count(model, records), 300)


@pytest.mark.parametrize("model", [{}, *MODELS.values()])
def test_each_miner_may_have_forgotten_another_item_of_a_pair(model):
    def forgetting(gone, kept):
        fillers = [[f"{kept} {number}"] for number in range(3) for _ in range(6)]
        return [[gone, kept]] * 5 + [[kept]] * 2 + fillers + [[gone, kept]]

    streams = forgetting("gin", "tonic"), forgetting("tonic", "gin")
    north, south = (Miner(max_items=5, **model) for _ in streams)
    for miner, stream in zip((north, south), streams, strict=True):
        stream.insert(-1, ["a crowd", "of", "newcomers"])
        miner.update(stream, [1000] * len(stream))
    total = Miner(**model)
    total.merge(north)
    total.merge(south)
    (pair,) = total.top_pairs(min_support=3)
    assert pair.count == 2
    assert_honest_pairs(total.top_pairs(min_support=3), Exact(streams[0] + streams[1]), 20)


def test_the_other_miner_goes_on_as_if_nothing_had_happened():
    records = dated(1, shuffled=False)
    other = fed(records[:100], None, max_pairs=60, max_items=20)
    untouched = copy.copy(other)
    fed(records, None, max_items=10).merge(other)
    for miner in (other, untouched):
        feed(miner, records[100:])
    assert said(other) == said(untouched)


def test_many_merges_take_fixed_memory():
    other = fed(dated(1, shuffled=False), "window", max_items=10)
    total = copy.copy(other)
    for _ in range(20):
        total.merge(other)
    assert len(pickle.dumps(total)) < 3 * len(pickle.dumps(other))


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({}, {"half_life": "7d"}, "half_life 7d, and this one unset"),
        ({"window": "1h"}, {"window": "2h"}, "window 2h, and this one 1h"),
        ({"window": "1h"}, {"window": "1h", "window_panes": 6}, "window_panes 6"),
        ({}, {"measure": "overlap"}, "another measure.* overlap, .* cosine"),
        ({}, {"engine": "samplecount"}, "samplecount"),
        ({"engine": "samplecount"}, {}, "samplecount"),
    ],
)
def test_miners_that_do_not_fit_are_refused(ours, theirs, message):
    miner = Miner(**ours)
    other = Miner(**theirs)
    other.update([["gin", "tonic"]])
    with pytest.raises(SettingsError, match=message):
        miner.merge(other)
    assert miner.top_pairs().transactions == 0


def test_counts_fit_by_the_measure_that_they_began_with():
    miner = Miner(min_support=1)
    miner.update([["gin", "tonic"]])
    switched = Miner(measure="overlap")
    switched._core.restore(miner._core.state())
    miner.merge(switched)
    assert [(pair.a, pair.b, pair.count) for pair in miner.top_pairs()] == [("gin", "tonic", 2)]


def test_only_a_miner_is_merged():
    with pytest.raises(SettingsError, match="not a str"):
        Miner().merge("history.pairstream")

"""`samplecount` behind the miner: prefixes, restarts, changed settings, forgetting and bad state."""

import copy
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import Miner
from pairstream.common.baskets import Baskets
from pairstream.errors import SettingsError
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from pairstream.state.container import decode, encode
from tests.mining.test_core import ask
from tests.support.exact import MEASURES, Exact
from tests.support.streams import baskets, cut

seeds, measures = st.integers(0, 2**32), st.sampled_from(list(MEASURES))
tunings = st.sampled_from([{}, {"tau": 30}, {"tau": 1e6, "kappa": 6}, {"longest_transaction": 3}])


def new_miner(state=None, **chosen):
    miner = CoreMiner(MiningSettings.parse(**{"engine": "samplecount", "min_support": 8, **chosen}))
    if state:
        miner.restore(state)
    return miner


def feed(miner, stream):
    miner.add(Baskets.from_lists(stream))
    return miner


def saved(miner):
    return decode(b"".join(encode(miner.state(), narrow=True)))


def status(miner):
    return miner.snapshot().counts.sampled


def test_the_answer_is_replaced_only_when_the_stream_doubles():
    stream, miner, answers, revisions = baskets(1, count=300), new_miner(tau=50), {}, {}
    for read, basket in enumerate(stream, 1):
        answer, sampled = ask(feed(miner, [basket])), status(miner)
        assert answer.transactions == sampled.transactions == read
        assert sampled.prefix == (2 ** (read.bit_length() - 1) if read > 1 else 0)
        assert answers.setdefault(sampled.prefix, answer.pairs) == answer.pairs
        assert revisions.setdefault(sampled.prefix, miner.snapshot().revision) == miner.snapshot().revision
    assert [] != answers[128] != answers[256]
    assert len(set(revisions.values())) == len(revisions)


@settings(max_examples=20)
@given(seeds, measures, tunings, st.integers(1, 300))
def test_an_answer_states_only_what_is_true_of_its_prefix(seed, measure, tuning, budget):
    stream = baskets(seed, count=300)
    answer = ask(feed(new_miner(measure=measure, max_pairs=budget, **tuning), stream))
    exact = Exact(stream[:256])
    assert len(answer) <= max(budget // 2, 1)
    assert (answer.certified, answer.unlisted_at_most) == (False, None)
    for pair in answer:
        assert (pair.support_a, pair.support_b) == (exact.support[pair.a], exact.support[pair.b])
        assert 1 <= pair.count <= exact.together(pair.a, pair.b)
        assert 0 < pair.similarity <= 1
        assert pair.lower is pair.upper is None


@settings(max_examples=25)
@given(seeds, measures, tunings, st.sampled_from([1, 9, 60, 10**6]), st.sampled_from([12, 25, 99]))
def test_splits_queries_and_restarts_change_no_later_answer(seed, measure, tuning, budget, max_items):
    chosen = {"measure": measure, "max_pairs": budget, "max_items": max_items, "seed": seed, **tuning}
    stream, pestered = baskets(seed, count=256), new_miner(**chosen)
    for piece in cut(seed, stream, 8):
        ask(feed(pestered, piece))
        pestered = new_miner(saved(pestered), **chosen)
    left_alone = feed(new_miner(**chosen), stream)
    assert (ask(pestered), status(pestered)) == (ask(left_alone), status(left_alone))
    assert b"".join(encode(pestered.state())) == b"".join(encode(left_alone.state()))


def test_the_seed_decides_the_samples():
    stream = baskets(2, count=2048)
    first, again, other = (ask(feed(new_miner(seed=seed, min_support=100), stream)) for seed in (1, 1, 2))
    assert first == again != other


def test_a_state_and_a_snapshot_stay_as_they_were_taken():
    stream = baskets(3, count=1100)
    for stop in (550, 900):
        miner = feed(new_miner(tau=100, max_pairs=40, kappa=2, max_items=28), stream[:stop])
        taken = {"state": miner.state(), "summary": miner.snapshot().counts.summary._asdict()}
        before = b"".join(encode(taken))
        feed(miner, stream[stop:])
        feed(new_miner(taken["state"], tau=100, max_pairs=40), stream[stop:])
        assert b"".join(encode(taken)) == before


@settings(max_examples=10)
@given(seeds)
def test_any_setting_may_change_at_a_restart(seed):
    draw, stream, state, seen = random.Random(seed), baskets(seed, count=520), None, 0
    for piece in cut(seed, stream, 8):
        budget = draw.choice([2, 10, 50, 1000])
        miner = new_miner(
            state,
            max_pairs=budget,
            measure=draw.choice(list(MEASURES)),
            min_support=draw.choice([1, 9, "5%", "auto"]),
            max_items=draw.choice([10, 99]),
            tau=draw.choice([None, 200]),
        )
        assert miner.snapshot().counts.summary.pairs <= budget // 2
        state, seen = saved(feed(miner, piece)), seen + len(piece)
        assert ask(miner).transactions == seen
        exact = Exact(stream[: status(miner).prefix])
        assert all(pair.count <= exact.together(pair.a, pair.b) for pair in ask(miner))


def test_a_smaller_budget_keeps_the_best_and_a_larger_one_is_used_from_the_next_prefix():
    stream, chosen = baskets(4, count=4096), {"tau": 1e6, "kappa": 2, "min_support": 1}
    miner = feed(new_miner(**chosen), stream[:1100])
    shrunk = new_miner(saved(miner), max_pairs=10, **chosen)
    assert ask(shrunk).pairs == ask(miner).pairs[:5]
    grown = new_miner(saved(shrunk), **chosen)
    assert len(ask(feed(grown, stream[1100:2048]))) <= 5
    assert ask(feed(grown, stream[2048:])) == ask(feed(miner, stream[1100:]))


@pytest.mark.parametrize(
    ("change", "is_covered"),
    [({"min_support": 9}, True), ({"min_support": 7}, False), ({"measure": "dice"}, False)],
)
def test_the_analysis_covers_only_what_the_answer_was_sampled_for(change, is_covered):
    miner = feed(new_miner(), baskets(5))
    before = status(miner)
    assert before.lowest_covered_similarity > 1
    expected = before if is_covered else replace(before, lowest_covered_similarity=None)
    assert status(new_miner(saved(miner), **change)) == expected


def test_forgetting_rare_items_leaves_the_common_ones_answer_alone():
    stream = [[*basket, f"once {number}"] for number, basket in enumerate(baskets(6, count=1024, items=8))]
    chosen = {"tau": 1e6, "kappa": 4, "min_support": 50}
    forgetful = feed(new_miner(max_items=60, **chosen), stream)
    assert forgetful.items_forgotten > 900
    assert [] != ask(forgetful).pairs == ask(feed(new_miner(**chosen), stream)).pairs


def arrays_in(tree, path=()):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from arrays_in(value, (*path, key))
        elif isinstance(value, np.ndarray) and len(value):
            yield (*path, key)


def changed(state, path, change):
    branch = (state := copy.deepcopy(state))["engine"]
    for key in path[:-1]:
        branch = branch[key]
    branch[path[-1]] = change(branch[path[-1]])
    return state


@pytest.mark.parametrize("stop", [400, 500], ids=["while sampling", "while counting"])
def test_a_malformed_state_is_refused(stop):
    state = feed(new_miner(tau=100, kappa=4), baskets(7, count=stop)).state()
    faults = [
        (("chunks", "transactions"), lambda _: 512),
        (("chunks", "plan", "kappa"), lambda _: 258),
        (("chunks", "plan", "tau"), lambda _: float("nan")),
        (("chunks", "plan", "capacity"), lambda _: 0),
        (("chunks", "plan", "measure"), lambda _: "lift"),
        (("chunks", "reservoir", "seen"), lambda seen: seen - 1),
        (("answer", "transactions"), lambda _: 128),
        (("support",), lambda values: np.tile(values, 2)),
        (("covered",), lambda _: float("inf")),
    ]
    for path in arrays_in(state["engine"]):
        faults += [(path, lambda values: values[:1]), (path, lambda values: values.astype(np.float32))]
        if path[-1] != "random":
            faults.append((path, lambda values: np.full(len(values), -2).astype(values.dtype)))
        if path[-1] == "pairs":
            faults.append((path, lambda values: values + 1000))
    assert len(faults) > 45
    for path, change in faults:
        with pytest.raises(ValueError):
            new_miner(changed(state, path, change))
            pytest.fail(f"accepted a bad {path}")


def test_neighbours_and_rules_come_from_the_same_estimates():
    miner = Miner(engine="samplecount", min_support=100, tau=1e6)
    miner.update([["milk", "bread"], ["milk"], ["milk", "bread"], ["tea"]] * 300)
    assert [(one.item, one.similarity) for one in miner.similar("milk")] == [
        ("bread", pytest.approx((2 / 3) ** 0.5))
    ]
    assert [(rule.antecedent, rule.confidence, rule.lift) for rule in miner.rules()] == [
        ("bread", 1, pytest.approx(4 / 3)),
        ("milk", pytest.approx(2 / 3), pytest.approx(4 / 3)),
    ]


@pytest.mark.parametrize("recency", [{"half_life": "1h"}, {"window": "1h"}])
def test_recency_is_refused_with_the_reason(recency):
    with pytest.raises(SettingsError, match="whole stream counts alike"):
        Miner(engine="samplecount", **recency)


def test_merging_is_refused_with_the_reason():
    with pytest.raises(SettingsError, match="no summary that can be merged"):
        new_miner().portable_counts()

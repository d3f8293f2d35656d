"""How `bounded` finds pairs in transactions that are too long to walk."""

import numpy as np
import pytest

from pairstream import Miner
from pairstream.common.hashing import random_state
from pairstream.mining.bounded.long_transactions import nominate
from pairstream.mining.measures import CODES
from tests.support.exact import MEASURES
from tests.support.streams import baskets

LENGTH = 50_000
SUPPORTS = {
    "equal": np.full(LENGTH, 20.0),
    "spread": np.geomspace(20, 1e7, LENGTH).round(),
    "a few rare": np.where(np.arange(LENGTH) % 1000 == 0, 20.0, 1e9),
    "a few common": np.where(np.arange(LENGTH) % 1000 == 0, 1e9, 20.0),
}


def nominees(support, measure="cosine", seed=0):
    pairs = nominate(
        np.arange(len(support), dtype=np.uint32), support, 20.0, CODES[measure], random_state(seed)
    )
    return pairs >> 32, pairs & 0xFFFFFFFF


@pytest.mark.parametrize("measure", ["cosine", "dice", "all_confidence", "overlap"])
@pytest.mark.parametrize("supports", SUPPORTS)
def test_nominees_are_a_small_multiple_of_the_length(supports, measure):
    first, second = nominees(SUPPORTS[supports], measure)
    assert 3 * LENGTH <= len(first) <= 10 * LENGTH
    assert (first < second).all()


def test_only_items_that_have_reached_the_minimum_support_are_nominated():
    support = np.where(np.arange(LENGTH) % 500 == 0, 20.0, 19.0)
    first, second = nominees(support)
    assert (support[first] == 20).all() and (support[second] == 20).all()
    assert len(set(zip(first, second, strict=True))) == 100 * 99 // 2


def stream_with_a_hidden_pair(length, repeats):
    stream = baskets(1, count=1000)
    for number in range(repeats):
        stream.insert(30 * number, [*(f"rare {number} {n}" for n in range(length)), "left", "right"])
    return stream


@pytest.mark.parametrize(
    ("measure", "budget", "min_support"),
    [*((measure, 10**6, 20) for measure in MEASURES), ("cosine", 2000, 20), ("cosine", 10**6, "auto")],
)
def test_a_pair_seen_only_among_rare_items_in_long_transactions_is_found(measure, budget, min_support):
    miner = Miner(measure, max_pairs=budget, min_support=min_support)
    miner.update(stream_with_a_hidden_pair(length=2500, repeats=25))
    found = {(pair.a, pair.b): pair for pair in miner.top_pairs(5)}["left", "right"]
    assert (found.support_a, found.support_b, found.upper) == (25, 25, 1)
    assert 0 < found.count <= 25


def test_a_held_pair_is_counted_exactly_in_a_transaction_of_50000_items():
    miner = Miner(min_support=1)
    miner.update([["left", "right"]] * 30 + [[*range(LENGTH), "left", "right"]] + [["left"]])
    (pair,) = miner.top_pairs(min_support=20)
    assert pair.count == 31
    assert pair.lower == pair.upper == pytest.approx(31 / (32 * 31) ** 0.5)


def test_an_answer_that_unwalked_pairs_could_beat_is_not_certified():
    miner = Miner(min_support=2)
    miner.update([["a", "b"], ["a", "b"], ["a"]] + [range(3000)] * 2)
    answer = miner.top_pairs(10_000, exclude=range(50, 3000))
    assert len(answer) < 50 * 49 // 2
    assert (answer.certified, answer.unlisted_at_most) == (False, 1)

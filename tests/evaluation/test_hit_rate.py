from collections import Counter

import pytest

from pairstream import Miner
from pairstream.evaluation.hit_rate import HeldOut
from pairstream.evaluation.trials import mined
from pairstream.mining.settings import MiningSettings
from tests.evaluation.test_truth import corpus_of
from tests.support.streams import baskets

STREAM = baskets(2, count=1500, items=400)


def rates(cases, listed):
    return [
        sum(case.hidden in listed(case.cart[:given]) for case in cases) / len(cases) for given in (1, None)
    ]


def test_each_later_transaction_with_two_items_is_one_case():
    cases = HeldOut(corpus_of(STREAM), 5).cases
    later = [sorted(basket) for basket in STREAM[1350:] if len(basket) > 1]
    assert sorted(sorted([case.hidden, *case.cart]) for case in cases) == sorted(later)


def test_hit_rates_are_those_of_a_miner_that_has_seen_only_the_first_part():
    held_out = HeldOut(corpus_of(STREAM), 5)
    miner = Miner(max_pairs=500)
    miner.update(STREAM[:1350])
    popular = [item for item, _ in Counter(item for basket in STREAM[:1350] for item in basket).most_common()]
    lists = [
        lambda cart: [item for item in popular if item not in cart][:5],
        lambda cart: [one.item for one in miner.recommend(cart, 5)],
        lambda cart: [one.item for one in miner.recommend(cart, 5, fallback="popular")],
    ]
    view = mined(held_out.counted, MiningSettings(max_pairs=500))
    reported = [held_out.best_sellers(), *held_out.recommendations(view, "1")]
    beyond = [case for case in held_out.cases if case.hidden not in popular[:5]]
    for figures, listed in zip(reported, lists, strict=True):
        assert figures == pytest.approx((*rates(held_out.cases, listed), *rates(beyond, listed)))
    assert reported[1] != reported[2]

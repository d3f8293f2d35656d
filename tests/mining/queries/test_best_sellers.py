"""What trends and what doesn't, and the best sellers beside a plain count."""

from collections import Counter
from datetime import UTC, datetime

import pytest

from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.best_sellers import popular, trending
from pairstream.mining.queries.query import Query
from pairstream.mining.settings import MiningSettings
from tests.mining.sales import DAY, LAST_DAY, answering, count, recent_sales, steady

SHOP = steady(days=60, a_day=100)


def asked(sales, **settings):
    return answering(count(CoreMiner(MiningSettings.parse(**settings)), sales))


def trends(sales, **settings):
    return trending(asked(sales, **settings), Query())


def surge(item, orders):
    return [([item], LAST_DAY)] * orders


def test_the_surest_rise_comes_first_with_its_true_figures():
    sales = SHOP + surge("item 30", 60) + surge("new", 6) + surge("item 0", 10)
    answer = trends(sales)
    assert [one.item for one in answer] == ["item 30", "new"]
    assert answer[0].rise < answer[1].rise
    recent, support = recent_sales(sales, LAST_DAY), Counter(item for items, _ in sales for item in items)
    for one in answer:
        usual = support[one.item] / support.total() * recent.total()
        assert (one.recent, one.usual) == pytest.approx((recent[one.item], usual))
        assert (one.rise, one.support) == (one.recent / one.usual, support[one.item])
    assert (answer.as_of, answer.half_life) == (datetime.fromtimestamp(LAST_DAY / 1000, UTC), 3 * 86_400)
    first = trending(asked(sales), Query(k=1))
    assert (first.items, first.unlisted_at_most) == (answer[:1], answer[1].score)
    assert trending(asked(sales), Query(k=1, exclude=("item 30",))).items == answer[1:]


@pytest.mark.parametrize(
    "sales",
    [
        pytest.param(steady(days=900, a_day=5) + [(["a", "b", "c"], LAST_DAY)] * 2, id="two orders"),
        pytest.param(SHOP + steady(days=1, a_day=3000, seed=1), id="a busy day"),
        pytest.param(SHOP, id="an ordinary day"),
        pytest.param([*SHOP, (["odd"], LAST_DAY + 900 * DAY)], id="a wild time"),
        pytest.param([(items, -1) for items, _ in SHOP] + SHOP[-200:], id="a history without times"),
    ],
)
def test_these_are_no_trends(sales):
    answer = trends(sales)
    assert answer.items == []
    assert answer.as_of is not None
    assert "usual" in answer.hint


def test_chance_alone_seldom_makes_a_trend_among_many_items():
    shelf = [f"item {number}" for number in range(1000)]
    assert sum(len(trends(steady(40, 100, seed, shelf=shelf))) for seed in range(8)) == 0


def test_a_trend_ends_when_its_orders_are_cancelled_or_grow_old():
    miner = count(CoreMiner(MiningSettings()), SHOP + surge("a", 20) + surge("b", 20))
    count(miner, surge("a", 19), removed=True)
    assert [one.item for one in trending(answering(miner), Query())] == ["b"]
    count(miner, [(items, time + 12 * DAY) for items, time in steady(days=12, a_day=100, seed=3)])
    assert trending(answering(miner), Query()).items == []


@pytest.mark.parametrize(
    ("settings", "days"), [({"half_life": "4d"}, 2), ({"window": "8d"}, 2), ({"trend_half_life": "1d"}, 1)]
)
def test_recent_is_shorter_than_what_is_counted(settings, days):
    answer = trends(SHOP + surge("item 30", 200), **settings)
    assert ([one.item for one in answer], answer.half_life) == (["item 30"], days * 86_400)


def test_an_item_that_was_forgotten_and_came_back_is_no_trend():
    # It sells as it always has, but its earlier sales are no longer in its support.
    early = [(["milk", "tea", "jam", "returns"][: 3 + (day % 2)], LAST_DAY - day * DAY) for day in range(99)]
    crowd = [([f"fad {number}"], LAST_DAY - 50 * DAY) for number in range(8)] * 60
    late = [(["milk", "tea", "jam", "returns"], LAST_DAY)] * 4
    assert "returns" not in [one.item for one in trends(early[::-1] + crowd + late, max_items=11)]


@pytest.mark.parametrize(
    ("sales", "settings", "words"),
    [
        ([(items, -1) for items, _ in SHOP[:50]], {}, "no times to go by"),
        (SHOP[:50], {"engine": "samplecount"}, "no times to go by"),
        (steady(days=1, a_day=2000) + surge("new", 2000), {}, "no earlier times to go by"),
        ([], {}, "No transactions"),
    ],
)
def test_it_says_when_there_are_no_times(sales, settings, words):
    answer = trends(sales, **settings)
    assert (answer.items, answer.as_of, answer.certified) == ([], None, False)
    assert words in answer.hint


@pytest.mark.parametrize("k", [1, 7, 100])
def test_best_sellers_are_those_of_a_plain_count(k):
    sales = SHOP[:300] + surge("once", 1)
    support = Counter(item for items, _ in sales for item in items if item != "item 1")
    truth = sorted(support.items(), key=lambda entry: (-entry[1], entry[0]))
    answer = popular(asked(sales, max_pairs=10), Query(k=k, exclude=("item 1",)))
    assert [(one.item, one.support) for one in answer] == truth[:k]
    assert (answer.certified, answer.unlisted_at_most) == (True, truth[k][1] if k < len(truth) else 0)


def test_best_sellers_are_not_certified_where_a_forgotten_item_may_belong():
    sales = surge("milk", 50) + [([f"rare {number}"], LAST_DAY) for number in range(30)]
    assert popular(asked(sales, max_items=10), Query(k=1)).certified
    assert not popular(asked(sales, max_items=10), Query(k=20)).certified

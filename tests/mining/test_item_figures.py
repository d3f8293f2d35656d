"""Partners and recent sales beside plain sums, by every way that counts travel."""

import random
from collections import Counter

import numpy as np
import pytest

from pairstream.common.baskets import Baskets
from pairstream.mining.core import CoreMiner
from pairstream.mining.counts.portable import PortableCounts
from pairstream.mining.counts.recent import LATELY_HALF_LIFE
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.state import container
from pairstream.state.results import ResultsReader, ResultsWriter
from tests.mining.sales import DAY, LAST_DAY, count, recent_sales, steady
from tests.support.streams import cut

MODELS = [{}, {"half_life": "10d"}, {"window": "20d", "window_panes": 5}]
BUDGETS = [{}, {"max_pairs": 30}, {"max_pairs": 30, "long_transaction_size": 3}]
SALES = [*steady(days=50, a_day=20), (["item 0", "item 1"], LAST_DAY)]


def stored(tree):
    return container.decode(b"".join(container.encode(tree)))


def restarted(miner):
    later = CoreMiner(miner.settings)
    later.restore(stored(miner.state()))
    return later


def by_name(view, values):
    return {name: value for name, value in zip(view.names.to_list(), values.tolist(), strict=True) if value}


def assert_right(view, sales):
    settings = view.settings
    assert view.seen == len(sales)
    if settings.window:
        sales = [(items, time) for items, time in sales if time // (4 * DAY) > LAST_DAY // (4 * DAY) - 5]
    partners = Counter()
    for items, time in sales:
        for item in items:
            weight = 0.5 ** ((LAST_DAY - time) / (10 * DAY)) if settings.half_life else 1
            partners[item] += weight * (len(items) - 1)
    assert by_name(view, view.partners) == pytest.approx(+partners)
    assert view.recent.time == LAST_DAY
    assert by_name(view, view.recent.sales) == pytest.approx(recent_sales(sales, LAST_DAY), abs=1e-9)


@pytest.mark.parametrize("budget", BUDGETS, ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_they_survive_removals_restarts_and_publishing(model, budget, tmp_path):
    miner = CoreMiner(MiningSettings.parse(**model, **budget))
    writer, reader, view = ResultsWriter(tmp_path), ResultsReader(tmp_path), None
    draw, kept = random.Random(1), []
    for number, piece in enumerate(cut(1, SALES[:-1], 12)):
        if number % 5 == 4:
            miner, writer = restarted(miner), ResultsWriter(tmp_path)
        kept += piece
        # Late enough to be in the window still.
        fresh = range(max(len(kept) - 100, 0), len(kept))
        cancelled = [kept.pop(at) for at in sorted(draw.sample(fresh, min(len(fresh), 9)), reverse=True)]
        count(count(miner, piece), cancelled, removed=True)
        view = View(reader.read(writer.write(miner.snapshot())), view)
        assert np.array_equal(view.recent.sales, View(miner.snapshot()).recent.sales)
    count(miner, SALES[-1:])
    assert_right(View(reader.read(writer.write(miner.snapshot())), view), kept + SALES[-1:])


@pytest.mark.parametrize("budget", BUDGETS[:2], ids=str)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_they_add_up_in_merges(model, budget):
    settings = MiningSettings.parse(**model, **budget)
    first, *others = (count(CoreMiner(settings), SALES[start::3]) for start in range(3))
    first.merge([PortableCounts.restored(stored(other.portable_counts().state())) for other in others])
    assert_right(View(first.snapshot()), SALES)
    count(first, SALES[-40:-20], removed=True)
    assert_right(View(restarted(first).snapshot()), SALES[:-40] + SALES[-20:])


def test_the_order_of_arrival_does_not_matter():
    shuffled = random.Random(2).sample(SALES, len(SALES))
    assert_right(View(count(CoreMiner(MiningSettings(max_pairs=30)), shuffled).snapshot()), SALES)


def test_items_that_are_kept_keep_their_figures_when_others_are_forgotten():
    sales = [(["milk", f"rare {number}"], LAST_DAY - (600 - number) * 3_600_000) for number in range(601)]
    miner = restarted(count(CoreMiner(MiningSettings(max_items=20)), sales))
    view = View(miner.snapshot())
    held = view.names.to_list()
    assert miner.items_forgotten > 500
    assert by_name(view, view.partners) == {name: 601 if name == "milk" else 1 for name in held}
    truth = recent_sales(sales, LAST_DAY)
    assert by_name(view, view.recent.sales) == pytest.approx({name: truth[name] for name in held})
    view = View(count(miner, sales[:1], removed=True).snapshot())
    assert "rare 0" not in by_name(view, view.partners) | by_name(view, view.recent.sales)


def test_transactions_without_times_may_come_between_others(tmp_path):
    miner, writer, reader = CoreMiner(MiningSettings()), ResultsWriter(tmp_path), ResultsReader(tmp_path)
    undated = [(items, -1) for items, _ in SALES[:50]]
    for dated in (SALES[:500], SALES[500:], []):
        miner.add(Baskets.from_lists([items for items, _ in undated]))
        reader.read(writer.write(miner.snapshot()))
        count(miner, dated)
    for snapshot in (reader.read(writer.write(miner.snapshot())), restarted(miner).snapshot()):
        assert_right(View(snapshot), SALES + undated * 3)


@pytest.mark.parametrize("place", [0, 400, 1000])
@pytest.mark.parametrize("days_ahead", [2, 40, 4000])
def test_a_few_wild_times_count_once_each_and_do_not_move_the_present(place, days_ahead):
    wild = [(["item 3", "odd"], LAST_DAY + days_ahead * DAY + number) for number in range(8)]
    sales = [*SALES[:place], *wild, (["item 4"], 0), *SALES[place:]]
    miner = count(CoreMiner(MiningSettings(max_pairs=30)), sales)
    assert_right(View(miner.snapshot()), sales)
    count(miner, wild, removed=True)
    assert_right(View(miner.snapshot()), [sale for sale in sales if sale not in wild])


def test_time_moves_on_after_the_shop_was_closed():
    sales = [(items, time - 60 * DAY) for items, time in SALES] + SALES[-12:]
    assert_right(View(count(CoreMiner(MiningSettings()), sales).snapshot()), sales)


@pytest.mark.parametrize("budget", BUDGETS[:2], ids=str)
def test_lately_fades_by_position_and_needs_no_times(budget):
    baskets = [items for items, _ in SALES]
    first, second = (CoreMiner(MiningSettings(**budget)) for _ in range(2))
    first.add(Baskets.from_lists(baskets[:600]))
    second.add(Baskets.from_lists(baskets[600:900]))
    first.merge([second.portable_counts()])
    first.add(Baskets.from_lists(baskets[900:]))
    truth = Counter()
    for age, items in enumerate(reversed(baskets)):
        truth.update(dict.fromkeys(items, 0.5 ** (age / LATELY_HALF_LIFE)))
    view = View(restarted(first).snapshot())
    assert by_name(view, view.lately) == pytest.approx(truth)
    assert view.recent.time < 0


def test_samplecount_has_the_partners_of_the_prefix_that_it_describes():
    miner = count(CoreMiner(MiningSettings(engine="samplecount")), SALES[:300])
    view = View(count(restarted(miner), SALES[300:]).snapshot())
    partners = Counter()
    for items, _ in SALES[: view.sampled.prefix]:
        partners.update(dict.fromkeys(items, len(items) - 1))
    assert view.sampled.prefix > 300
    assert by_name(view, view.partners) == +partners

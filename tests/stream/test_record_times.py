"""Trending with no flag: record times come from a few sampled records, and give what all of them would."""

import json
import random
import time

import pytest
from confluent_kafka import Message

from pairstream.common.clock import REAL_CLOCK
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.reading.settings import MessageSettings
from pairstream.stream.counting import MessageCounter
from tests.mining.sales import DAY, LAST_DAY, recent_sales, steady

# Dense enough that most runs between two samples lie within one step.
SALES = [*steady(days=0.5, a_day=20_000), (["item 0"], LAST_DAY)]


def recent_after(values, times, batch=2000, **reading):
    counter = MessageCounter(
        CoreMiner(MiningSettings()), MessageSettings.parse(**reading), 0, None, REAL_CLOCK
    )
    messages = [
        Message(topic="orders", partition=0, offset=0, value=json.dumps(value).encode(), timestamp=(1, time))
        for value, time in zip(values, times, strict=True)
    ]
    for start in range(0, len(messages), batch):
        counter.process(messages[start : start + batch])
    view = View(counter.miner.snapshot())
    return dict(zip(view.names.to_list(), view.recent.sales.tolist(), strict=True))


@pytest.mark.parametrize("batch", [65, 129, 2000])
def test_a_backlog_read_in_runs_from_several_partitions_gives_exact_sums(batch):
    runs = [SALES[part::3][start : start + 700] for start in range(0, 4000, 700) for part in range(3)]
    found = recent_after(*zip(*(sale for run in runs for sale in run), strict=True), batch)
    assert found == pytest.approx(recent_sales(SALES, LAST_DAY))


def test_skipped_messages_do_not_shift_the_times():
    sales = [*steady(days=30, a_day=10), (["item 0"], LAST_DAY)]
    values = [items if number % 3 == 0 else [] for number, (items, _) in enumerate(sales)]
    found = recent_after(values, [time for _, time in sales])
    assert found == pytest.approx(recent_sales(sales[::3], LAST_DAY))


def test_wild_times_change_only_their_own_records():
    sales, future = list(SALES), round(time.time() * 1000) + 400 * DAY
    for place in [0, 64, 128, *random.Random(1).sample(range(len(sales) - 1), 9)]:
        sales[place] = (["odd"], [0, -1, LAST_DAY + 90 * DAY, future][place % 7 % 4])
    found = recent_after(*zip(*sales, strict=True))
    assert found.pop("odd") <= 12
    assert found == pytest.approx(recent_sales([sale for sale in sales if sale[0] != ["odd"]], LAST_DAY))


def test_a_producer_with_a_wrong_year_does_not_move_the_present():
    wrong = [(["odd"], round(time.time() * 1000) + 365 * DAY)] * 500
    found = recent_after(*zip(*SALES, *wrong, strict=True))
    assert found == pytest.approx({"odd": 0, **recent_sales(SALES, LAST_DAY)})


def test_a_time_path_goes_before_the_records_times():
    values = [{"items": items, "at": time} for items, time in SALES]
    found = recent_after(values, [LAST_DAY + 9 * DAY] * len(values), time_path="at")
    assert found == pytest.approx(recent_sales(SALES, LAST_DAY))

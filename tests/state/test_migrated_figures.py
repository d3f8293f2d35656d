"""Formats 1 and 2 had no partners and no recent sales.

The last release in format 2 published stored/format-2-results from `baskets(1, 60, 8)`, in three parts.
"""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from pairstream.mining.queries.best_sellers import trending
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.state.heartbeat import read_heartbeat
from pairstream.state.read_only import open_miner
from pairstream.state.results import ResultsReader
from tests.mining.sales import answering
from tests.mining.test_item_figures import by_name
from tests.state import stored_orders
from tests.state.stored_checkpoints import SAVED, TRANSACTIONS, message_at, new_checkpointer, stored_path
from tests.support.streams import baskets

STORED = Path(__file__).with_name("stored")


def partners_of(transactions, half_life=None):
    partners = Counter()
    for age, items in enumerate(reversed(transactions)):
        weight = 0.5 ** (age / half_life) if half_life else 1
        partners.update(dict.fromkeys(items, weight * (len(set(items)) - 1)))
    return +partners


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["plain", "half-life", "window", "merger"])
def test_partners_are_exact_where_no_pair_was_dropped(kind, version):
    core = open_miner(stored_path(kind, version)).core
    view = View(core.snapshot())
    truth = partners_of(TRANSACTIONS[:SAVED], 60 if kind == "half-life" else None)
    assert by_name(view, view.partners) == pytest.approx(truth)
    assert view.seen == SAVED
    assert trending(answering(core), Query()).items == []


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["pruned", "samplecount"])
def test_partners_are_estimated_where_pairs_were_dropped(kind, version):
    view = View(open_miner(stored_path(kind, version)).core.snapshot())
    truth = partners_of(TRANSACTIONS[: int(view.counted)])
    found = by_name(view, view.partners)
    assert [found[item] for item in ("milk", "bread")] == pytest.approx([truth["milk"], truth["bread"]], 0.3)


def test_cancelling_an_order_from_before_takes_nothing_from_recent_sales(tmp_path):
    folder = shutil.copytree(STORED / "format-2-orders", tmp_path / "state")
    step = new_checkpointer(folder, "orders", stored_orders.KINDS).load().step
    basket = stored_orders.BASKETS[100]
    step.process([message_at(200, json.dumps({"id": "new", "items": basket}).encode())])
    step.process(stored_orders.messages_of("orders", 100, 201, status="cancelled"))
    view = View(step.miner.snapshot())
    assert step.status().cancelled == 2
    assert by_name(view, view.recent.sales) == dict.fromkeys(basket, 1)


def test_a_sidecar_that_is_upgraded_first_reads_the_old_consumers_results(tmp_path):
    folder = shutil.copytree(STORED / "format-2-results", tmp_path / "state")
    view = View(ResultsReader(folder).read(read_heartbeat(folder).results))
    assert by_name(view, view.partners) == partners_of(baskets(1, 60, 8))
    assert (view.seen, view.transactions, view.recent.time) == (60, 60, -1)

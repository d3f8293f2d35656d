"""Items that format 2 spelt in another way can still be asked for, counted on and taken back.

The last release in format 2 wrote stored/old-spellings from `AS_SENT`, an order a minute, under `KINDS`.
"""

import json
import shutil
from pathlib import Path

import pytest

from pairstream import Miner
from pairstream.mining.items.names import Names
from pairstream.mining.queries.view import View
from pairstream.state.migrations import migrated
from pairstream.state.read_only import decoded_miner, open_results
from tests.mining.test_core import ask
from tests.state.stored_checkpoints import message_at, new_checkpointer
from tests.stream.worker.support import as_messages, assert_exact, new_merger, summary_of
from tests.support.exact import Exact, assert_honest_pairs

STORED = Path(__file__).with_name("stored") / "old-spellings"
AS_SENT = [
    ["10.0", "green\xa0tea", "milk"],
    ["10.0", "NULL"],
    ["7.0", "milk", "8.0"],
    ["7", "milk", "1.10"],
    ["red\xa0wine", "red\u202fwine", "10.0"],
    # With --group-by this one is still open, so the miner knows neither 55.0 nor 8.
    ["55.0", "8", "green\xa0tea"],
]
_IDS = {"id_path": "id", "cancel_where": ("status=cancelled",)}
_LINES = {"group_by": "order", "items_path": "sku", "group_gap": "5s"}
KINDS = {"plain": {}, "orders": _IDS, "groups": _LINES, "order-lines": _IDS | _LINES}


def values_of(kind, number, basket, **fields):
    """Ids and keys look like whole floats too."""
    order = f"{number}.0"
    if "group_by" in KINDS[kind]:
        return [
            {"id": f"{number}{at}.0", "order": order, "sku": sku} | fields for at, sku in enumerate(basket)
        ]
    return [{"id": order, "items": basket} | fields]


def respelt(basket):
    """NULL would be blank, and the rest would meet another name: 7.0, 8.0 and the second wine stay."""
    new = {"10.0": "10", "55.0": "55", "green\xa0tea": "green tea", "red\xa0wine": "red wine"}
    return [new.get(item, item) for item in basket]


RESPELT = list(map(respelt, AS_SENT))


def counts(answer):
    return {(pair.a, pair.b): (pair.count, pair.support_a, pair.support_b) for pair in answer}


def exact(baskets):
    truth = Exact(baskets)
    return {(a, b): (count, truth.support[a], truth.support[b]) for (a, b), count in truth.count.items()}


@pytest.fixture
def counts_after(tmp_path):
    """Open the folder, save it in today's format, open that, and read these values at minute 5."""

    def read(kind, values):
        folder = shutil.copytree(STORED / kind, tmp_path / kind)
        checkpointer = new_checkpointer(folder, kind, KINDS)
        assert checkpointer.save(*checkpointer.load())
        step = new_checkpointer(folder, kind, KINDS).load().step
        step.process([message_at(5, json.dumps(value).encode()) for value in values])
        # Later lines close the open groups. It takes two, since one time alone may be wrong.
        for minute in (10_000, 10_001):
            step.process([message_at(minute, json.dumps(*values_of(kind, minute, ["x"])).encode())])
        return counts(ask(step.miner))

    return read


@pytest.mark.parametrize("kind", KINDS)
def test_counting_goes_on_under_the_new_spellings(counts_after, kind):
    later = ["10.0", "green\xa0tea", "55"]
    assert counts_after(kind, values_of(kind, 9, later)) == exact([*RESPELT, respelt(later)])


@pytest.mark.parametrize("kind", ["orders", "order-lines"])
@pytest.mark.parametrize("number", range(len(AS_SENT)))
def test_every_order_can_be_cancelled(counts_after, kind, number):
    found = counts_after(kind, values_of(kind, number, AS_SENT[number], status="cancelled"))
    assert found == exact(RESPELT[:number] + RESPELT[number + 1 :])


@pytest.mark.parametrize("kind", ["orders", "order-lines"])
def test_a_retry_counts_nothing(counts_after, kind):
    assert counts_after(kind, values_of(kind, 0, AS_SENT[0])) == exact(RESPELT)


def test_an_open_group_keeps_its_key_and_knows_its_items(counts_after):
    found = counts_after("groups", values_of("groups", 5, ["55", "milk"]))
    assert found == exact([*RESPELT[:5], [*RESPELT[5], "milk"]])


@pytest.mark.parametrize("name", ["miner.pairstream", "plain", "plain/checkpoint-0000000001.bin"])
def test_a_miner_is_asked_for_an_item_and_takes_it_back_in_either_spelling(name):
    miner = Miner.load(STORED / name)
    assert counts(miner.top_pairs(100, min_support=1)) == exact(RESPELT)
    assert {one.item for one in miner.similar("10.0", min_support=1)} >= {"green tea", "milk"}
    miner.remove([AS_SENT[0]])
    assert counts(miner.top_pairs(100, min_support=1)) == exact(RESPELT[1:])


def test_the_bytes_that_a_pickle_holds_are_migrated_too():
    saved = decoded_miner([(STORED / "miner.pairstream").read_bytes()])
    assert counts(ask(saved.core)) == exact(RESPELT)


def test_an_export_does_not_take_the_old_spellings_from_the_published_results():
    names = View(open_results(STORED / "plain").snapshot).names
    assert set(map(names.name, range(names.size))) == set(Exact(RESPELT).support)


def test_an_old_workers_summary_adds_up_with_a_new_ones():
    merger, later = new_merger(), [["10", "green tea"]]
    merger.process(as_messages((STORED / "summary.bin").read_bytes(), summary_of(later, 100).encoded()))
    assert_exact(merger, RESPELT + later)


def test_bounds_hold_for_forgotten_items_that_come_back_in_the_new_spelling():
    """With room for four items, it had forgotten 1.0, which was never with 2.0."""
    before = [["1", "x"], ["2", "y"]] * 2 + [["3", "z"]] * 5 + [["4", "5"]] * 5 + [["6", "7"]] * 3
    later = [["1", "2"]] * 6
    miner = Miner.load(STORED / "forgetful.pairstream")
    miner.update(later)
    answer = miner.top_pairs(100, min_support=1)
    assert ("1", "2") in counts(answer)
    assert_honest_pairs(answer, Exact(before + later), 100)


@pytest.mark.parametrize(("version", "expected"), [(2, ["10", "NULL", "gin"]), (3, ["10.0", "NULL", "gin"])])
def test_the_ids_of_a_stored_catalogue_are_respelt_once(version, expected):
    entry = migrated({"rows": {"items": Names.of(["10.0", "NULL", "gin"])._asdict()}}, version)
    assert Names(**entry["rows"]["items"]).to_list() == expected

"""Every release must still know the orders that those before it remembered."""

import json
import shutil

import pytest

from tests.mining.test_core import ask
from tests.state.stored_checkpoints import message_at, new_checkpointer
from tests.state.stored_orders import BASKETS, CANCELLED, KINDS, messages_of, stored_folders
from tests.support.exact import Exact

STORED = [(kind, folder) for kind in KINDS for folder in stored_folders(kind)]


@pytest.fixture(params=STORED, ids=lambda stored: stored[1].name)
def counts_after(request, tmp_path):
    """Resume, and read these orders again, each at a minute and with some more fields."""
    kind, folder = request.param

    def read(orders):
        step = new_checkpointer(shutil.copytree(folder, tmp_path / "state"), kind, KINDS).load().step
        for order, minute, fields in orders:
            step.process(messages_of(kind, order, minute, **fields))
        # Later lines close the open groups. It takes two, since one time alone may be wrong.
        for minute in (10_000, 10_001):
            value = {"id": minute, "order": minute, "sku": "x", "items": ["x"]}
            step.process([message_at(minute, json.dumps(value).encode())])
        return {(pair.a, pair.b): pair.count for pair in ask(step.miner)}

    return read


def exact_without(*cancelled):
    return Exact([basket for order, basket in enumerate(BASKETS) if order not in cancelled]).count


def test_each_kind_is_stored_with_a_file_of_changes():
    assert {kind for kind, folder in STORED if any(folder.glob("changes-*"))} == KINDS.keys()


def test_retries_count_nothing_and_do_not_undo_a_cancellation(counts_after):
    assert counts_after([(order, order, {}) for order in range(len(BASKETS))]) == exact_without(CANCELLED)


def test_orders_from_either_file_can_be_cancelled(counts_after):
    orders = [0, 4, 149, 155, len(BASKETS) - 1]
    found = counts_after([(order, 200, {"status": "cancelled"}) for order in orders])
    assert found == exact_without(CANCELLED, *orders)


def test_a_cancelled_order_can_come_back(counts_after):
    assert counts_after([(CANCELLED, 200, {})]) == exact_without()

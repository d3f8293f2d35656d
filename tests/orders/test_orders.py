"""--id-path and --cancel-where, where each message is a whole order."""

import random
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from pairstream.errors import SettingsError
from pairstream.reading.settings import MessageSettings
from pairstream.state import container
from tests.orders.histories import START, Sent, Shop, change, final_orders, random_orders
from tests.reading.messages.reading import reader_with

CHANGING = {"cancel_where": ["status=cancelled"], "time_path": "at"}


def order(number, items, **more):
    return {"id": number, "items": list(items), **more}


@pytest.mark.parametrize("max_ids", [1, 8, 1000])
@pytest.mark.parametrize("seed", range(10))
def test_any_history_ends_in_the_final_states_however_it_is_cut(seed, max_ids):
    rng = random.Random(seed)
    messages = random_orders(rng, 400)
    whole = Shop(max_ids=max_ids, **CHANGING).read(*messages)
    pieces = Shop(max_ids=max_ids, **CHANGING).read_in_pieces(rng, messages)
    assert whole.counted == final_orders(messages, max_ids)
    assert (pieces.steps, pieces.totals) == (whole.steps, whole.totals)
    assert pieces.reader.ids_held == min(max_ids, len({one["id"] for one in messages}))


def test_a_history_long_enough_for_compactions_and_new_item_numbers():
    messages = random_orders(random.Random(1), 90_000, ids=3000, items=10**9)
    shop = Shop(max_ids=2000, **CHANGING)
    for start in range(0, len(messages), 3000):
        shop.read(*messages[start : start + 3000])
    assert shop.counted == final_orders(messages, 2000)


@pytest.mark.parametrize("grouping", [{}, {"group_by": "id", "id_path": "line"}])
def test_memory_levels_off_under_endless_new_ids_and_items(grouping):
    shop = Shop(max_ids=500, **grouping)
    sizes = []
    for start in range(0, 40_000, 1000):
        shop.read(*[order(n, [f"{n:0500}"], line=n) for n in range(start, start + 1000)])
        shop.counted.clear()
        sizes.append(sum(map(len, container.encode(shop.reader.state()))))
    assert max(sizes) < 7_000_000 < 40_000 * 500 / 2


def test_each_kind_of_message_is_told_apart():
    shop = Shop(cancel_where=["status=cancelled", "refund>0"], where=["status=paid"]).read(
        Sent(order(1, "ab", status="paid"), START),
        Sent(order("1", "bab", status="paid"), START + 5),
        Sent(order(1, "xy", status="paid"), START + 4),
        Sent(order(1, "ac", status="paid"), START + 5),
        Sent(order(1, "zz", status="draft"), START + 6),
        order(2, "de", status="paid"),
        {"id": 2, "refund": "9.50"},
        {"id": 2, "status": "cancelled"},
        {"id": 3, "status": "cancelled"},
        order(4, "", status="paid"),
        order(None, "fg", status="paid"),
    )
    assert shop.counted == {(("a", "c"), START + 5): 1}
    once = ("outdated", "replaced", "filtered", "cancelled", "unknown_id", "no_items", "invalid_id")
    assert shop.totals == {"duplicate": 2, **dict.fromkeys(once, 1)}


def test_an_order_that_loses_its_last_line_is_taken_back():
    shop = Shop(items_path="lines[].sku", item_where=["quantity>0"])
    shop.read(*[{"id": 1, "lines": [{"sku": "a", "quantity": quantity}]} for quantity in (2, 0)])
    assert (shop.baskets, shop.totals) == ([], {"cancelled": 1})


def test_a_cancellation_without_a_time_outlasts_a_retry():
    paid = order(1, "ab", at=START)
    shop = Shop(**CHANGING).read(paid, Sent({"id": 1, "status": "cancelled"}, START + 9), paid)
    assert (shop.baskets, shop.totals) == ([], {"cancelled": 1, "outdated": 1})


@pytest.mark.parametrize("wild", [-1, int(time.time() * 1000) + 10**10], ids=["none", "future"])
def test_a_record_with_a_wild_time_counts_in_the_order_of_reading(wild):
    shop = Shop().read(order(1, "ab"), Sent(order(1, "cd"), wild))
    assert shop.baskets == [["c", "d"]]
    assert shop.read(order(1, "ef")).baskets == [["e", "f"]]


def test_changes_to_forgotten_ids_are_shown():
    shop = Shop(max_ids=2).read(change("u", id=0, items=["z"]), change("d", id=0))
    assert "unmatched" not in shop.totals
    shop.read(*[Sent(change("c", id=n, items=[n]), START + n * 1000) for n in (1, 2, 3, 4)])
    assert shop.reader.ids_since == datetime.fromtimestamp(START / 1000 + 3, UTC)
    shop.read(change("d", id=1), change("u", id=2, items=["x"]))
    assert shop.baskets == [["1"], ["2"], ["3"], ["4"], ["x"]]
    assert shop.totals["unmatched"] == 2


def test_a_lower_limit_after_a_restart_keeps_the_most_recent():
    shop = Shop().read(*[order(n, "ab") for n in range(9)]).restart(max_ids=3)
    shop.read(order(9, "ab"), order(8, "ab"), order(7, "ab"))
    assert (shop.reader.ids_held, shop.totals) == (3, {"duplicate": 2})


@pytest.mark.parametrize(
    ("path", "key"),
    [
        ("kafka:key", lambda n: b"order-%d" % n),
        ("kafka:key", lambda n: n.to_bytes(8)),
        ("kafka:key.id", lambda n: b'{"id": %d}' % n),
        ("kafka:key.id", lambda n: b'{"schema": {}, "payload": {"id": %d}}' % n),
    ],
)
def test_a_tombstone_cancels_its_key(path, key):
    shop = Shop(id_path=path).read(Sent("a,b", key=key(9)), Sent(["c"], key=key(10)), Sent(None, key=key(9)))
    assert shop.baskets == [["c"]]


def test_each_element_has_its_own_id():
    shop = Shop(each="orders[]").read(
        {"orders": [order(1, "ab"), order(2, "cd")]}, {"orders": [order(1, "e")]}
    )
    assert shop.baskets == [["c", "d"], ["e"]]


@pytest.mark.parametrize("path", ["id", "after.id"])
def test_debezium_updates_replace_and_deletes_cancel(path):
    shop = Shop(id_path=path, time_path="at", where=["status=paid", "source.table=lines"]).read(
        change("c", id=1, status="new", at=START, items=["a"]),
        change("u", id=1, status="paid", at=START, items=["a"]),
        change("u", id=1, status="paid", at=START, items=["b"]),
        change("u", id=1, status="paid", at=START, items=["__debezium_unavailable_value"]),
        change("r", id=2, status="paid", at=START, items=["c"]),
        {**change("d", id=2), "before": {"id": 2, "status": "", "at": 0}},
        None,
        {**change("d", id=1), "source": {"table": "customers"}},
    )
    assert shop.baskets == [["b"]]


@pytest.mark.parametrize("path", ["items", "after.items"])
def test_an_update_without_its_row_changes_nothing_unless_its_envelope_cancels(path):
    shop = Shop(id_path="kafka:key", items_path=path, cancel_where=["status!=paid", "changed.status=void"])
    inserted = Sent(change("c", status="paid", items=["a", "b"]), START, b"1")
    updates = [change("u") | {"after": None, "changed": {"status": one}} for one in ("sent", "void")]
    assert shop.read(inserted, Sent(updates[0], START, b"1")).baskets == [["a", "b"]]
    assert shop.totals == {"debezium_update": 1}
    assert shop.read(Sent(updates[1], START, b"1")).baskets == []


def test_elements_that_take_one_id_from_their_message_are_bad():
    elements = [{"items": ["a", "b"]}, {"items": ["c", "d"]}]
    shop = Shop(each="r[]", cancel_where=["status=cancelled"])
    shop.read({"id": 1, "r": elements}, {"id": 2, "r": elements[:1]})
    assert (shop.baskets, shop.totals) == ([["a", "b"]], {"invalid_id": 1})
    assert shop.read({"id": 2, "status": "cancelled", "r": elements}).baskets == []


@pytest.mark.parametrize("step", [0, 1])
def test_elements_that_always_repeat_one_id_are_warned_of(step):
    shop = Shop(each="r[]").read(*[{"r": [order(2 * n, "ab"), order(2 * n + step, "cd")]} for n in range(30)])
    assert ("share one --id-path id" in (shop.reader.warning or "")) == (step == 0)


@pytest.mark.parametrize("story", ["order tombstone order", "tombstone order"])
def test_a_tombstone_outlasts_an_older_order(story):
    sent = {
        "order": Sent(order(1, "ab", at=START), START + 20, b"1"),
        "tombstone": Sent(None, START + 9, b"1"),
    }
    shop = Shop(id_path="kafka:key", time_path="at").read(*map(sent.get, story.split()))
    assert (shop.baskets, shop.totals["outdated"]) == ([], 1)
    assert shop.read(Sent(order(1, "cd", at=START + 10), key=b"1")).baskets == [["c", "d"]]


def test_a_row_can_return_after_debeziums_tombstone():
    row = change("c", id=1, at=START, items=["a"])
    sent = [Sent(value, START + 9, b"1") for value in (row, change("d", id=1), None, row)]
    assert Shop(id_path="kafka:key", time_path="at").read(*sent).baskets == [["a"]]


@pytest.mark.parametrize(("stamped", "baskets"), [(START + 1, [["a", "b"]]), (START + 99, [])])
def test_a_backfilled_cancellation_without_a_time_is_as_old_as_its_record(stamped, baskets):
    cancellation = Sent({"id": 1, "status": "cancelled"}, stamped)
    shop = Shop(**CHANGING).read(order(1, "ab", at=START), cancellation, order(1, "ab", at=START + 2))
    assert shop.baskets == baskets


@pytest.mark.parametrize("condition", ['note~"*reason=fraud*"', '"a~b"=c', "note=x~reason=fraud"])
def test_a_cancellation_may_be_told_by_text_with_signs_in_it(condition):
    cancellation = {"id": 1, "note": "x~reason=fraud", "a~b": "c"}
    assert Shop(cancel_where=[condition]).read(order(1, "ab"), cancellation).totals == {"cancelled": 1}


def test_changes_to_a_historys_orders_are_shown():
    shop = Shop()
    shop.reader.note_history()
    shop.restart().read(change("u", id=1, items=["a"]), change("d", id=2), change("c", id=3, items=["b"]))
    assert shop.totals["unmatched"] == 2


def test_a_flattened_delete_cancels():
    rows = [order(1, "a", __deleted="false"), order(2, "b", __deleted=False), {"id": 1, "__deleted": "true"}]
    assert Shop().read(*rows).baskets == [["b"]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cancel_where": ["a=b"]}, "needs --id-path"),
        ({"id_path": "id", "group_by": "$.id"}, "an order line"),
        ({"id_path": "kafka:key", "each": "r[]"}, "must lead into the element"),
        ({"id_path": "kafka:header.id", "each": "r[]"}, "must lead into the element"),
        ({"id_path": "id", "cancel_where": ["note~*reason=fraud*"]}, "in double quotes"),
        ({"item_where": ["note!~*gift=yes*"]}, "in double quotes"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(SettingsError, match=words):
        MessageSettings.parse(**settings)


@pytest.mark.parametrize("grouping", [{}, {"group_by": "at"}])
def test_damaged_state_is_refused_or_harmless(grouping):
    rng = random.Random(3)
    settings = {"id_path": "id", **CHANGING, **grouping}
    messages = random_orders(rng, 60)
    saved = b"".join(container.encode(Shop(**settings).read(*messages).reader.state()))
    refused = 0
    for _ in range(300):
        state = container.decode(saved)
        values = rng.choice(list(_arrays(state)))
        values[rng.randrange(len(values))] = np.array(rng.choice([0, 1, -1, -2, 200, 2**40, 2**62])).astype(
            values.dtype
        )
        shop = Shop(**settings)
        try:
            shop.reader.restore(state)
        except container.MALFORMED:
            refused += 1
            continue
        shop._note = lambda decoded: decoded.baskets.to_lists()
        shop.read(*messages).go_idle()
        reader_with(**settings).restore(container.decode(b"".join(container.encode(shop.reader.state()))))
    assert 50 < refused < 300


def _arrays(tree):
    for value in tree.values():
        if isinstance(value, dict):
            yield from _arrays(value)
        elif isinstance(value, np.ndarray):
            yield value

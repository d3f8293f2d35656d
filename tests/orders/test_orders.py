"""--id-path and --cancel-where, where each message is a whole order."""

import random
import time
from datetime import UTC, datetime

import pytest

from pairstream.errors import PairstreamError, SettingsError
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.settings import MessageSettings
from tests.orders.histories import START, Sent, Shop, change, final_orders, random_orders
from tests.reading.messages.reading import encoded

CHANGING = {"cancel_where": ["status=cancelled"], "time_path": "at"}


def order(number, items, **more):
    return {"id": number, "items": list(items), **more}


@pytest.mark.parametrize("seed", range(20))
def test_any_history_ends_in_the_final_states_however_it_is_cut(seed):
    rng = random.Random(seed)
    messages = random_orders(rng, 400)
    whole = Shop(**CHANGING).read(*messages)
    pieces = Shop(**CHANGING).read_in_pieces(rng, messages)
    assert whole.counted == final_orders(messages)
    assert (pieces.steps, pieces.totals) == (whole.steps, whole.totals)
    assert pieces.reader.ids_held == len({one["id"] for one in messages})


@pytest.mark.parametrize("seed", range(20))
def test_the_order_of_arrival_does_not_matter(seed):
    rng = random.Random(seed)
    edits = {(one["id"], one["at"], "status" in one): one for one in random_orders(rng, 400)}
    messages = list(edits.values()) * 2
    assert Shop(**CHANGING).read_in_pieces(rng, rng.sample(messages, len(messages))).counted == final_orders(
        messages
    )


@pytest.mark.parametrize("grouping", [{}, {"group_by": "id", "id_path": "line"}])
def test_with_a_limit_the_store_levels_off_under_endless_new_ids_and_items(grouping):
    shop = Shop(max_ids=500, **grouping)
    for start in range(0, 20_000, 1000):
        shop.read(*[order(n, [f"{n:0500}"], line=n) for n in range(start, start + 1000)])
        assert shop.reader.ids_held == 500
        assert sum(map(len, shop.store.values())) < 1_000_000
    assert shop.counted.total() == 20_000


@pytest.mark.parametrize("story", [(0, 1), (1, 0)])
def test_a_cancellation_wins_a_tie(story):
    sent = [order(1, "ab", at=START), {"id": 1, "at": START, "status": "cancelled"}]
    assert Shop(**CHANGING).read(*[sent[at] for at in story]).baskets == []


def test_an_empty_draft_does_not_win_a_tie():
    assert Shop(**CHANGING).read(order(1, "", at=START), order(1, "ab", at=START)).baskets == [["a", "b"]]


@pytest.mark.parametrize("placeholder", ["(not set)", "undefined", "NULL", "N/A", -1, " None "])
def test_a_placeholder_is_no_id(placeholder):
    shop = Shop().read(order(placeholder, "ab"), order(0, "cd"), order(placeholder, "ef"))
    assert (shop.baskets, shop.totals) == ([["c", "d"]], {"invalid_id": 2})
    assert (
        "is the placeholder"
        in Decoder(MessageSettings(group_by="id")).events(encoded([order(placeholder, "ab")]))[1][0].detail
    )


def test_an_id_that_keeps_replacing_unrelated_orders_is_warned_of():
    edited = Shop().read(*[order(7, ["tea", n]) for n in range(60)])
    shared = Shop().read(*[order("guest-checkout", [n, -n]) for n in range(1, 60)])
    assert edited.reader.warning is None
    assert "if it is a placeholder" in shared.reader.warning


def from_two_topics(numbers):
    return [
        Sent(order(n, [f"{name}{n}", name]), topic=topic)
        for n in numbers
        for topic, name in ((0, "w"), (9, "t"))
    ]


def test_two_topics_that_each_number_their_orders_stop_until_the_scope_is_given():
    shop = Shop().read(*[one for one in from_two_topics(range(5)) if one.topic == 0])
    saved = dict(shop.store)
    with pytest.raises(PairstreamError, match="--id-scope topic"):
        shop.read(*from_two_topics(range(10)))
    assert shop.store == saved
    shop.restart(id_scope="topic", cancel_where=["void=1"]).read(*from_two_topics(range(10)) * 2)
    shop.read(Sent({"id": 3, "void": 1}, topic=9), Sent({"id": 4, "void": 1}, topic=0))
    expected = [sorted(one.value["items"]) for one in from_two_topics(range(10))]
    assert shop.baskets == sorted(one for one in expected if one not in (["t", "t3"], ["w", "w4"]))


def test_edits_and_cancellations_may_have_topics_of_their_own():
    shop = Shop(cancel_where=["void=1"]).read(*[order(n, ["tea", n]) for n in range(20)])
    shop.read(*[Sent(order(n, ["tea", "jam"] if n else ["rum"]), topic=4) for n in range(10)])
    shop.read(*[Sent({"id": n, "void": 1}, topic=8) for n in range(2, 20)])
    assert shop.baskets == [["jam", "tea"], ["rum"]]
    assert len(Shop(id_scope="all").read(*from_two_topics(range(10))).baskets) == 10


def keyed(operation, number, topic=0, **row):
    return Sent(change(operation, id=number, **row), key=b'{"id": %d}' % number, topic=topic)


def test_with_no_flag_a_change_events_key_is_its_id():
    shop = Shop(id_path=None).read(
        *[keyed("r", n, items=["a", n]) for n in (1, 2, 3)],
        keyed("c", 1, topic=5, items=["other", "table"]),
        keyed("u", 1, items=["b"]),
        keyed("d", 2),
        Sent(None, key=b'{"id": 2}'),
        *[Sent(["plain"], key=b'{"id": 3}')] * 2,
    )
    shop.restart().read(keyed("r", 3, items=["a", 3]), keyed("r", 1, items=["b"]))
    assert shop.baskets == [["3", "a"], ["b"], ["other", "table"], ["plain"], ["plain"]]
    assert shop.reader.warning is None


def test_changes_to_a_table_with_no_key_are_left_out_with_a_warning():
    shop = Shop(id_path=None).read(change("c", id=1, items=["a", "b"]), change("d", id=1))
    assert (shop.baskets, shop.totals) == ([["a", "b"]], {"debezium_delete": 1})
    assert "--id-path" in shop.reader.warning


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
    assert shop.counted == {(("a", "c"), START): 1}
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
    for n in (1, 2, 3, 4):
        shop.read(Sent(change("c", id=n, items=[n]), START + n * 1000))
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


def test_changes_to_the_orders_of_a_history_without_ids_are_shown():
    shop = Shop()
    shop.reader.adopt(None)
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


def test_a_table_follows_its_log_even_where_a_row_gets_an_earlier_time():
    shop = Shop(id_path=None, time_path="placed_at")
    for operation, days, items in [("c", 5, ["a", "b"]), ("u", 4, ["a", "c"])]:
        shop.read(Sent(change(operation, id=1, placed_at=START + days * 86_400_000, items=items), key=b"1"))
    assert shop.baskets == [["a", "c"]]


def test_a_topic_keeps_its_order_when_another_topics_with_that_id_is_forgotten():
    shop = Shop(id_scope="topic", max_ids=2, cancel_where=["status=cancelled"])
    shop.read({"id": 1, "items": ["a"]}).read(Sent({"id": 1, "items": ["b"]}, topic=1))
    shop.read({"id": 2, "items": ["c"]}).read(Sent({"id": 1, "status": "cancelled"}, topic=1))
    assert shop.baskets == [["a"], ["c"]]


def with_history(**settings):
    """Like a history's, these orders have no time of their latest version."""
    return Shop(**settings).read(*[Sent(order(n, ["old", f"old {n}"]), time=-1) for n in range(30)])


def test_a_topic_that_uses_a_historys_ids_for_other_orders_stops():
    others = [order(n, ["new", f"new {n}"]) for n in range(30)]
    with pytest.raises(PairstreamError, match="ids of --history"):
        with_history().read(*others[:15]).restart().read(*others[15:])
    assert len(with_history(id_scope="all").read(*others).baskets) == 30
    assert (
        with_history().read(*[order(n, ["old", "new"]) for n in range(30)]).baskets == [["new", "old"]] * 30
    )


def test_times_that_only_number_a_historys_orders_are_no_dates():
    assert Shop().read(Sent(order(1, "ab"), time=1)).reader.ids_since is None
    lines = [
        Sent({"order": n, "items": [item]}, time)
        for item, time in (("a", 1), ("b", START))
        for n in range(60)
    ]
    shop = Shop(id_path=None, group_by="order").read(*lines[:60]).go_idle().read(*lines[60:]).go_idle()
    assert shop.baskets == [["a", "b"]] * 60
    assert "hours before" not in (shop.reader.warning or "")

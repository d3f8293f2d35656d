"""Shapes that no rule was written for, where the values must overrule or stand in for the names."""

import gzip
import json
from collections import Counter
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.guessing.history import (
    Message,
    doubts_of,
    flags_of,
    history,
    local,
    millis,
    proposed,
    sku,
    standing,
)
from tests.support.registry import Registry

ONCE = history(edits=0, cancels=0, retries=0)
RETRIED = history(edits=0, cancels=0)
EDITED = history(cancels=0)


def skus(version):
    return [sku(product) for product in version.lines.values()]


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        (skus, {}),
        (lambda one: {"items": skus(one)}, {}),
        (lambda one: ",".join(skus(one)).encode(), {}),
        (lambda one: ";".join(skus(one)).encode(), {"separator": ";"}),
        (lambda one: " ".join(skus(one)).encode(), {"separator": " "}),
        (lambda one: {"skus": "|".join(skus(one))}, {"items_path": "skus", "separator": "|"}),
        (lambda one: {"skus": json.dumps(skus(one))}, {"items_path": "skus[]"}),
        (lambda one: {"body": json.dumps({"cart": skus(one)})}, {"items_path": "body.cart[]"}),
        (lambda one: gzip.compress(json.dumps({"x": skus(one)}).encode()), {"items_path": "x[]"}),
        (
            lambda one: {"lines": {f"l{line}": {"sku": sku(of)} for line, of in one.lines.items()}},
            {"items_path": "lines.*.sku"},
        ),
        (
            lambda one: {"tags": ["web", "eu"], "lines": [{"product": {"id": name}} for name in skus(one)]},
            {"items_path": "lines[].product.id"},
        ),
        (
            lambda one: {"shipments": [{"items": skus(one)[:1]}, {"items": skus(one)[1:]}]},
            {"items_path": "shipments[].items[]"},
        ),
    ],
)
def test_where_the_items_are(shape, flags):
    proposal = proposed(map(shape, ONCE))
    assert flags_of(proposal) == flags
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_commas_in_the_names_of_a_line_with_tabs():
    proposal = proposed("\t".join(f"{name}, large" for name in skus(one)).encode() for one in ONCE)
    assert proposal.trial.transactions == standing(ONCE, lambda product: f"{sku(product)}, large")


def test_lines_that_start_with_an_id_are_doubted():
    proposal = proposed(",".join([str(one.order), *skus(one)]).encode() for one in ONCE)
    assert "is an id" in doubts_of(proposal)["separator"].doubt


@pytest.mark.parametrize("own_id", ["id", "item_id"])
def test_a_lines_own_id_is_not_its_product(own_id):
    def shape(one):
        lines = [{own_id: line, "n": 1 + line % 2, "was": sku(of)} for line, of in one.lines.items()]
        return {"order_id": one.order, "updated": local(one.updated), "rows": lines}

    proposal = proposed(map(shape, EDITED))
    assert proposal.trial.transactions == standing(EDITED, sku)
    assert "by its values" in doubts_of(proposal)["items_path"].doubt


def test_an_id_that_recurs_between_orders_is_the_product():
    proposal = proposed(
        {"items": [{"id": of, "name": f"T{of}"} for of in one.lines.values()]} for one in ONCE
    )
    assert proposal.trial.transactions == standing(ONCE)


@pytest.mark.parametrize("name", ["id", "customer_id", "k"])
def test_a_customers_id_is_not_the_orders(name):
    proposal = proposed(Message({name: one.customer, "items": skus(one)}, key=one.customer) for one in ONCE)
    assert flags_of(proposal) == {}
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_names_that_say_nothing():
    def shape(one):
        lines = [{"p": line, "q": sku(of), "r": 1} for line, of in one.lines.items()]
        return {
            "a": one.customer,
            "b": one.order,
            "c": local(one.created),
            "d": local(one.updated),
            "e": lines,
        }

    proposal = proposed(map(shape, EDITED))
    assert flags_of(proposal) == {"items_path": "e[].q", "id_path": "b", "time_path": "d"}
    assert proposal.trial.transactions == standing(EDITED, sku)
    assert doubts_of(proposal).keys() == {"items_path", "id_path"}


def test_an_envelopes_id_is_not_the_orders():
    versions = history()

    def shape(one):
        order = {"id": one.order, "state": one.kind.upper(), "skus": skus(one)}
        return {
            "id": f"e{one.serial}",
            "type": "shop.order.changed",
            "time": local(one.updated),
            "data": order,
        }

    proposal = proposed(map(shape, versions))
    assert flags_of(proposal)["id_path"] == "data.id"
    assert proposal.trial.transactions == standing(versions, sku)


def test_an_id_on_every_event_is_not_an_orders():
    events = []
    for one in ONCE:
        events.append({"id": f"v{one.serial}", "what": "viewed", "items": ["SKU-1", "SKU-2"]})
        events.append({"id": f"p{one.serial}", "what": "bought", "items": skus(one), "receipt": one.order})
    proposal = proposed(events)
    assert flags_of(proposal) == {"where": ("what=bought",), "id_path": "receipt"}
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_a_creation_time_does_not_order_edits():
    versions = history(cancels=0, retries=0)
    proposal = proposed(
        {"id": one.order, "created_at": local(one.created), "items": skus(one)} for one in versions
    )
    assert flags_of(proposal) == {"id_path": "id"}
    assert doubts_of(proposal)["time_path"].alternatives == ("created_at",)
    assert proposal.trial.transactions == standing(versions, sku)


@pytest.mark.parametrize(
    ("name", "unset", "is_set"),
    [("is_cancelled", False, True), ("deleted", 0, 1), ("canceledAt", "", "2025-03-09T10:00:00Z")],
)
def test_marks_of_cancellation(name, unset, is_set):
    versions = history(retries=0)
    proposal = proposed(
        {"orderId": one.order, name: is_set if one.kind == "cancelled" else unset, "items": skus(one)}
        for one in versions
    )
    assert proposal.trial.transactions == standing(versions, sku)


def test_a_compacted_topic_of_orders():
    versions = history(retries=0)
    proposal = proposed(
        Message(None if one.kind == "cancelled" else {"id": one.order, "items": skus(one)}, key=one.order)
        for one in versions
    )
    assert flags_of(proposal) == {"id_path": "kafka:key"}
    assert proposal.trial.transactions == standing(versions, sku)


def test_a_quantity_beside_a_nested_product_leaves_out_removed_lines():
    def lines(one):
        removed = [("gone", 0)] * (one.order % 9 == 0)
        return [{"product": {"sku": a}, "quantity": n} for a, n in [(a, 1) for a in skus(one)] + removed]

    proposal = proposed({"lines": lines(one)} for one in ONCE)
    assert proposal.trial.settings.item_where == ("quantity>0",)
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_a_placeholder_is_not_an_item():
    proposal = proposed(
        {"items": [{"item_id": name} for name in skus(one) + ["(not set)"] * (one.order % 9 == 0)]}
        for one in ONCE
    )
    assert proposal.trial.transactions == standing(ONCE, sku)


@pytest.mark.parametrize(
    "pack",
    [
        lambda some: {"records": [{"no": one.order, "items": skus(one)} for one in some]},
        lambda some: [skus(one) for one in some],
        lambda some: {"x": [{"order_id": one.order, "sku": name} for one in some for name in skus(one)]},
    ],
)
def test_several_orders_in_a_message(pack):
    proposal = proposed(pack(ONCE[at : at + 4]) for at in range(0, len(ONCE), 4))
    assert proposal.trial.transactions == standing(ONCE, sku)


@pytest.mark.parametrize(("order", "item"), [("InvoiceNo", "StockCode"), ("b", "product")])
def test_order_lines_are_gathered_by_order_and_not_by_customer(order, item):
    proposal = proposed(
        {"a": one.customer, "till": one.order % 3, order: one.order, item: name, "ts": millis(one.created)}
        for one in ONCE
        for name in skus(one)
    )
    assert flags_of(proposal) == {"items_path": item, "group_by": order, "time_path": "ts"}
    assert proposal.trial.transactions == standing(ONCE, sku)
    assert ("group_by" in doubts_of(proposal)) == (order == "b")


def test_lists_of_one_line():
    proposal = proposed({"order_id": one.order, "items": [name]} for one in ONCE for name in skus(one))
    assert flags_of(proposal) == {"group_by": "order_id"}
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_orders_of_one_item_are_not_lines():
    proposal = proposed({"order_id": one.order, "items": skus(one)[:1]} for one in RETRIED)
    assert flags_of(proposal) == {"id_path": "order_id"}


def test_slow_lines_of_an_order_need_no_gap():
    proposal = proposed(
        Message({"order_id": one.order, "sku": name}, at=one.created + timedelta(seconds=100 * at))
        for one in ONCE
        for at, name in enumerate(skus(one))
    )
    assert "group_gap" not in flags_of(proposal)
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_plain_items_are_gathered_by_their_key():
    proposal = proposed(Message(name.encode(), key=one.order) for one in ONCE for name in skus(one))
    assert flags_of(proposal) == {"group_by": "kafka:key"}
    assert proposal.trial.transactions == standing(ONCE, sku)


def test_avro_through_a_registry():
    line = {"type": "record", "name": "Line", "fields": [{"name": "sku", "type": ["null", "string"]}]}
    fields = [
        {"name": "order_id", "type": "long"},
        {"name": "changed", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "lines", "type": {"type": "array", "items": line}},
    ]
    with Registry() as registry:
        write = registry.avro({"type": "record", "name": "Order", "fields": fields})
        values = [
            write(
                {
                    "order_id": one.order,
                    "changed": one.updated,
                    "lines": [{"sku": name} for name in skus(one)],
                }
            )
            for one in EDITED
        ]
        proposal = proposed(values, schema_registry_url=registry.url)
    assert proposal.trial.settings.time_path == "changed"
    assert proposal.trial.transactions == standing(EDITED, sku)


def test_given_flags_are_kept_and_completed():
    values = [
        {"id": one.order, "lines": [{"sku": sku(of), "title": f"T{of}"} for of in one.lines.values()]}
        for one in RETRIED
    ]
    proposal = proposed(values, items_path="lines[].title")
    assert proposal.trial.transactions == standing(RETRIED, lambda product: f"T{product}")
    assert proposal.notes == ["Your --items-path is kept. The sample suggests lines[].sku."]

    proposal = proposed(values, items_path="rows[].title")
    assert proposal.trial.transactions == standing(RETRIED, sku)
    assert "sets them aside" in proposal.notes[0]


@pytest.mark.parametrize(
    "shape",
    [
        lambda one: {"temperature": one.order / 7, "ok": True},
        lambda one: {"id": one.order, "cart": dict.fromkeys(skus(one), 1)},
        lambda one: {"id": one.order, "skus": str(skus(one))},
    ],
)
def test_no_items_are_made_up(shape):
    proposal = proposed(map(shape, EDITED))
    assert proposal.trial.transactions == Counter()
    assert "items_path" in doubts_of(proposal)


_KEYS = st.sampled_from(
    ["id", "order_id", "items", "sku", "event", "status", "op", "after", "ts", "", "*", "a=b"]
)
_PLAIN = st.sampled_from(
    [None, True, 0, 7, 1.5, 1e300, "", "a", "a,b", "purchase", "cancelled", "c", "d", "[1]"]
)
_DOCUMENTS = st.recursive(
    _PLAIN,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=5),
    max_leaves=12,
)


@settings(max_examples=150)
@given(st.lists(_DOCUMENTS | st.binary(max_size=8), min_size=1, max_size=6))
def test_any_messages_get_an_answer_that_accounts_for_them(values):
    trial = proposed(values * 2).trial
    assert trial.transactions or trial.skips or trial.cancelled


def test_a_test_order_does_not_make_the_orders_id_look_like_an_events():
    def shape(one):
        return {"id": 7000 + one.order, "test": one is ONCE[7], "line_items": [{"sku": s} for s in skus(one)]}

    flags = flags_of(proposed(map(shape, ONCE)))
    assert flags == {"items_path": "line_items[].sku", "where": ("test!=true",), "id_path": "id"}

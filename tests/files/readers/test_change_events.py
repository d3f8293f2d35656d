"""A dump of Debezium events counts what the topic would."""

import json

import pytest

from pairstream.errors import PairstreamError

SCHEMA = {"type": "struct", "fields": [{"field": "after", "type": "struct"}]}
FORMS = {"bare": lambda event: event, "wrapped": lambda event: {"schema": event and SCHEMA, "payload": event}}
wrapping = pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)


def event(op, **row):
    before, after = (row if op in "ud" else None), (None if op in "dt" else row)
    return {"op": op, "before": before, "after": after, "source": {"table": "lines", "txId": 5}}


def as_lines(events):
    return "\n".join(map(json.dumps, events))


EVENTS = [
    event("u", order_id=1, sku="x"),
    event("r", order_id=1, sku="a"),
    event("c", order_id=1, sku="b"),
    event("d", order_id=1, sku="b"),
    None,
    event("t"),
    event("c", order_id=2, sku="c"),
]


@wrapping
@pytest.mark.parametrize("write", [as_lines, json.dumps, lambda events: json.dumps({"events": events})])
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({}, [["a", "b"], ["c"]]),
        ({"transaction_column": "after.order_id", "item_column": "after.sku"}, [["a", "b"], ["c"]]),
        ({"transaction_column": "source.txId", "item_column": "sku"}, [["a", "b", "c"]]),
    ],
)
def test_only_new_order_lines_count(read, wrap, write, flags, expected):
    reading = read(write(list(map(wrap, EVENTS))), **flags)
    assert reading.baskets == expected
    assert reading.skipped == {"debezium_update": 1, "debezium_delete": 1, "debezium_other": 2}


@wrapping
@pytest.mark.parametrize("path", [None, "lines[].sku", "after.lines[].sku"])
@pytest.mark.parametrize("ops", ["c", "cu", "ucr"])
def test_only_new_baskets_count(read, wrap, path, ops):
    events = [wrap(event(op, items=[op, "a"], lines=[{"sku": op}, {"sku": "a"}])) for op in ops]
    assert read(as_lines(events), items_path=path).baskets == [[op, "a"] for op in ops if op != "u"]


def test_updates_alone_are_an_error_that_says_so(read):
    with pytest.raises(PairstreamError, match="debezium_update"):
        read(as_lines(EVENTS[:1]))


def test_a_field_named_op_makes_no_event(read):
    assert read(as_lines({"op": "u", "order_id": 1, "sku": sku} for sku in "ab")).baskets == [["a", "b"]]

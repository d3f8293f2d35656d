"""Values that Avro's JSON, MongoDB and Kafka Connect wrap or encode are read as themselves."""

import base64
import json

import numpy as np
import pytest

from pairstream.reading.outcomes import Origins
from tests.reading.messages.reading import FakeRecord, encoded, outcomes, reader_with

PLACEHOLDER = "__debezium_unavailable_value"


def read(reader, messages, records=None):
    zeros = np.zeros(len(messages), np.int64)
    return reader.read(encoded(messages), Origins(zeros, zeros), records)


def packed(number):
    return base64.b64encode(number.to_bytes(number.bit_length() // 8 + 1, signed=True)).decode()


def numeric(name, scale):
    return {
        "field": name,
        "name": "org.apache.kafka.connect.data.Decimal",
        "parameters": {"scale": str(scale)},
    }


def change(operation, fields=(), **row):
    schema = {"fields": [{"field": side, "fields": list(fields)} for side in ("before", "after")]}
    return {"schema": schema, "payload": {"before": None, "after": row, "op": operation}}


@pytest.mark.parametrize(
    "order",
    [
        {"state": {"string": "paid"}, "rows": [{"sku": {"string": "fig"}, "n": {"int": 2}}]},
        {"state": "paid", "rows": {"array": [{"shop.Row": {"sku": "fig", "n": {"double": 0.5}}}]}},
        {"shop.Order": {"state": "paid", "rows": [{"sku": "fig", "n": 1}]}},
        {"state": "paid", "rows": [{"sku": {"$oid": "fig"}, "n": {"$numberLong": "3"}}]},
        {"state": "paid", "rows": [{"sku": "fig", "n": {"scale": 2, "value": packed(50)}}]},
    ],
)
@pytest.mark.parametrize("outer", ["", "order."])
def test_a_wrapper_changes_nothing(order, outer):
    message = {"order": order} if outer else order
    flags = {"items_path": f"{outer}rows[].sku", "item_where": ["n>0"]}
    assert outcomes([message], where=[f"{outer}state=paid"], **flags) == [["fig"]]
    assert outcomes([message], where=[f"{outer}state!=paid"], **flags) == ["filtered"]


@pytest.mark.parametrize(
    ("around", "flags"),
    [
        (lambda row: {"op": "c", "after": row, "source": {"map": {"table": "t"}}}, {}),
        (
            lambda row: {"op": "c", "after": row, "source": {"map": {"table": "t"}}},
            {"where": ["source.table=t"]},
        ),
        (lambda row: {"schema": None, "payload": row}, {}),
        (lambda row: {"rows": [row], "state": "void"}, {"each": "rows[]"}),
    ],
)
def test_a_wrapped_row_is_read_inside_anything(around, flags):
    message = around({"shop.orders.Value": {"state": "paid", "items": ["fig"]}})
    assert outcomes([message], **{"where": ["state=paid"]} | flags) == [["fig"]]


def test_an_insert_without_its_large_column_is_bad():
    (skip,) = read(reader_with(id_path="id"), [change("c", id=1, items=[PLACEHOLDER])]).skips
    assert (skip.bad, "REPLICA IDENTITY" in skip.detail) == (True, True)


def test_wrapped_text_is_split_too():
    assert outcomes([{"s": [{"string": "a;b"}]}], items_path="s[]", separator=";") == [["a", "b"]]


def test_odd_schemas_and_keys_cost_at_most_their_message():
    deep = "[" * 600 + "]" * 600
    schema = {"fields": [{"field": "items", "type": "array", "items": numeric("x", 0)}]}
    messages = [
        '{"schema": {"doc": "\\ud83d"}, "payload": {"items": ["a"]}}',
        f'{{"schema": {json.dumps(schema)}, "payload": {{"items": {deep}}}}}',
    ]
    assert outcomes(messages) == [["a"], "invalid_item"]
    for depth in range(900, 1000, 4):
        key = b'{"schema": null, "payload": %b}' % (b"[" * depth + b"]" * depth)
        assert outcomes([["a"]], records=[FakeRecord(key)], where=["kafka:key!=x"]) == [["a"]]


def test_a_path_may_still_spell_the_wrapper_out():
    message = {"shop.Order": {"state": {"string": "paid"}, "rows": {"array": ["fig"]}}}
    flags = {"items_path": '"shop.Order".rows.array', "where": ['"shop.Order".state.string=paid']}
    assert outcomes([message], **flags) == [["fig"]]


def test_a_wrapped_status_cancels_its_order_by_a_wrapped_id():
    reader = reader_with(id_path="id", cancel_where=["state=void"])
    read(reader, [{"id": 4, "state": None, "items": ["fig", {"string": "yam"}]}])
    decoded = read(reader, [{"id": {"long": 4}, "state": {"string": "void"}}])
    assert (decoded.baskets.to_lists(), decoded.changes.removed.tolist()) == ([["fig", "yam"]], [True])


def test_decimals_are_read_by_the_scale_in_the_schema():
    fields = [numeric("product", 0), numeric("amount", 2)]
    rows = [(300, 1), (-5, 150), (7, 0), (8, -200)]
    messages = [change("c", fields, product=packed(code), amount=packed(amount)) for code, amount in rows]
    messages += [change("c", fields, product=9, amount=0.5), change("c", product="AQ==", amount=1)]
    found = outcomes(messages, items_path="product", where=["amount>0", "amount<=1.5"])
    assert found == [["300"], ["-5"], "filtered", "filtered", ["9"], ["AQ=="]]


@pytest.mark.parametrize("id_path", ["id", "kafka:key"])
def test_a_decimal_id_is_the_same_with_or_without_its_schema(id_path):
    """Stored state knows such an id by its base64."""
    reader = reader_with(id_path=id_path)
    key = {"id": packed(12)}
    keys = encoded([key, {"schema": {"fields": [numeric("id", 0)]}, "payload": key}])
    messages = [change("c", items=["fig"], **key), change("c", [numeric("id", 0)], items=["fig"], **key)]
    records = [FakeRecord(keys[0].replace(b" ", b"")), FakeRecord(keys[1])]
    assert [skip.reason for skip in read(reader, messages, records).skips] == ["duplicate"]


@pytest.mark.parametrize(
    ("path", "column"),
    [
        ("items", PLACEHOLDER),
        ("items", [PLACEHOLDER]),
        ("items", {"array": [PLACEHOLDER]}),
        ("items", {"string": PLACEHOLDER}),
        (None, list(PLACEHOLDER.encode())),
        ("items[].sku", PLACEHOLDER),
        ("after.items.rows[].sku", PLACEHOLDER),
    ],
)
def test_an_update_that_does_not_touch_the_items_is_left_out(path, column):
    (skip,) = read(reader_with(id_path="id", items_path=path), [change("u", id=1, items=column)]).skips
    assert (skip.reason, skip.bad) == ("debezium_update", False)

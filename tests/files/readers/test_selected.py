"""A JSON file takes the paths and conditions that messages do."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pairstream.errors import PairstreamError, SettingsError

ORDERS = [
    {"order_id": 1, "total": 30, "lines": [{"sku": "a", "n": 1}, {"sku": "b", "n": 0}, {"sku": "c", "n": 2}]},
    {"order_id": 2, "total": 5, "lines": [{"sku": "d", "n": 1}]},
    {"order_id": 3, "total": 12, "lines": [{"sku": "a", "n": 1}, {"sku": "e", "n": 1}]},
]
FLAGS = {"items_path": "lines[].sku", "where": ["total>10"], "item_where": ["n>0"]}
KEPT = [["a", "c"], ["a", "e"]]


def as_lines(documents):
    return "\n".join(map(json.dumps, documents))


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (as_lines(ORDERS), {}),
        (json.dumps(ORDERS, indent=1), {}),
        (json.dumps({"orders": ORDERS}), {}),
        (as_lines(map(json.dumps, ORDERS)), {}),
        (as_lines({**one, "lines": json.dumps(one["lines"])} for one in ORDERS), {}),
        (as_lines({"op": "c", "after": json.dumps(one)} for one in ORDERS), {}),
        (as_lines([{"batch": ORDERS[:2]}, {"batch": ORDERS[2:]}]), {"each": "batch[]"}),
        (json.dumps({"by_id": dict(enumerate(ORDERS))}), {"each": "by_id.*"}),
    ],
    ids=range(8),
)
def test_every_shape_is_filtered_alike(read, text, more):
    reading = read(text, **FLAGS, **more)
    assert (reading.baskets, reading.skipped) == (KEPT, {"filtered": 1})
    assert "Warning" not in reading.description


def test_parquet_is_filtered_too(read, tmp_path):
    pq.write_table(pa.Table.from_pylist(ORDERS), tmp_path / "orders")
    assert read((tmp_path / "orders").read_bytes(), **FLAGS).baskets == KEPT


def test_order_lines_are_filtered_before_they_are_gathered(read):
    rows = [
        {"order_id": one["order_id"], "total": one["total"], **line}
        for one in ORDERS
        for line in one["lines"]
    ]
    assert read(as_lines(rows), where=["total>10"], item_where=["n>0"]).baskets == KEPT


def test_a_flattened_delete_is_no_purchase(read):
    rows = [{"items": ["a"], "__deleted": "false"}, {"items": ["a"], "__deleted": "true"}, None]
    reading = read(as_lines(rows))
    assert (reading.baskets, reading.skipped) == ([["a"]], {"debezium_delete": 1, "debezium_other": 1})


def test_misreads_bring_the_warnings_that_messages_do(read):
    batches = as_lines([{"batch": ORDERS}] * 2)
    assert "try --each 'batch[]'" in read(batches, items_path="batch[].lines[].sku").description
    assert "write !~" in read(as_lines(ORDERS), items_path="lines[].sku", where=["total!=1*"]).description
    with pytest.raises(PairstreamError, match="looks at sum, which no sampled document has"):
        read(as_lines(ORDERS), items_path="lines[].sku", where=["sum>1"])


@pytest.mark.parametrize(
    ("text", "condition", "words"),
    [
        ("a,b\nc,d\n", "a=b", "--where: there is no column 'a'"),
        ('["a"]', "kafka:key=1", "part of a Kafka record"),
    ],
)
def test_a_condition_is_never_ignored(read, text, condition, words):
    with pytest.raises(SettingsError, match=words):
        read(text, where=[condition])


def test_an_empty_file_is_called_that(read):
    with pytest.raises(PairstreamError, match="it is empty"):
        read("", **FLAGS)


def test_orders_that_a_file_holds_twice_bring_a_warning(read):
    orders = [{"order_id": number, "items": ["a", f"b{number}"]} for number in range(50)]
    assert "repeat an earlier" not in read(as_lines(orders)).description
    assert (
        "50 of 100 sampled documents repeat an earlier one's order_id"
        in read(as_lines(orders * 2)).description
    )

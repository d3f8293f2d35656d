"""Debezium envelopes, and --where."""

import pytest

from tests.reading.messages.reading import FakeRecord, encoded, outcomes, reader_with


def change(operation, table="orders", **row):
    before, after = (row, None) if operation == "d" else (None, row)
    return {"before": before, "after": after, "source": {"table": table}, "op": operation, "ts_ms": 1}


def wrapped(payload):
    return {"schema": {"type": "struct", "fields": []}, "payload": payload}


@pytest.mark.parametrize("wrap", [dict, wrapped])
@pytest.mark.parametrize("path", [None, "items", "after.items"])
def test_only_inserts_and_snapshot_reads_count(wrap, path):
    messages = [wrap(change(operation, items=[operation])) for operation in "crud"]
    messages += [None, wrap({"source": {}, "op": "t"})]
    expected = [["c"], ["r"], "debezium_update", "debezium_delete", "debezium_other", "debezium_other"]
    assert outcomes(messages, items_path=path) == expected
    assert not any(skip.bad for skip in reader_with(items_path=path).read(encoded(messages)).skips)


def test_a_restart_between_a_delete_and_its_tombstone_changes_nothing():
    before, after = reader_with(), reader_with()
    outcomes([change("d", items=["a"])], before)
    after.restore(before.state())
    assert outcomes([None], after) == ["debezium_other"]


@pytest.mark.parametrize("true, false", [("true", "false"), (True, False)])
def test_a_flattened_delete_and_its_tombstone_are_left_out(true, false):
    messages = [{"items": ["a"], "__deleted": false}, {"items": ["a"], "__deleted": true}, None]
    assert outcomes(messages) == [["a"], "debezium_delete", "debezium_other"]


@pytest.mark.parametrize("insert", [change("c", items=["a"]), {"items": ["a"], "__deleted": "false"}])
def test_a_change_of_primary_key_counts_once(insert):
    records = [FakeRecord(), FakeRecord(header_bytes={"__debezium.oldkey": b'{"id": 1}'})]
    assert outcomes([insert, insert], records=records) == [["a"], "debezium_update"]


def test_the_schema_wrapper_alone_is_taken_off():
    assert outcomes([wrapped({"items": ["a"]}), wrapped(["b"])]) == [["a"], ["b"]]


def test_where_sees_the_row_and_its_envelope():
    messages = [
        change("c", sku="a", status="paid"),
        change("c", sku="b", status="void"),
        wrapped(change("c", table="refunds", sku="c", status="paid")),
    ]
    where = ["status=paid", "source.table=orders"]
    assert outcomes(messages, items_path="sku", where=where) == [["a"], "filtered", "filtered"]


ORDERS = [
    {"items": ["a"], "status": "paid", "shop": {"id": 1}, "test": False},
    {"items": ["b"], "status": " shipped", "shop": {"id": "1"}, "test": True},
    {"items": ["c"], "status": "Paid", "shop": {"id": 2.0}, "test": None},
    {"items": ["d"], "status": ["paid"], "shop": 1},
]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["status=paid"], "ad"),
        (["status = paid", "status=shipped"], "abd"),
        (["status!=paid"], "bc"),
        (["status!=paid", "status!=Paid"], "b"),
        (["shop.id=1"], "ab"),
        (["shop.id=2"], "c"),
        (["shop.id=1", "test=false"], "a"),
        (["test!=true"], "acd"),
        (["test=null"], "cd"),
    ],
)
def test_where(where, kept):
    assert outcomes(ORDERS, where=where) == [[item] if item in kept else "filtered" for item in "abcd"]


@pytest.mark.parametrize(
    ("where", "kept"),
    [("tags=vip", "abe"), ("tags!=test", "bcd"), ("tags~t*", "ae"), ("tags!~v*", "cd"), ("tags>5", "b")],
)
def test_a_list_passes_if_any_element_does_and_a_negation_if_none_does(where, kept):
    tags = [["vip", "test"], ["vip", 7], [], None, '["test", "vip"]']
    messages = [{"items": [item], "tags": one} for item, one in zip("abcde", tags, strict=True)]
    assert outcomes(messages, where=[where]) == [[item] if item in kept else "filtered" for item in "abcde"]


def test_true_is_not_one():
    messages = [{"items": ["a"], "x": x} for x in (1, True, 0, False)]
    assert outcomes(messages, where=["x=1", "x=false"]) == [["a"], "filtered", "filtered", ["a"]]


def test_a_filtered_message_need_not_have_items():
    assert outcomes([{"type": "login"}], where=["type=order"]) == ["filtered"]


@pytest.mark.parametrize(
    ("where", "warning"),
    [
        ("stauts!=void", "looks at stauts, which no sampled message has: the top level has the keys"),
        ("status=PAID", "has left out every message so far"),
    ],
)
def test_a_mistyped_condition_brings_a_warning(where, warning):
    mistyped, right = reader_with(where=[where]), reader_with(where=["status=paid"])
    for reader in (mistyped, right):
        outcomes([{"items": ["a", "b"], "status": "paid"}] * 30, reader)
    assert warning in mistyped.warning
    assert right.warning is None

"""Wildcards, JSON in strings, gzip, --each, --item-where, and the parts of a record."""

import gzip
import json
import random

import numpy as np
import pytest

from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.messages.formats import MAX_UNPACKED_BYTES
from pairstream.reading.outcomes import Origins
from pairstream.reading.settings import MessageSettings
from tests.reading.messages.random_messages import compare, damaged
from tests.reading.messages.reading import FakeRecord, encoded, only_skip, outcomes, reader_with

BOTH = ["bread", "milk"]
LINES = [{"sku": sku} for sku in BOTH]


def gzipped(data):
    """Without the time, which would give a test another name in each process."""
    return gzip.compress(data, mtime=0)


@pytest.mark.parametrize(
    ("message", "path"),
    [
        ({"lines": dict(enumerate(LINES))}, "lines.*.sku"),
        ({"slots": {"left": "milk", "right": ["bread"]}}, "slots.*"),
        ({"a": {"*": BOTH, "b": ["tea"]}}, 'a."*"'),
        ({"skus": json.dumps(BOTH)}, "skus"),
        ({"skus": json.dumps(BOTH)}, "skus[]"),
        ({"items": json.dumps(BOTH)}, None),
        ({"body": json.dumps({"lines": json.dumps(LINES)})}, "body.lines[].sku"),
        (json.dumps(json.dumps({"items": BOTH})), None),
        ({"schema": {"type": "string"}, "payload": json.dumps(BOTH)}, None),
        ({"op": "r", "after": json.dumps({"lines": LINES})}, "lines[].sku"),
        (gzipped(json.dumps(LINES).encode()), "[].sku"),
        (gzipped(b"milk,") + gzipped(b"bread\n"), None),
    ],
)
def test_each_shape_gives_the_same_transaction(message, path):
    assert outcomes([message], items_path=path) == [BOTH]


def test_text_that_only_looks_like_a_list_is_an_item_unless_it_was_cut_off():
    messages = [{"sku": "[sale] tea"}, {"sku": ["[1]"]}, {"sku": '["milk", "bre'}]
    assert outcomes(messages, items_path="sku") == [["[sale] tea"], ["[1]"], "invalid_json"]


def test_the_wrong_wildcard_names_the_right_one():
    assert "try lines.*.sku" in only_skip({"lines": {"1": LINES[0]}}, items_path="lines[].sku").detail


@pytest.mark.parametrize("path", ["lines[].sku", "lines.*.sku"])
def test_either_wildcard_takes_a_list(path):
    assert outcomes([{"lines": LINES}], items_path=path) == [BOTH]


def test_a_lone_object_is_a_list_of_one():
    messages = [{"order": {"line": LINES}}, {"order": {"line": LINES[1]}}, {"order": {"line": "milk"}}]
    assert outcomes(messages, items_path="order.line[].sku") == [BOTH, ["milk"], "items_not_found"]


def test_the_first_items_path_that_a_message_has_is_used():
    messages = [
        {"cart": {"rows": LINES}, "skus": ["tea"]},
        {"skus": ["tea"]},
        {"cart": None, "skus": ["jam"]},
        {"cart": {"rows": []}},
        {"cart": {"rows": [{"sku": True}]}, "skus": ["tea"]},
        {"id": 1},
    ]
    paths = ["cart.rows[].sku", "skus"]
    expected = [BOTH, ["tea"], ["jam"], "no_items", "invalid_item", "items_not_found"]
    assert outcomes(messages, items_path=paths) == expected
    assert all(f"{path} matches nothing" in only_skip({"id": 1}, items_path=paths).detail for path in paths)


def test_keys_need_not_be_ascii():
    messages = [{"größe": size, "": "S", "позиции": LINES} for size in "SM"]
    assert outcomes(messages, items_path="позиции[].sku", where=["größe!=M"]) == [BOTH, "filtered"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (gzipped(b"a,b")[:-3], "cut off"),
        (gzipped(b"a,b") + b"junk", "damaged"),
        (gzipped(b" " * MAX_UNPACKED_BYTES + b"a"), "more than 8 MiB"),
        (gzipped(b" " * (1 << 20)) * 9, "more than 8 MiB"),
    ],
    ids=range(4),
)
def test_bad_gzip(value, words):
    skip = only_skip(value)
    assert (skip.reason, skip.bad, words in skip.detail) == ("invalid_gzip", True, True)


def test_each_element_is_a_message_of_its_own():
    reader = reader_with(each="batch", where=["shop=north", "status!=void"], time_path="at")
    elements = [["a"], {"items": ["b"], "at": 7}, {"items": ["c"], "status": "void"}, {"skus": []}, None]
    messages = [
        {"shop": "north", "at": 5, "batch": [*elements, {"items": ["d"], "shop": "south"}]},
        {"shop": "south"},
        {"shop": "north"},
        {"shop": "north", "batch": []},
    ]
    decoded = reader.read(encoded(messages), Origins(np.zeros(4, np.int64), np.zeros(4, np.int64)))
    assert (decoded.baskets.to_lists(), decoded.timestamps.tolist()) == ([["a"], ["b"]], [5000, 7000])
    assert [skip[:2] for skip in decoded.skips] == [
        (0, "filtered"),
        (0, "filtered"),
        (0, "items_not_found"),
        (1, "filtered"),
        (2, "items_not_found"),
        (3, "no_items"),
    ]
    assert decoded.partly_read == {0}


@pytest.mark.parametrize(
    ("path", "lines"), [("lines[].sku", list), ("lines.*.sku", lambda lines: dict(enumerate(lines)))]
)
def test_item_where_looks_at_each_line(path, lines):
    mixed = [{"sku": "a", "n": 1.5}, {"sku": "b", "n": 0}, {"sku": "c"}, {"n": "3", "sku": "d"}]
    messages = [{"n": 1, "lines": lines(mixed)}, {"lines": lines(mixed[1:3])}, {"lines": lines([{"n": 0}])}]
    expected = [["a", "d"], "no_items", "items_not_found"]
    assert outcomes(messages, items_path=path, item_where=["n>0"]) == expected


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["quantity>0"], ["a", "c"]),
        (["kind!=gift"], ["a", "b"]),
        (["product.kind!=gift", "quantity>0"], ["a"]),
        (["id=1"], ["b"]),
    ],
)
def test_item_where_looks_in_a_nested_product_and_then_in_its_line(conditions, kept):
    lines = [
        {"id": 1, "quantity": 2, "product": {"sku": "a", "id": 7}},
        {"id": 2, "quantity": 0, "product": {"sku": "b", "id": 1}},
        {"id": 3, "quantity": 1, "product": {"sku": "c", "kind": "gift"}},
    ]
    settings = {"items_path": "lines[].product.sku", "item_where": conditions}
    assert outcomes([{"lines": lines}], **settings) == [kept]


@pytest.mark.parametrize(
    ("condition", "record"),
    [
        ("kafka:key=7", FakeRecord(b"7")),
        ("kafka:key=tea", FakeRecord(b'"tea"')),
        ("kafka:key=0x00000007", FakeRecord((7).to_bytes(4))),
        ("kafka:key.shop.id>6", FakeRecord(b'{"shop": {"id": 7}}')),
        ("kafka:key=7", FakeRecord(b'{"schema": {}, "payload": 7}')),
        ("kafka:topic~web.*", FakeRecord(topic_name="web.orders")),
        ("kafka:header.type=payé", FakeRecord(header_bytes={"type": "payé".encode()})),
        ("kafka:header.ce.type=paid", FakeRecord(header_bytes={"ce.type": b"paid"})),
        ("kafka:header.meta.type=paid", FakeRecord(header_bytes={"meta": b'{"type": "paid"}'})),
    ],
)
@pytest.mark.parametrize("value", [BOTH, "milk,bread"])
def test_conditions_on_the_record(value, condition, record):
    others = [FakeRecord(), FakeRecord(b"", {"type": None, "meta": b"\xff"})]
    assert outcomes([value] * 3, records=[record, *others], where=[condition]) == [
        BOTH,
        "filtered",
        "filtered",
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {"id_path": "kafka:key", "where": ("kafka:header.h!=null",)},
        {"id_path": "kafka:key.id", "group_by": "kafka:key", "cancel_where": ("kafka:header.h~*a*",)},
        {"where": ("kafka:header.h>=1.5", "kafka:topic=orders"), "time_path": "kafka:key"},
    ],
    ids=json.dumps,
)
def test_a_batch_of_records_reads_as_each_does_alone(settings):
    rng = random.Random(4)
    texts = [
        "7",
        "1.5",
        "1.49",
        "-2.",
        " a ",
        "",
        "é",
        "e\u0301",
        '"a"',
        "null",
        '{"id":7}',
        '{"id":"\\u0061"}',
    ]
    texts += ['{"schema":{},"payload":{"id":1}}', '{"id":{"a":1}}', '{"op":"c","after":{"id":2},"id":3}']

    def piece():
        data = rng.choice(texts).encode()
        return rng.choice([data, data, data, None, damaged(rng, data)])

    def taken(values, records):
        events = Decoder(MessageSettings(**settings)).events(values, records)[0].taken()
        labels = [column.to_list() for column in (events.id, events.group) if column is not None]
        times = [] if events.time is None else [events.time.tolist()]
        return list(zip(events.items.to_lists(), events.kind.tolist(), *labels, *times, strict=True))

    records = [FakeRecord(piece(), {"h": piece()}) for _ in range(1500)]
    values = encoded(rng.choices([BOTH, "a,b", None], k=len(records)))
    alone = [one for value, record in zip(values, records, strict=True) for one in taken([value], [record])]
    assert taken(values, records) == alone
    assert len(alone) > 5


def test_a_shops_usual_events():
    lines = [{"sku": "a", "quantity": 1}, {"sku": "b", "quantity": 0.0}]
    paid = {
        "id": 7,
        "total": "19.90",
        "at": "2025-03-01T11:00:00+01:00",
        "lines": lines,
        "__deleted": "false",
    }
    messages = encoded([paid, {"id": 7, "status": "cancelled"}, {**paid, "agent": "Bot/1"}])
    settings = {
        "items_path": "lines[].sku",
        "item_where": ("quantity>0",),
        "where": ("total>5", "agent!~Bot*"),
    }
    changing = {"id_path": "id", "time_path": "at", "cancel_where": ("status=cancelled",)}
    assert compare(messages, **settings, **changing) == {"taken": 2, "filtered": 1}


def test_only_text_that_goes_on_as_a_list_would_is_a_broken_list():
    names = ['["gin', '["gin"', '["gin", "to', '["gin\\', '["Hello" mug']
    found = outcomes([{"lines": [{"sku": name}]} for name in names], items_path="lines[].sku")
    assert found == ["invalid_json"] * 4 + [['["Hello" mug']]

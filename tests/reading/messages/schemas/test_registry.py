import io
import json
import random
import socket
import sys
import uuid
from decimal import Decimal

import fastavro
import numpy as np
import pytest

from pairstream.reading.messages.schemas import connection
from pairstream.reading.messages.schemas import registry as registry_module
from pairstream.reading.outcomes import Origins, RegistryUnavailableError
from tests.reading.messages.random_messages import damaged
from tests.reading.messages.reading import only_skip, outcomes, reader_with
from tests.reading.messages.schemas.samples import PATH, Cart, Order, order_writer, record
from tests.support.registry import ORDER_SCHEMA, framed

each_format = pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])


@pytest.fixture(autouse=True)
def no_backoff(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_WAIT_SECONDS", 0)


@each_format
def test_each_format_is_read_with_paths_and_conditions(registry, kind):
    order = order_writer(registry, kind)
    messages = [order("PAID", "milk", "cafe\u0301"), order("VOID", "tea"), order("PAID")]
    where = ["status=PAID", "tags.shop=web"]
    reader = reader_with(schema_registry_url=registry.url, items_path=PATH, where=where)
    assert outcomes(messages, reader) == [["café", "milk"], "filtered", "no_items"]
    registry.stop()
    assert outcomes(messages[:1], reader) == [["café", "milk"]]


def test_formats_and_schema_versions_share_a_topic(registry):
    ids = {"type": "array", "items": {"type": "string", "logicalType": "uuid"}}
    messages = [
        registry.avro(ORDER_SCHEMA)({"items": ["a"]}),
        registry.avro(record("Order", id="long", items=ids))({"id": 1, "items": [uuid.UUID(int=1)]}),
        registry.protobuf(Cart)(Cart(items=["b"])),
        registry.json_schema({"type": "object"})({"items": [2**60 + 1]}),
        "c",
    ]
    expected = [["a"], [str(uuid.UUID(int=1))], ["b"], [str(2**60 + 1)], ["c"]]
    assert outcomes(messages, schema_registry_url=registry.url) == expected


def test_protobuf_zero_is_an_item(registry):
    message = registry.protobuf(Order)(Order(lines=[{"shelf_id": 0}, {"shelf_id": 4}]))
    assert outcomes([message], schema_registry_url=registry.url, items_path="lines[].shelf_id") == [
        ["0", "4"]
    ]


def test_a_wrong_default_in_an_avro_schema_does_no_harm(registry):
    schema = {**ORDER_SCHEMA, "fields": [{**ORDER_SCHEMA["fields"][0], "default": None}]}
    schema_id, _ = registry.register("orders", {"schema": json.dumps(schema)})
    assert outcomes([framed(schema_id, b"\2\2a\0")], schema_registry_url=registry.url) == [["a"]]


@pytest.mark.parametrize("base", [{"type": "bytes"}, {"type": "fixed", "name": "Code", "size": 20}])
def test_avro_decimals_are_numbers(registry, base):
    code = {**base, "logicalType": "decimal", "precision": 40, "scale": 2}
    write = registry.avro(record("Order", items={"type": "array", "items": code}))
    message = write({"items": [Decimal("-1.50"), Decimal("7" * 35)]})
    assert outcomes([message], schema_registry_url=registry.url) == [["-1.5", "7" * 35]]


def test_a_huge_avro_decimal_is_not_spelled_out(registry):
    code = {"type": "bytes", "logicalType": "decimal", "precision": 9}
    message = registry.avro(record("Line", sku=code))({"sku": b"U" * 10_000})
    assert outcomes([message], schema_registry_url=registry.url, items_path="sku") == ["invalid_item"]


def test_debezium_in_avro(registry):
    write = registry.avro(
        record("Envelope", before=["null", ORDER_SCHEMA], after=["null", "Order"], op="string")
    )
    messages = [write({"before": None, "after": {"items": ["a"]}, "op": operation}) for operation in "cu"]
    assert outcomes(messages, schema_registry_url=registry.url) == [["a"], "debezium_update"]


@each_format
def test_a_damaged_payload_is_bad_and_its_neighbours_count(registry, kind):
    good, rng = order_writer(registry, kind)("PAID", "a", "b"), random.Random(0)
    reader = reader_with(schema_registry_url=registry.url, items_path=PATH)
    found = outcomes([good, good[:-2], good[:5], good + b"\xff", good], reader)
    assert found[0] == found[4] == ["a", "b"]
    assert found[1:4] == [f"invalid_{kind}"] * 2 + ["invalid_utf8" if kind == "json" else f"invalid_{kind}"]
    noise = [good[:5] + damaged(rng, good[5:]) for _ in range(2000)]
    assert outcomes([*noise, good], reader)[2000] == ["a", "b"]


def test_avro_that_could_exhaust_the_process_is_refused(registry):
    chain, _ = registry.register("chain", {"schema": json.dumps(record("Link", next=["null", "Link"]))})
    nulls, _ = registry.register("nulls", {"schema": '{"type": "array", "items": "null"}'})
    messages = [framed(chain, b"\2" * 500_000 + b"\0"), framed(nulls, b"\xfe" + b"\xff" * 7 + b"\1")]
    assert outcomes(messages, schema_registry_url=registry.url) == ["too_deep", "unreadable_schema"]


def test_a_recursive_schema_is_read_to_a_depth_of_fifty(registry):
    size = {"type": "enum", "name": "Size", "symbols": ["S", "M"]}
    parts = {"type": "array", "items": "shop.Part"}
    schema = record("shop.Part", sku="string", size=size, spare=["null", "Size"], parts=parts)
    schema_id, _ = registry.register("parts", {"schema": json.dumps(schema)})
    kit = {"sku": "bolt", "size": "S", "spare": None, "parts": []}
    for level in range(50):
        kit = {"sku": f"kit {level}", "size": "M", "spare": "S", "parts": [kit]}
    payload = io.BytesIO()
    fastavro.schemaless_writer(payload, schema, kit)
    flags = {"items_path": "parts[]." * 50 + "size", "schema_registry_url": registry.url}
    assert outcomes([framed(schema_id, payload.getvalue())], **flags) == [["S"]]


def test_an_unknown_schema_is_bad_until_it_is_registered(registry, monkeypatch):
    monkeypatch.setattr(registry_module, "REFUSAL_SECONDS", 0)
    reader, message = reader_with(schema_registry_url=registry.url), framed(1, b"\2\2a\0")
    assert outcomes([message, framed(-1, b"")], reader) == ["unknown_schema"] * 2
    registry.register("orders", {"schema": json.dumps(ORDER_SCHEMA)})
    assert outcomes([message], reader) == [["a"]]


def test_an_unknown_schema_is_not_asked_for_with_every_message(registry, monkeypatch):
    monkeypatch.setattr(registry_module, "REFUSAL_SECONDS", 3600)
    assert outcomes([framed(9, b"")] * 50, schema_registry_url=registry.url) == ["unknown_schema"] * 50
    assert registry.requests == ["GET /schemas/ids/9"]


@pytest.mark.parametrize("body", [{"schema": "{"}, {"schema": "<a/>", "schemaType": "XML"}])
def test_a_schema_that_makes_no_sense_is_named(registry, body):
    schema_id, _ = registry.register("orders", body)
    skip = only_skip(framed(schema_id, b"\0"), schema_registry_url=registry.url)
    assert (skip.reason, skip.detail[:22]) == ("unreadable_schema", "schema 1 can't be used")


@each_format
def test_an_outage_makes_no_message_bad(registry, kind):
    messages = [order_writer(registry, kind)("PAID", "a", "b")]
    reader = reader_with(schema_registry_url=registry.url, items_path=PATH)
    registry.stop()
    with pytest.raises(RegistryUnavailableError, match="can't be reached"):
        reader.read(messages)
    registry.start()
    for registry.fault in [
        (503, b""),
        (500, b'{"error_code": 50001}'),
        (429, b""),
        (401, b""),
        (404, b"<html>no backend</html>"),
        (404, b'{"error_code": 404}'),
        (200, b"<html>log in</html>"),
        (200, b"[]"),
        (200, b"{}"),
        (200, b'{"schema": null}'),
    ]:
        with pytest.raises(RegistryUnavailableError, match=registry.url):
            reader.read(messages)
    registry.fault = None
    assert outcomes(messages, reader) == [["a", "b"]]


def test_a_frozen_registry_times_out(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 0.05)
    with (
        socket.create_server(("127.0.0.1", 0)) as frozen,
        pytest.raises(RegistryUnavailableError, match="timed"),
    ):
        outcomes([framed(1, b"")], schema_registry_url=f"http://127.0.0.1:{frozen.getsockname()[1]}")


def test_an_outage_in_mid_batch_leaves_groups_untouched(registry):
    write = registry.avro(record("Line", id="long", sku="string"))
    messages = [b'{"id": 7, "sku": "a"}', write({"id": 7, "sku": "b"})]
    origins = Origins(np.zeros(2, np.int64), np.arange(2))
    reader = reader_with(schema_registry_url=registry.url, items_path="sku", group_by="id")
    registry.stop()
    with pytest.raises(RegistryUnavailableError):
        reader.read(messages, origins)
    assert reader.open_groups == 0
    registry.start()
    reader.read(messages, origins)
    reader.close_inactive(0, {0})
    assert reader.close_inactive(30_000, {0}).baskets.to_lists() == [["a", "b"]]


def test_a_missing_extra_makes_no_message_bad(registry, monkeypatch):
    message = registry.avro(ORDER_SCHEMA)({"items": ["a"]})
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "pairstream.reading.messages.schemas.avro", raising=False)
    with pytest.raises(RegistryUnavailableError, match=r'pip install "\.\[avro\]" in a clone'):
        outcomes([message], schema_registry_url=registry.url)


def test_a_registry_that_has_protobuf_only_as_text_makes_no_message_bad(registry):
    message = registry.protobuf(Cart)(Cart(items=["a"]))
    registry.serializes_protobuf = False
    with pytest.raises(RegistryUnavailableError, match="format=serialized"):
        outcomes([message], schema_registry_url=registry.url)


@pytest.mark.parametrize(
    ("user_info", "auth", "header"),
    [
        ("", "me:hunter@2", "Basic bWU6aHVudGVyQDI="),
        ("me:hunter%402@", None, "Basic bWU6aHVudGVyQDI="),
        ("", "hunter2", "Bearer hunter2"),
    ],
)
def test_credentials_are_sent_and_never_shown(registry, user_info, auth, header):
    message = registry.avro(ORDER_SCHEMA)({"items": ["a"]})
    url = registry.url.replace("//", "//" + user_info)
    reader = reader_with(schema_registry_url=url, schema_registry_auth=auth)
    registry.authorization = "something else"
    with pytest.raises(RegistryUnavailableError, match="check --schema-registry-auth") as caught:
        reader.read([message])
    assert "hunter" not in str(caught.value)
    registry.authorization = header
    assert outcomes([message], reader) == [["a"]]

"""Schemas that are more than one plain record."""

import base64
import json
import subprocess
import sys
import uuid
from pathlib import Path

import google.type.money_pb2
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from tests.reading.messages.reading import only_skip, outcomes
from tests.reading.messages.schemas.samples import AVRO_LINE, record
from tests.support.registry import framed

NAMES = {"type": "array", "items": "string"}
PLACED = record("shop.Placed", items=NAMES)
RETURNED = record("shop.Returned", items=NAMES, reason="string")

_READ_IN_A_NEW_PROCESS = """
import sys
from pairstream.reading.messages.schemas.protobuf import ProtobufDecoder
print(ProtobufDecoder(sys.argv[1], {})(b"\\0\\n\\3tea"))
"""


def register_avro(registry, schema, references):
    """As Java's serializer does: by name only, where Python's would write the references out."""
    links = []
    for named in references:
        _, version = registry.register(named["name"], {"schema": json.dumps(named)})
        links.append({"name": named["name"], "subject": named["name"], "version": version})
    return registry.register("orders-value", {"schema": json.dumps(schema), "references": links})[0]


def proto_importing(*names):
    file = FileDescriptorProto(name="cart.proto", syntax="proto3", dependency=names)
    file.message_type.add(name="Cart").field.add(name="items", number=1, type=9, label=3)
    return base64.b64encode(file.SerializeToString()).decode()


@pytest.mark.parametrize(
    ("union", "references"),
    [(["shop.Placed", "shop.Returned"], [PLACED, RETURNED]), ([PLACED, RETURNED], [])],
)
def test_an_avro_union_holds_several_event_types_and_names_them(registry, union, references):
    schema_id = register_avro(registry, union, references)
    messages = [framed(schema_id, payload) for payload in (b"\0\2\2a\0", b"\2\2\2b\0\2?", b"\4\0", b"\1\0\0")]
    assert outcomes(messages, schema_registry_url=registry.url) == [["a"], ["b"], *["invalid_avro"] * 2]
    placed = outcomes(messages[:2], schema_registry_url=registry.url, where=["@type=shop.Placed"])
    assert placed == [["a"], "filtered"]


@pytest.mark.parametrize(
    ("schema", "payload", "path"),
    [
        ({"type": "array", "items": "Line"}, b"\2\2\2a\0", "[].sku"),
        ({"type": "map", "values": "Line"}, b"\2\2k\2\2a\0", "k.sku"),
        (["null", {"type": "array", "items": "Line"}], b"\2\2\2\2a\0", "[].sku"),
        ("Line", b"\2\2a", "sku"),
    ],
)
def test_any_avro_top_level_may_hold_references(registry, schema, payload, path):
    message = framed(register_avro(registry, schema, [AVRO_LINE]), payload)
    assert outcomes([message], schema_registry_url=registry.url, items_path=path) == [["a"]]


def test_an_avro_uuid_is_the_same_item_as_text_and_as_fixed(registry):
    sku = uuid.UUID("0f8fad5b-d9cb-469f-a165-70867728950e")
    fixed = {"type": "fixed", "name": "Sku", "size": 16, "logicalType": "uuid"}
    schemas = [fixed, {"type": "string", "logicalType": "uuid"}, {**fixed, "size": 4}]
    payloads = [sku.bytes, bytes([72]) + str(sku).encode(), b"\xff" * 4]
    messages = [
        framed(register_avro(registry, record("Line", sku=schema), []), payload)
        for schema, payload in zip(schemas, payloads, strict=True)
    ]
    found = outcomes(messages, schema_registry_url=registry.url, items_path="sku")
    assert found == [[str(sku)], [str(sku)], "invalid_item"]


def test_protobuf_may_import_every_common_type_without_a_reference():
    modules = Path(google.type.money_pb2.__file__).parent.glob("*_pb2.py")
    names = {f"google/type/{module.stem.removesuffix('_pb2')}.proto" for module in modules}
    assert {"google/type/decimal.proto", "google/type/interval.proto"} < names
    schema = proto_importing(*names, "google/protobuf/field_mask.proto", "confluent/meta.proto")
    # In this process, some other test may have loaded them.
    result = subprocess.run([sys.executable, "-c", _READ_IN_A_NEW_PROCESS, schema], capture_output=True)
    assert result.stdout.strip() == b"{'items': ['tea']}", result.stderr.decode()


@pytest.mark.parametrize("name", ["google/type/unheard_of.proto", "shop/line.proto"])
def test_a_protobuf_import_that_is_nowhere_is_named(registry, name):
    schema_id, _ = registry.register("orders", {"schemaType": "PROTOBUF", "schema": proto_importing(name)})
    skip = only_skip(framed(schema_id, b"\0"), schema_registry_url=registry.url)
    assert skip.reason == "unreadable_schema"
    assert name in skip.detail

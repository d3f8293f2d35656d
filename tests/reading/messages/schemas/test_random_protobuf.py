"""A Protobuf message means what the same document means in JSON, although only part of it is built."""

import json
import random

import pytest
from google.protobuf import descriptor_pool, json_format, message_factory

from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.messages.schemas.proto_text import parse_proto
from pairstream.reading.settings import MessageSettings
from tests.reading.messages.reading import encoded
from tests.support.registry import framed

SCHEMA = """syntax = "proto3";
message Order {
  optional int32 id = 1; Status status = 2; repeated Line lines = 3; map<string, Line> by_shelf = 4;
  repeated string items = 5; Line gift = 6;
}
message Change { Order before = 1; Order after = 2; string op = 3; }
message Line { string sku = 1; int32 quantity = 2; repeated Line parts = 3; Text name = 4; }
message Text { string string = 1; }
enum Status { PAID = 0; VOID = 1; }"""
SETTINGS = [
    {},
    {"items_path": "lines[].sku", "item_where": ["quantity>0"], "where": ["status=PAID"]},
    {"items_path": "lines[].parts[].quantity", "id_path": "id", "cancel_where": ["status=VOID"]},
    {"items_path": ["gift.name", "by_shelf.*.sku"], "group_by": "id"},
    {"items_path": "gift[].sku", "where": ["by_shelf.a.quantity=0", "items!=tea"]},
    {"items_path": "after.lines[].name", "where": ["gift!=null"]},
    {"items_path": "sku", "each": "lines[]", "group_by": "id"},
    {"items_path": "lines[].sku"},
    {"items_path": "lines[].parts[].quantity", "separator": ","},
    {"items_path": "lines.sku"},
    {"items_path": "lines[].price"},
]


def line(rng, depth=0):
    return {
        "sku": rng.choice(["tea", "thé", "", '["gin","rum"]']),
        "quantity": rng.randrange(3),
        "parts": [line(rng, 1) for _ in range(0 if depth else rng.randrange(3))],
        "name": rng.choice([None, {"string": "Tea"}]),
    }


def order(rng):
    return {
        "id": rng.choice([None, 0, 7]),
        "status": rng.choice(["PAID", "VOID"]),
        "lines": [line(rng) for _ in range(rng.randrange(4))],
        "by_shelf": {"a": line(rng)} if rng.random() < 0.5 else {},
        "items": rng.sample(["tea", "jam", " rum"], rng.randrange(3)),
        "gift": rng.choice([None, line(rng)]),
    }


def read(decoder, values):
    events, skips = decoder.events(values)
    taken = events.taken()
    labels = [texts and texts.to_list() for texts in (taken.id, taken.group)]
    return taken.position.tolist(), taken.kind.tolist(), taken.items.to_lists(), labels, sorted(skips)


@pytest.mark.parametrize("settings", SETTINGS, ids=json.dumps)
def test_random_messages_of_two_types(registry, settings):
    registry.serializes_protobuf = False
    schema_id, _ = registry.register("orders", {"schemaType": "PROTOBUF", "schema": "", "text": SCHEMA})
    file = parse_proto(SCHEMA)
    file.name = "shop.proto"
    types = descriptor_pool.DescriptorPool().Add(file).message_types_by_name

    def written(document):
        name, indexes = ("Change", b"\2\2") if "op" in document else ("Order", b"\0")
        message = json_format.ParseDict(document, message_factory.GetMessageClass(types[name])())
        return framed(schema_id, indexes + message.SerializeToString())

    rng = random.Random(3)
    changes = [{"before": order(rng), "after": order(rng), "op": rng.choice("cud")} for _ in range(60)]
    documents = rng.sample([*changes, *(order(rng) for _ in range(140))], 200)
    decoder = Decoder(MessageSettings.parse(schema_registry_url=registry.url, **settings))
    expected = read(Decoder(MessageSettings.parse(**settings)), encoded(documents))
    # A schema's first batch is built whole.
    for _ in range(2):
        assert read(decoder, list(map(written, documents))) == expected
    *found, skips = read(decoder, [*map(written, documents), framed(schema_id, b"\0\x1a\5")])
    assert (*found, skips[:-1]) == expected
    assert (skips[-1].position, skips[-1].reason) == (200, "invalid_protobuf")

"""Random schemas and payloads, whole and damaged, must read as fastavro and the reference read them."""

import io
import json
import random
import struct
from collections import Counter
from itertools import count

import fastavro
import pytest

from pairstream.errors import BadTransactionError
from pairstream.reading.messages.schemas.avro import AvroDecoder
from pairstream.reading.settings import MessageSettings
from tests.reading.messages import reference
from tests.reading.messages.random_messages import compare, damaged
from tests.reading.messages.schemas.samples import record
from tests.support.registry import Registry, framed

_TEXTS = ["x", "x", "1", "c", "u", "", " tea ", "é", "e\u0301", "🥛", 'a"\\\n\0', '["y"]', "x" * 200]
_LONGS = [0, 1, 1, -1, 64, 1740823200000, 2**63 - 1, -(2**63)]
_DOUBLES = [0.0, -0.0, 1.0, 2.55, -0.1, 0.1 + 0.2, 1e-9, 1e15, 1e300, float("nan"), float("inf")]
_NAMES = ["a", "a", "b", "b", "c", "c", "z", "op", "after", "schema", "payload"]


@pytest.fixture(scope="module")
def registry():
    with pytest.MonkeyPatch.context() as patch, Registry() as registry:
        patch.setenv("no_proxy", "127.0.0.1")
        yield registry


def random_schema(rng, depth, serials, kind=None):
    name = f"shop.Type{next(serials)}"
    kind = kind or rng.choice(["record", "array", "map", "union"] * (depth > 0) + ["scalar", "text"])
    if kind == "record":
        names = rng.sample(_NAMES, rng.randint(1, 4))
        return record(name, **{one: random_schema(rng, depth - 1, serials) for one in names})
    if kind == "union":
        kinds = rng.sample(["record", "record", "array", "text"], 2)
        return ["null", *(random_schema(rng, depth - 1, serials, one) for one in kinds)]
    if kind in ("array", "map"):
        return {
            "type": kind,
            "items" if kind == "array" else "values": random_schema(rng, depth - 1, serials),
        }
    if kind == "text":
        return "string"
    decimal = {"logicalType": "decimal", "precision": 30, "scale": rng.choice([0, 2, 18, 19])}
    return rng.choice(
        [
            *("boolean", "int", "long", "float", "double", "bytes"),
            {"type": "long", "logicalType": "timestamp-millis"},
            {"type": "enum", "name": name, "symbols": ["x", "c", "PAID"]},
            {"type": "fixed", "name": name, "size": 16, "logicalType": "uuid"},
            {"type": "fixed", "name": name, "size": rng.choice([1, 8, 9]), **decimal},
            {"type": "bytes", **decimal},
        ]
    )


def long_bytes(number):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, "long", number)
    return stream.getvalue()


def random_payload(rng, schema):
    """Written here, because fastavro writes neither several blocks nor their sizes."""
    if isinstance(schema, list):
        branch = rng.randrange(len(schema))
        return long_bytes(branch) + random_payload(rng, schema[branch])
    kind = schema if isinstance(schema, str) else schema["type"]
    if kind == "record":
        return b"".join(random_payload(rng, field["type"]) for field in schema["fields"])
    if kind in ("array", "map"):
        return b"".join(random_block(rng, schema) for _ in range(rng.choice([0, 1, 1, 1, 2]))) + b"\0"
    if kind in ("string", "bytes"):
        data = rng.choice(_TEXTS + _NAMES).encode() if kind == "string" else rng.randbytes(rng.randrange(10))
        return long_bytes(len(data)) + data
    if kind in ("float", "double"):
        return (
            struct.pack("<d", rng.choice(_DOUBLES))
            if kind == "double"
            else struct.pack("<f", rng.choice(_DOUBLES[:8]))
        )
    if kind in ("int", "long", "enum"):
        return long_bytes(rng.randrange(3) if kind == "enum" else rng.choice(_LONGS))
    if kind == "fixed":
        return rng.randbytes(schema["size"])
    return b"" if kind == "null" else bytes([rng.randrange(3)])


def random_block(rng, schema):
    size = rng.randint(1, 3)
    parts = [schema["items"]] if schema["type"] == "array" else ["string", schema["values"]]
    data = b"".join(random_payload(rng, part) for part in parts * size)
    return (long_bytes(size) if rng.random() < 0.7 else long_bytes(-size) + long_bytes(len(data))) + data


def random_payloads(rng, schema, size):
    payloads = [random_payload(rng, schema) for _ in range(size)]
    return [damaged(rng, one) if rng.random() < 0.3 else one for one in payloads]


def compare_avro(registry, schema, payloads, **settings):
    schema_id, _ = registry.register("orders-value", {"schema": json.dumps(schema)})
    decode = AvroDecoder(json.dumps(schema), {})

    def expected(payload):
        try:
            return reference.of_document(decode(payload), MessageSettings(**settings))
        except BadTransactionError:
            return []

    messages = [framed(schema_id, payload) for payload in payloads]
    return compare(messages, list(map(expected, payloads)), schema_registry_url=registry.url, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"items_path": "a"},
        {"items_path": "a[].b", "item_where": ("a!=x",)},
        {"items_path": "a.*", "where": ("b>0",)},
        {"items_path": "a", "group_by": "b", "where": ("@type!=shop.Type1",)},
        {"items_path": "a", "id_path": "b", "cancel_where": ("z=x",)},
        {"each": "a", "items_path": "c"},
    ],
    ids=json.dumps,
)
def test_random_schemas(registry, settings):
    rng, counts = random.Random(2), Counter()
    for _ in range(40):
        serials = count()
        line = random_schema(rng, 1, serials, "record")
        lines = [{"type": "array", "items": line}, random_schema(rng, 1, serials)]
        a, b = rng.sample(lines, 2) if rng.random() < 0.7 else [random_schema(rng, 1, serials) for _ in "ab"]
        order = record("shop.Order", a=a, b=b, z=random_schema(rng, 2, serials))
        change = record(
            "Change", after=["null", order], op={"type": "enum", "name": "Op", "symbols": [*"cud"]}
        )
        schema = rng.choice([order, order, change, [order, random_schema(rng, 2, serials, "record")]])
        counts += compare_avro(registry, schema, random_payloads(rng, schema, 60), **settings)
    assert counts["taken"] + counts["filtered"] > 10
    assert counts["bad"] > 20


def test_an_order_is_bad_if_it_is_cut_off_or_runs_on(registry):
    line = record("Line", sku=["null", "string"], price="double", picture="bytes")
    schema = record("Order", note="string", lines={"type": "array", "items": line}, at="long")
    stream = io.BytesIO()
    lines = [{"sku": "thé", "price": price, "picture": b"\xff"} for price in (2.55, 0)]
    fastavro.schemaless_writer(stream, schema, {"note": "牛乳" * 20, "lines": lines, "at": 1740823200000})
    whole = stream.getvalue()
    payloads = [*(whole[:size] for size in range(len(whole) + 1)), whole + b"\0"]
    settings = {"items_path": "lines[].sku", "item_where": ("price>0",), "time_path": "at"}
    assert compare_avro(registry, schema, payloads, **settings) == {"taken": 1, "bad": len(whole) + 1}


def test_a_long_message_among_short_ones(registry):
    schema = record("Order", items={"type": "array", "items": "string"})
    name = long_bytes(1000) + b"x" * 1000
    payloads = [long_bytes(size) + name * size + b"\0" for size in [30] * 50 + [1200] + [30] * 50]
    assert compare_avro(registry, schema, payloads) == {"taken": 101}


def test_json_with_a_schema_is_never_a_plain_line(registry):
    order = registry.json_schema({"type": "object"})({"items": ["a"]})
    messages = [order] * 100 + [order[:5] + b"a,b", order[:-1]]
    expected = [[("", "", ["a"])]] * 100 + [[], []]
    assert compare(messages, expected, schema_registry_url=registry.url) == {"taken": 100, "bad": 2}

"""Avro payloads to documents. Needs the `avro` extra."""

import io
import json
from decimal import Decimal
from typing import Any, cast
from uuid import UUID

import fastavro
from fastavro import _read_py

from pairstream.errors import BadTransactionError

TYPE_KEY = "@type"

DECIMAL_TYPE = "pairstream_decimal"
UUID_TYPE = "pairstream_uuid"
_UUID_BYTES = 16
_MAX_DECIMAL_BYTES = 256


class AvroDecoder:
    kind = "AVRO"

    def __init__(self, text: str, imports: dict[str, str]) -> None:
        named: dict[str, Any] = {}
        for imported in imports.values():
            fastavro.parse_schema(_load(imported), named)
        # Only a parsed record carries the types that it refers to. One around the schema adds no bytes.
        wrapper = {
            "type": "record",
            "name": "_PairstreamMessage",
            "fields": [{"name": "top", "type": _load(text)}],
        }
        self._schema = cast(dict[str, Any], fastavro.parse_schema(wrapper, named))
        top = self.top = self._schema["fields"][0]["type"]
        self.named = named
        self.branch_names = [_record_name(branch, named) for branch in top] if isinstance(top, list) else []
        shape = _Shape(named)
        shape.takes_bytes(self._schema)
        # The compiled reader has no depth limit: a long chain of a recursive type would overflow its stack.
        self._read: Any = _read_py.schemaless_reader if shape.is_recursive else fastavro.schemaless_reader

    def __call__(self, payload: bytes) -> object:
        stream = io.BytesIO(payload)
        try:
            document = self._read(stream, self._schema)["top"]
            name = self._branch_name(payload) if self.branch_names else None
        except RecursionError:
            raise BadTransactionError("too_deep", "the record is nested hundreds of levels deep") from None
        except Exception as error:  # Wrong bytes surface as whichever built-in error they run into.
            detail = f"the payload doesn't fit its Avro schema ({type(error).__name__})"
            raise BadTransactionError("invalid_avro", detail) from None
        if stream.read(1):
            raise BadTransactionError("invalid_avro", "the payload is longer than its Avro schema allows")
        return document if name is None else document | {TYPE_KEY: name}

    def _branch_name(self, payload: bytes) -> str | None:
        """Events in a union may differ in nothing but their type, so --where must be able to see it."""
        index: Any = fastavro.schemaless_reader(io.BytesIO(payload), "long")
        if index < 0:
            raise IndexError(index)
        return self.branch_names[int(index)]


def _record_name(schema: Any, named: dict[str, Any]) -> str | None:
    found = named.get(schema) if isinstance(schema, str) else schema
    return str(found["name"]) if found and found["type"] == "record" else None


def _load(text: str) -> Any:
    return json.loads(text, object_hook=_wire_format_only)


def _wire_format_only(schema: dict[str, Any]) -> dict[str, Any]:
    # Reading needs no defaults, and registries accept wrong ones that fastavro would refuse.
    schema.pop("default", None)
    # UUIDs stay text and times stay numbers: they can be items, and no odd date spoils a message.
    logical_type = schema.pop("logicalType", None)
    if logical_type == "decimal":
        schema["logicalType"] = DECIMAL_TYPE
    elif logical_type == "uuid" and schema.get("size") == _UUID_BYTES:
        schema["logicalType"] = UUID_TYPE
    return schema


def _read_decimal(data: bytes, schema: Any, _reader_schema: object) -> Decimal | bytes:
    """Unlike fastavro's own, this doesn't spend minutes on a megabyte of digits."""
    if len(data) > _MAX_DECIMAL_BYTES:
        return data
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-schema.get('scale', 0)}")


def _read_uuid(data: bytes, _schema: object, _reader_schema: object) -> str:
    return str(UUID(bytes=data))


fastavro.read.LOGICAL_READERS.update(
    {
        f"bytes-{DECIMAL_TYPE}": _read_decimal,
        f"fixed-{DECIMAL_TYPE}": _read_decimal,
        f"fixed-{UUID_TYPE}": _read_uuid,
    }
)


class _Shape:
    """Finds what would let a few bytes cost unbounded work: recursion, and arrays of nothing."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.is_recursive = False
        self._named = named
        self._records: dict[str, bool | None] = {}

    def takes_bytes(self, schema: Any) -> bool:
        if isinstance(schema, str):
            return self.takes_bytes(self._named[schema]) if schema in self._named else schema != "null"
        if isinstance(schema, list):
            for branch in schema:
                self.takes_bytes(branch)
        elif schema["type"] in ("record", "error"):
            return self._record_takes_bytes(schema)
        elif schema["type"] == "map":
            self.takes_bytes(schema["values"])
        elif schema["type"] == "array" and not self.takes_bytes(schema["items"]):
            raise ValueError("it has an array whose elements can hold nothing")
        else:
            return bool(schema["type"] != "null" and schema.get("size") != 0)
        return True

    def _record_takes_bytes(self, schema: Any) -> bool:
        name = schema["name"]
        if name not in self._records:
            self._records[name] = None
            self._records[name] = sum(self.takes_bytes(field["type"]) for field in schema["fields"]) > 0
        self.is_recursive |= self._records[name] is None
        return self._records[name] is not False

"""Avro payloads to documents. Needs the `avro` extra."""

import io
import json
from decimal import Decimal
from typing import Any

import fastavro
from fastavro import _read_py

from pairstream.errors import BadTransactionError

_DECIMAL = "pairstream_decimal"
_MAX_DECIMAL_BYTES = 256


class AvroDecoder:
    def __init__(self, text: str, imports: dict[str, str]) -> None:
        named: dict[str, Any] = {}
        for imported in imports.values():
            fastavro.parse_schema(_load(imported), named)
        self._schema = fastavro.parse_schema(_load(text), named)
        shape = _Shape(named)
        shape.takes_bytes(self._schema)
        # The compiled reader has no depth limit: a long chain of a recursive type would overflow its stack.
        self._read: Any = _read_py.schemaless_reader if shape.is_recursive else fastavro.schemaless_reader

    def __call__(self, payload: bytes) -> object:
        stream = io.BytesIO(payload)
        try:
            document = self._read(stream, self._schema)
        except RecursionError:
            raise BadTransactionError("too_deep", "the record is nested hundreds of levels deep") from None
        except Exception as error:  # Wrong bytes surface as whichever built-in error they run into.
            detail = f"the payload doesn't fit its Avro schema ({type(error).__name__})"
            raise BadTransactionError("invalid_avro", detail) from None
        if stream.read(1):
            raise BadTransactionError("invalid_avro", "the payload is longer than its Avro schema allows")
        return document


def _load(text: str) -> Any:
    return json.loads(text, object_hook=_wire_format_only)


def _wire_format_only(schema: dict[str, Any]) -> dict[str, Any]:
    # Reading needs no defaults, and registries accept wrong ones that fastavro would refuse.
    schema.pop("default", None)
    # UUIDs stay text and times stay numbers: they can be items, and no odd date spoils a message.
    if schema.pop("logicalType", None) == "decimal":
        schema["logicalType"] = _DECIMAL
    return schema


def _read_decimal(data: bytes, schema: Any, _reader_schema: object) -> Decimal | bytes:
    """Unlike fastavro's own, this doesn't spend minutes on a megabyte of digits."""
    if len(data) > _MAX_DECIMAL_BYTES:
        return data
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-schema.get('scale', 0)}")


fastavro.read.LOGICAL_READERS.update({f"{base}-{_DECIMAL}": _read_decimal for base in ("bytes", "fixed")})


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

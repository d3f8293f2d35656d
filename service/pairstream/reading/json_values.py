"""JSON as producers write it, read without losing a digit."""

import base64
import json
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import ClassVar

import msgspec

from pairstream.errors import BadTransactionError

_strict = msgspec.json.Decoder(float_hook=Decimal)
_tolerant = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal)

# Avro's JSON wraps a nullable field in the name of its type, and MongoDB's a value that JSON has no type for.
_TYPE_NAMES = frozenset(
    {"string", "int", "long", "float", "double", "boolean", "array", "map"}
    | {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"}
)
_RECORD_NAME = re.compile(r"(?:[a-z]\w*\.)+[A-Z][a-z]\w*")
_MOST_WRAPPER_KEYS = 2
_MAX_DECIMAL_BYTES = 256
# How the name of a field of `Pruned` starts if it is never UNSET.
REQUIRED_FIELD = "required_"


class Pruned(msgspec.Struct, gc=False):
    """An object of which only some keys were built, which is quicker than a dict. An absent one is UNSET."""

    fields: ClassVar[dict[str, str]] = {}
    """Each key's attribute."""


class OfEachLine(list[object]):
    """The values that many lines have at one key. A decoder may put one line with these in their place."""

    __slots__ = ()


def built(value: object) -> object:
    """Return what a decoder has pruned or left unparsed as a plain value. What is inside may be so still."""
    if isinstance(value, Pruned):
        found = ((key, getattr(value, field)) for key, field in value.fields.items())
        return {key: inner for key, inner in found if inner is not msgspec.UNSET}
    if isinstance(value, msgspec.Raw):
        with suppress(BadTransactionError):
            return parse_json(bytes(value))
    return value


def parse_json(data: bytes) -> object:
    """Parse one JSON value, or raise BadTransactionError. Numbers are ints or Decimals; NaN is a float.

    >>> parse_json(b'[9007199254740993, 0.10, NaN]')[2]
    nan
    """
    try:
        try:
            return _strict.decode(data)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # The standard parser takes NaN and integers of any length, and says better what is wrong.
            return _tolerant.decode(utf8_text(data))
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise BadTransactionError(
            "invalid_json", f"broken JSON: {cause} at character {error.pos + 1}"
        ) from None
    except InvalidOperation:
        raise BadTransactionError("invalid_json", "a number's exponent is out of range") from None
    except RecursionError:
        raise BadTransactionError("too_deep", "the JSON is nested hundreds of levels deep") from None


def opened(value: object) -> object:
    """Return what a value wraps, or spells in JSON. Any other value comes back as it is.

    >>> opened('["gin", "tonic"]'), opened({"array": ["gin"]}), opened("[sale] gin")
    (['gin', 'tonic'], ['gin'], '[sale] gin')
    """
    if type(value) is dict and not 0 < len(value) <= _MOST_WRAPPER_KEYS:
        return value
    return out_of_text(unwrapped(built(value)))


def out_of_text(value: object) -> object:
    """Return the object or list that a text spells in JSON. Any other value comes back as it is."""
    return _spelt_in(value) if isinstance(value, str) and value.lstrip().startswith(("[", "{")) else value


# With --each, every element asks for the same text.
@lru_cache(2)
def _spelt_in(text: str) -> object:
    try:
        return parse_json(text.strip().encode(errors="surrogatepass"))
    except BadTransactionError:
        return text


def unwrapped(value: object) -> object:
    """Take off an object that only gives a value's type.

    >>> unwrapped({"string": "paid"}), unwrapped({"$oid": "65f0"}), unwrapped({"scale": 1, "value": "Dw=="})
    ('paid', '65f0', Decimal('1.5'))
    """
    while isinstance(value, dict) and len(value) == 1:
        ((key, inner),) = value.items()
        if key not in _TYPE_NAMES and not (isinstance(inner, dict) and _RECORD_NAME.fullmatch(key)):
            break
        value = inner
    # Debezium's form for a NUMERIC column that has no fixed scale.
    if isinstance(value, dict) and "scale" in value and value.keys() == {"scale", "value"}:
        number = packed_decimal(value["value"], value["scale"])
        return value if number is None else number
    return value


def packed_decimal(digits: object, scale: object) -> Decimal | None:
    """Read a decimal as Avro and Kafka Connect write it: an integer's bytes, which JSON holds in base64."""
    try:
        data = base64.b64decode(digits, validate=True) if isinstance(digits, str) else digits
        # Converting a megabyte of digits would take minutes.
        if isinstance(data, bytes) and 0 < len(data) <= _MAX_DECIMAL_BYTES and isinstance(scale, int | str):
            return Decimal(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")
    except (ValueError, InvalidOperation):
        pass
    return None


def utf8_text(data: bytes) -> str:
    """Decode UTF-8 and drop a byte-order mark, or raise BadTransactionError."""
    try:
        return data.decode().removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        detail = f"byte {error.start + 1} (0x{data[error.start]:02x}) is not UTF-8"
        raise BadTransactionError("invalid_utf8", detail) from None


def rough_size(value: object) -> int:
    """The characters of a value's texts, and one for each of its parts.

    >>> rough_size({"skus": ["tea", 7]})
    7
    """
    size = 0
    parts = [value]
    while parts:
        part = built(parts.pop())
        size += 1 + (len(part) if isinstance(part, str) else 0)
        parts += part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return size


def kind_of(value: object) -> str:
    """Name a parsed value's type as JSON does."""
    if value is None:
        return "null"
    kinds = {dict: "an object", list: "a list", str: "text", bool: "a boolean", bytes: "binary data"}
    return kinds.get(type(value), "a number")

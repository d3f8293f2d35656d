"""JSON as producers write it, read without losing a digit."""

import codecs
import json
from decimal import Decimal, InvalidOperation

import msgspec

from pairstream.errors import BadTransactionError

_strict = msgspec.json.Decoder(float_hook=Decimal)
_tolerant = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal)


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
    """Return the object or list that a text spells in JSON. Any other value comes back as it is.

    >>> opened('["gin", "tonic"]'), opened("[sale] gin")
    (['gin', 'tonic'], '[sale] gin')
    """
    if not isinstance(value, str) or not (text := value.strip()).startswith(("[", "{")):
        return value
    try:
        return parse_json(text.encode(errors="surrogatepass"))
    except BadTransactionError:
        return value


def utf8_text(data: bytes) -> str:
    """Decode UTF-8 and drop a byte-order mark, or raise BadTransactionError."""
    try:
        return data.decode().removeprefix(codecs.BOM_UTF8.decode())
    except UnicodeDecodeError as error:
        detail = f"byte {error.start + 1} (0x{data[error.start]:02x}) is not UTF-8"
        raise BadTransactionError("invalid_utf8", detail) from None


def kind_of(value: object) -> str:
    """Name a parsed value's type as JSON does."""
    if value is None:
        return "null"
    kinds = {dict: "an object", list: "a list", str: "text", bool: "a boolean", bytes: "binary data"}
    return kinds.get(type(value), "a number")

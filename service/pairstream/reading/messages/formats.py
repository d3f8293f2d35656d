"""Which format a message is in, and how its bytes become a document.

To add a format, write a method that turns bytes into lists, text, numbers and dicts with text keys, and list
it in `Formats.__init__` under the bytes that its messages can start with. Paths, conditions and grouping then
work as on JSON. For bad input it raises BadTransactionError, with a reason from `outcomes.py`.
A format whose schemas come from a Schema Registry is a module in `schemas/` instead.
"""

import codecs
import csv
import re
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import repeat
from operator import itemgetter
from typing import Any, TypeAlias

from pairstream.errors import BadTransactionError
from pairstream.reading.columns import attempt
from pairstream.reading.json_values import parse_json, utf8_text
from pairstream.reading.messages.pruning import sample_of
from pairstream.reading.messages.schemas.framing import is_framed, with_schema_id
from pairstream.reading.messages.schemas.registry import FramedMessages, value_subject
from pairstream.reading.settings import DEFAULT_SEPARATOR, MessageSettings
from pairstream.reading.shapes import outline

__all__ = ["Formats", "unpacked_sizes", "with_schema_id"]

MAX_UNPACKED_BYTES = 8 << 20

# From a value and its topic to a document.
_Format: TypeAlias = Callable[[bytes, str | None], object]

_GZIP_START = b"\x1f\x8b"
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS
_MOST_GZIP_RATIO = 1032
_BLANKS = b" \t\r\n"
_NULL = "null"
_CONNECT_ROW = "Struct{"
# The bytes that JSON takes in a string as they are.
_SIMPLE = bytes(range(0x20, 0x100)).translate(None, b'"\\')
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")


class Formats:
    """`takes_lines` is false where a path leads into the message, which a plain line has no room for."""

    def __init__(self, settings: MessageSettings, takes_lines: bool = True) -> None:
        self.framed = FramedMessages(settings)
        self._separator = settings.separator or DEFAULT_SEPARATOR
        self._takes_lines = takes_lines
        by_start: dict[bytes, _Format] = {
            b'[{"': self._json,
            b"\0\1": self._framed,
            _GZIP_START[:1]: self._gzip,
            codecs.BOM_UTF8[:1] + _BLANKS: self._padded,
        }
        self._by_first_byte = {first: decode for start, decode in by_start.items() for first in start}

    def document(self, value: bytes | None, topic: str | None = None) -> object:
        """Decode a value, or raise BadTransactionError. A plain line becomes a list, and a tombstone None."""
        if value:
            return self._by_first_byte.get(value[0], self._line)(value, topic)
        if value is None:
            return None
        raise _empty()

    def unpacked(self, values: list[bytes | None]) -> list[bytes | None]:
        """Take the gzip off a batch that has much of it. Any other value, or a damaged one, stays."""
        if not any(value.startswith(_GZIP_START) for value in sample_of(values)):
            return values
        contents, _ = attempt(_gunzipped, [value or b"" for value in values])
        return [content or value for content, value in zip(contents, values, strict=True)]

    def lines_as_json(self, values: list[bytes | None]) -> Sequence[bytes | None]:
        r"""Rewrite a batch of nothing but simple lines as JSON lists, which need no object for each item.

        >>> Formats(MessageSettings()).lines_as_json([b"tea,jam", b"rum\n"])
        [b'["tea","jam"]', b'["rum"]']
        """
        if not (self._takes_lines and values and values[0] and self.is_plain_line(values[0]) and all(values)):
            return values
        lines = list(map(bytes.rstrip, values, repeat(_BLANKS)))  # type: ignore[arg-type]
        text = b"\n".join(lines)
        separator = self._separator.encode()
        is_simple = (
            all(lines)
            and self._by_first_byte.keys().isdisjoint(map(itemgetter(0), lines))
            and len(text.translate(None, _SIMPLE + b"\t" * (separator == b"\t"))) == len(lines) - 1
            and b"\n" not in separator
            and _NULL.encode() not in lines
            and _CONNECT_ROW.encode() not in text
        )
        if not is_simple:
            return values
        return (b'["%b"]' % text.replace(separator, b'","').replace(b"\n", b'"]\n["')).split(b"\n")

    def is_plain_line(self, value: bytes) -> bool:
        """Judge a value as it came, without unpacking it."""
        data = _trimmed(value)
        return bool(data) and self._by_first_byte.get(data[0], self._padded) == self._padded

    def _json(self, value: bytes, _topic: str | None) -> object:
        return parse_json(value)

    def _framed(self, value: bytes, topic: str | None) -> object:
        if not is_framed(value):
            return self._line(value, topic)
        return self.framed.decode(value, value_subject(topic))

    def _gzip(self, value: bytes, topic: str | None) -> object:
        if not value.startswith(_GZIP_START):
            return self._line(value, topic)
        return self.document(_gunzipped(value), topic)

    def _padded(self, value: bytes, topic: str | None) -> object:
        """Only text can follow white space or a byte-order mark."""
        data = _trimmed(value)
        is_json = bool(data) and self._by_first_byte.get(data[0]) == self._json
        return self._json(data, topic) if is_json else self._line(data, topic)

    def _line(self, value: bytes, _topic: str | None) -> list[str]:
        line = utf8_text(value.rstrip(_BLANKS))
        if line in ("", _NULL):
            raise _empty()
        is_plain = line.isprintable() and '"' not in line
        fields = line.split(self._separator) if is_plain else _split_line(line, self._separator)
        if line[-1] == "}" and line.startswith(_CONNECT_ROW):
            detail = "this is how Kafka Connect's StringConverter prints a row: use its JsonConverter"
            raise BadTransactionError("invalid_line", detail)
        if not self._takes_lines:
            detail = f"a path into the message needs JSON, and this is the line {outline(line)}"
            raise BadTransactionError("invalid_json", detail)
        return fields


def unpacked_sizes(values: Sequence[Any]) -> list[int]:
    r"""Say how many bytes each value can come to, without unpacking any.

    >>> import gzip
    >>> unpacked_sizes([b"tea,jam", None, gzip.compress(b"a," * 500)])
    [7, 0, 1000]
    """
    # Text sorts after gzip, and frames before it, so comparisons clear a batch without tombstones.
    with suppress(TypeError):
        if min(values, default=b" ") >= b" " or max(values) < _GZIP_START:
            return list(map(len, values))
    return [_gzip_size(one) if one and one[:2] == _GZIP_START else len(one or b"") for one in values]


def _gzip_size(packed: bytes) -> int:
    """A member ends with its size, which zlib checks. Where there may be several, the worst is assumed."""
    is_one_member = packed.count(_GZIP_START + b"\x08") == 1
    size = int.from_bytes(packed[-4:], "little") if is_one_member else _MOST_GZIP_RATIO * len(packed)
    return max(min(size, MAX_UNPACKED_BYTES), len(packed))


def _split_line(line: str, separator: str) -> list[str]:
    """An item in double quotes may hold the separator.

    >>> _split_line('milk, "salt, fine",7" plate', ",")
    ['milk', 'salt, fine', '7" plate']
    """
    line = line.replace("\r\n", "\n") if separator == "\n" else line
    if control := _CONTROL.search(line.replace(separator, "")):
        what = f"has several lines: {outline(line)}" if control[0] in "\r\n" else "is binary data, not text"
        raise BadTransactionError("invalid_line", f"the message {what}")
    fields = line.split(separator)
    can_quote = '"' in line and len(separator) == 1 and separator not in "\r\n"
    if not can_quote or not any(field.lstrip(" ").startswith('"') for field in fields):
        return fields
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise BadTransactionError(
            "invalid_line", f"the quotes don't enclose items: {outline(line)}"
        ) from None


def _trimmed(value: bytes) -> bytes:
    return value.removeprefix(codecs.BOM_UTF8).strip(_BLANKS)


def _empty() -> BadTransactionError:
    return BadTransactionError("empty_value", "the message is empty or null")


def _gunzipped(packed: bytes) -> bytes:
    unpacked = bytearray()
    most = min(_gzip_size(packed), MAX_UNPACKED_BYTES)
    while packed:
        member = zlib.decompressobj(_GZIP_WINDOW_BITS)
        try:
            unpacked += member.decompress(packed, most + 1 - len(unpacked))
        except zlib.error:
            raise BadTransactionError("invalid_gzip", "the gzipped value is damaged") from None
        if len(unpacked) > MAX_UNPACKED_BYTES:
            detail = f"the gzipped value unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB"
            raise BadTransactionError("invalid_gzip", detail)
        if not member.eof:
            raise BadTransactionError("invalid_gzip", "the gzipped value is cut off, or its size is wrong")
        packed = member.unused_data
    if unpacked.startswith(_GZIP_START):
        raise BadTransactionError("invalid_gzip", "the value is gzipped twice")
    return bytes(unpacked)

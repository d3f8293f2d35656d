"""Which format a message is in, and how its bytes become a document or a line of text.

A new message format is added here: recognise it in `is_document`, and decode it in `WireFormats.document`
to dicts, lists, text and numbers. Paths, conditions and grouping then work on it as they do on JSON.
A format whose schemas come from a Schema Registry is a module in `schemas/` instead.

The scanner takes only what starts as JSON or is a line of printable text, and leaves the rest to this code.
"""

import codecs
import zlib

from pairstream.errors import BadTransactionError
from pairstream.reading.json_values import parse_json
from pairstream.reading.messages.schemas.connection import RegistryConnection
from pairstream.reading.messages.schemas.framing import is_framed, with_schema_id
from pairstream.reading.messages.schemas.registry import FramedMessages, PayloadDecoder
from pairstream.reading.messages.settings import MessageSettings

__all__ = ["GZIP_START", "WireFormats", "content", "is_document", "is_plain_line", "with_schema_id"]

MAX_UNPACKED_BYTES = 8 << 20

GZIP_START = b"\x1f\x8b"
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS
_BLANKS = b" \t\r\n"
_JSON_OPENERS = (b"[", b"{", b'"')


def content(value: bytes) -> bytes:
    """Return a value unpacked, and without what surrounds its text, or raise BadTransactionError."""
    if value.startswith(GZIP_START):
        value = _gunzipped(value)
    if is_framed(value):
        return value
    data = value.removeprefix(codecs.BOM_UTF8).strip(_BLANKS)
    if data in (b"", b"null"):
        raise BadTransactionError("empty_value", "the message is empty or null")
    if is_framed(data):
        raise BadTransactionError("invalid_line", "the message is binary data, not text")
    return data


def is_document(value: bytes) -> bool:
    """Say whether a message's `content` has a structure, and so is not a plain line."""
    return value.removeprefix(codecs.BOM_UTF8).lstrip(_BLANKS).startswith(_JSON_OPENERS) or is_framed(value)


def is_plain_line(value: bytes) -> bool:
    """Judge a value as it came, without unpacking it."""
    return not is_document(value) and not value.startswith(GZIP_START)


class WireFormats:
    def __init__(self, settings: MessageSettings) -> None:
        self._framed = FramedMessages(_registry_connection(settings), settings.skip_schema_id)
        self.has_registry = settings.schema_registry_url is not None

    def can_unframe(self, data: bytes) -> bool:
        return self.has_registry and is_framed(data)

    def document(self, data: bytes, topic: str | None = None, is_key: bool = False) -> object:
        """Decode a message's `content`, or raise BadTransactionError."""
        if not is_framed(data):
            return parse_json(data)
        return self._framed.decode(data, _subject(topic, is_key))

    def known_decoder(self, prefix: bytes, topic: str | None) -> PayloadDecoder | None:
        """What reads the values with this framing, if one has been read. The registry is not asked."""
        return self._framed.known_decoder(prefix, _subject(topic, is_key=False))


def _subject(topic: str | None, is_key: bool) -> str | None:
    return None if topic is None else f"{topic}-key" if is_key else f"{topic}-value"


def _registry_connection(settings: MessageSettings) -> RegistryConnection | None:
    if settings.schema_registry_url is None:
        return None
    return RegistryConnection(
        settings.schema_registry_url,
        settings.schema_registry_auth,
        settings.schema_registry_cluster,
        settings.schema_registry_identity_pool,
    )


def _gunzipped(packed: bytes) -> bytes:
    unpacked = bytearray()
    while packed:
        member = zlib.decompressobj(_GZIP_WINDOW_BITS)
        try:
            unpacked += member.decompress(packed, MAX_UNPACKED_BYTES + 1 - len(unpacked))
        except zlib.error:
            raise BadTransactionError("invalid_gzip", "the gzipped value is damaged") from None
        if len(unpacked) > MAX_UNPACKED_BYTES:
            detail = f"the gzipped value unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB"
            raise BadTransactionError("invalid_gzip", detail)
        if not member.eof:
            raise BadTransactionError("invalid_gzip", "the gzipped value is cut off")
        packed = member.unused_data
    return bytes(unpacked)

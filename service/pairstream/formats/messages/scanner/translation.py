"""Turns the messages that the scanner can't read into JSON that means the same, where that is quick.

A message that can't be translated stays as it is. The parser is always given the original.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeAlias, cast

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import is_schema_wrapper
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.transcoding.rewriting import rewritten
from pairstream.reading.json_values import parse_json
from pairstream.reading.messages.formats import GZIP_START, content
from pairstream.reading.messages.records import Record
from pairstream.reading.messages.schemas.framing import frame_prefix, is_framed
from pairstream.reading.messages.schemas.registry import PayloadDecoder

# From framed values, and the size of their prefix, to JSON. It is empty for those that it gives up on.
_Translation: TypeAlias = Callable[[list[bytes], int], list[bytes]]

_WRAPPER_START = b'{"schema":'
_PAYLOAD_KEY = b'"payload":'
_OPENERS = (b"{", b"[")
_MOST_CACHED = 256
_LONGEST_CACHED_HEAD = 2**16
# A batch is unpacked all at once, so this bounds the memory that well-packed messages can take.
_MOST_UNPACKED_BYTES = 64 << 20


class Translator:
    """Only the fields named in `keys` need be kept, or all of them if it is None."""

    def __init__(self, parser: MessageParser, keys: Set[str] | None) -> None:
        self._formats = parser.formats
        self._may_unwrap = not any(path[0] in ("schema", "payload") for path in parser.paths)
        self._translation = lru_cache(_MOST_CACHED)(partial(_translation, keys))

    def is_foreign(self, value: bytes | None) -> bool:
        return value is not None and (value.startswith((GZIP_START, _WRAPPER_START)) or is_framed(value))

    def translated(self, values: Sequence[bytes | None], records: Sequence[Record]) -> list[bytes]:
        texts = [value or b"" for value in values]
        starts = {text[:1] for text in texts}
        is_packed = GZIP_START[:1] in starts
        if is_packed:
            _unpack(texts)
        if self._may_unwrap and (is_packed or _WRAPPER_START[:1] in starts):
            _unwrap(texts)
        # Last, because a record that has lost its unwanted fields could pass for a wrapper.
        if self._formats.has_registry:
            self._unframe(texts, records)
        return texts

    def _unframe(self, texts: list[bytes], records: Sequence[Record]) -> None:
        topics = [record.topic() for record in records] or [None] * len(texts)
        alike = defaultdict(list)
        for position, framing in enumerate(zip(map(frame_prefix, texts), topics, strict=True)):
            alike[framing].append(position)
        for (prefix, topic), positions in alike.items():
            decoder = self._formats.known_decoder(prefix, topic) if prefix else None
            translate = None if decoder is None else self._translation(decoder)
            if translate is not None:
                documents = translate([texts[position] for position in positions], len(prefix))
                for position, document in zip(positions, documents, strict=True):
                    # Anything else would be read as a plain line.
                    if document.startswith(_OPENERS):
                        texts[position] = document


def _translation(keys: Set[str] | None, decoder: PayloadDecoder) -> _Translation | None:
    if decoder is parse_json:
        return lambda values, start: [value[start:] for value in values]
    # Avro's library is an extra, so the modules that need it are loaded only once Avro has been met.
    if getattr(decoder, "kind", None) != "AVRO":
        return None
    from pairstream.formats.messages.scanner.transcoding.avro_program import avro_program

    program = avro_program(cast(Any, decoder), keys)
    return None if program is None else partial(rewritten, program)


def _unpack(texts: list[bytes]) -> None:
    unpacked = 0
    for position, text in enumerate(texts):
        if text.startswith(GZIP_START) and unpacked < _MOST_UNPACKED_BYTES:
            with suppress(BadTransactionError):
                texts[position] = content(text)
                unpacked += len(texts[position])


def _unwrap(texts: list[bytes]) -> None:
    """Kafka Connect repeats the schema in every message, so it is checked once and then only compared."""
    head = b""
    for position, text in enumerate(texts):
        if not (head and text.startswith(head)):
            head = _wrapper_head(text)
        if head and text.endswith(b"}"):
            texts[position] = text[len(head) - 1 : -1]


def _wrapper_head(text: bytes) -> bytes:
    """Return a wrapper as far as its payload's opening bracket, or nothing if this isn't one."""
    key_start = text.find(_PAYLOAD_KEY, 0, _LONGEST_CACHED_HEAD) if text.startswith(_WRAPPER_START) else -1
    if key_start < 0:
        return b""
    start = key_start + len(_PAYLOAD_KEY)
    start += text.startswith(b" ", start)
    return text[: start + 1] if text.startswith(_OPENERS, start) and _is_wrapper(text[:start]) else b""


@lru_cache(_MOST_CACHED)
def _is_wrapper(before_payload: bytes) -> bool:
    try:
        # The quote that seems to open the key may be an escaped one, within a longer key.
        is_own_key = before_payload.rpartition(_PAYLOAD_KEY)[0].rstrip().endswith(b",")
        return is_own_key and is_schema_wrapper(parse_json(before_payload + b"null}"))
    except BadTransactionError:
        return False

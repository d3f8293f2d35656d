"""Decodes each framed message with the schema that it was written with, and remembers the schemas."""

import time
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple, Protocol, TypeAlias

from pairstream.common.extras import how_to_install
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.json_values import parse_json
from pairstream.reading.messages.pruning import Parsed, Pruner, none_fits, parsed_by_kind
from pairstream.reading.messages.schemas.connection import Backoff, RegistryConnection, RequestError
from pairstream.reading.messages.schemas.framing import SchemaId, frames_of, is_framed, split_frame
from pairstream.reading.messages.schemas.lookup import Schema, SchemaLookup
from pairstream.reading.outcomes import RegistryUnavailableError
from pairstream.reading.settings import MessageSettings

# Short, because a registry's replica may learn of a schema a moment after its first message.
REFUSAL_SECONDS = 1.0

_MAX_CACHED = 1000

# One id can stand for two schemas, under subjects in two contexts.
_CacheKey: TypeAlias = tuple[SchemaId, str | None]


class PayloadDecoder(Protocol):
    def __call__(self, payload: bytes) -> object:
        """Build the whole document, or raise BadTransactionError."""

    def pruned(self, payloads: list[bytes], pruner: Pruner) -> Parsed:
        """Build at least what is wanted of each."""


class _JsonDecoder:
    def __call__(self, payload: bytes) -> object:
        return parse_json(payload)

    def pruned(self, payloads: list[bytes], pruner: Pruner) -> Parsed:
        return pruner.parse_json(payloads)


class _CachedError(NamedTuple):
    until: float
    error: BadTransactionError


class FramedMessages:
    def __init__(self, settings: MessageSettings) -> None:
        url = settings.schema_registry_url
        self.has_registry = url is not None
        self._lookup = None if url is None else SchemaLookup(RegistryConnection(url, settings))
        self._skipped_ids = settings.skip_schema_id
        self._decoders: dict[_CacheKey, PayloadDecoder] = {}
        self._errors: dict[_CacheKey, _CachedError] = {}
        self._backoff = Backoff()
        self._problem = ""

    def decode(self, value: bytes, subject: str | None) -> object:
        schema_id, payload = split_frame(value)
        decoder = self._decoders.get((schema_id, subject)) or self._learn(schema_id, subject)
        return decoder(payload)

    def decode_pruned(
        self, values: list[bytes | None], topics: Iterable[str | None], pruner: Pruner
    ) -> Parsed:
        """Those whose schema is new don't fit, and so are left to `decode`."""

        def parse(kind: tuple[bytes, str | None], alike: list[bytes]) -> Parsed:
            frame, topic = kind
            decoder = is_framed(frame) and self._decoders.get((split_frame(frame)[0], value_subject(topic)))
            if not decoder:
                return none_fits(alike)
            return decoder.pruned(list(map(itemgetter(slice(len(frame), None)), alike)), pruner)

        return parsed_by_kind(list(zip(frames_of(values), topics, strict=True)), values, parse)

    def _learn(self, schema_id: SchemaId, subject: str | None) -> PayloadDecoder:
        if self._lookup is None:
            # Any binary data may seem to start with a GUID, which would show 16 of its bytes.
            named = f" (schema {schema_id})" if isinstance(schema_id, int) else ""
            detail = f"the message has Schema Registry framing{named}: set --schema-registry-url"
            raise BadTransactionError("no_schema_registry", detail)
        if schema_id in self._skipped_ids:
            raise BadTransactionError("unknown_schema", f"--skip-schema-id names schema {schema_id}")
        if isinstance(schema_id, int) and schema_id <= 0:
            raise BadTransactionError("unknown_schema", "the schema id in its prefix or header is not valid")
        key = (schema_id, subject)
        cached = self._errors.get(key)
        if cached is not None and time.monotonic() < cached.until:
            raise cached.error.with_traceback(None)
        for cache in (self._decoders, self._errors):
            if len(cache) >= _MAX_CACHED:
                cache.clear()
        try:
            self._decoders[key] = self._fetch(self._lookup, schema_id, subject)
        except BadTransactionError as error:
            self._errors[key] = _CachedError(time.monotonic() + REFUSAL_SECONDS, error)
            raise
        return self._decoders[key]

    def _fetch(self, lookup: SchemaLookup, schema_id: SchemaId, subject: str | None) -> PayloadDecoder:
        if not self._backoff.is_waiting():
            try:
                decoder = _build_decoder(schema_id, lookup.fetch(schema_id, subject))
            except RequestError as error:
                self._problem = f"the Schema Registry at {lookup.address} {error}"
                self._backoff.note_failure(error.retry_after)
            except RegistryUnavailableError as error:
                self._problem = str(error)
                self._backoff.note_failure(None)
            else:
                self._backoff.note_success()
                return decoder
        raise RegistryUnavailableError(f"schema {schema_id} is needed, but {self._problem}")


def value_subject(topic: str | None) -> str | None:
    return topic and f"{topic}-value"


def _build_decoder(schema_id: SchemaId, forms: list[Schema]) -> PayloadDecoder:
    """Karapace's compiled Protobuf is unsound if it has a map or an optional field, but not its text."""
    errors = []
    for schema in forms:
        try:
            return _decoder_for(schema)
        except Exception as error:  # The schema libraries have no common error type.
            errors.append(error)
    kind = forms[0].kind
    if isinstance(errors[0], RegistryUnavailableError):
        raise errors[0]
    if isinstance(errors[0], ImportError):
        raise RegistryUnavailableError(
            f"it is {kind.title()}, which needs an extra ({errors[0]}): "
            f"{how_to_install(kind.lower())}, and start again"
        )
    detail = f"schema {schema_id} can't be used: {quoted(str(errors[0]), 160)}"
    raise BadTransactionError("unreadable_schema", detail)


def _decoder_for(schema: Schema) -> PayloadDecoder:
    kind, text, imports = schema
    if kind == "JSON":
        return _JsonDecoder()
    if kind == "AVRO":
        from pairstream.reading.messages.schemas.avro import AvroDecoder

        return AvroDecoder(text, imports)
    if kind == "PROTOBUF":
        from pairstream.reading.messages.schemas.protobuf import ProtobufDecoder

        return ProtobufDecoder(text, imports)
    raise ValueError(f"its type is {kind}")

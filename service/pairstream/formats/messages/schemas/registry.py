"""Messages in the Schema Registry's framing: a zero byte, a schema id in four bytes, and the payload."""

import base64
import http.client
import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from pydantic import SecretStr

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.json_values import parse_json, quoted
from pairstream.formats.messages.outcomes import RegistryUnavailableError

TIMEOUT_SECONDS = 3.0
# Short, because a registry's replica may learn of a schema a moment after its first message.
REFUSAL_SECONDS = 1.0

_HEADER_BYTES = 5
_MAX_CACHED = 1000
_SCHEMA_NOT_FOUND = (40401, 40402, 40403)


class _CachedError(NamedTuple):
    until: float
    reason: str
    detail: str


def is_framed(value: bytes) -> bool:
    return len(value) >= _HEADER_BYTES and value[0] == 0


class FramedMessages:
    """Decodes each message with the schema it was written with."""

    def __init__(self, url: SecretStr | None, auth: SecretStr | None) -> None:
        self._registry = None if url is None else _Registry(url, auth)
        self._decoders: dict[int, Callable[[bytes], object]] = {}
        self._errors: dict[int, _CachedError] = {}

    def decode(self, value: bytes) -> object:
        schema_id = int.from_bytes(value[1:_HEADER_BYTES], signed=True)
        decoder = self._decoders.get(schema_id) or self._learn(schema_id)
        return decoder(value[_HEADER_BYTES:])

    def _learn(self, schema_id: int) -> Callable[[bytes], object]:
        if self._registry is None:
            detail = (
                f"the message has Schema Registry framing (schema {schema_id}): set --schema-registry-url"
            )
            raise BadTransactionError("no_schema_registry", detail)
        cached = self._errors.get(schema_id)
        if cached is not None and time.monotonic() < cached.until:
            raise BadTransactionError(cached.reason, cached.detail)
        for cache in (self._decoders, self._errors):
            if len(cache) >= _MAX_CACHED:
                cache.clear()
        try:
            decoder = self._decoders[schema_id] = _build_decoder(schema_id, *self._registry.fetch(schema_id))
        except BadTransactionError as error:
            self._errors[schema_id] = _CachedError(
                time.monotonic() + REFUSAL_SECONDS, error.reason, str(error)
            )
            raise
        return decoder


def _build_decoder(
    schema_id: int, kind: str, text: str, imports: dict[str, str]
) -> Callable[[bytes], object]:
    if kind == "JSON":
        return parse_json
    try:
        if kind == "AVRO":
            from pairstream.formats.messages.schemas.avro import AvroDecoder

            return AvroDecoder(text, imports)
        if kind == "PROTOBUF":
            from pairstream.formats.messages.schemas.protobuf import ProtobufDecoder

            return ProtobufDecoder(text, imports)
        raise ValueError(f"its type is {kind}")
    except RegistryUnavailableError:
        raise
    except ImportError as error:
        raise RegistryUnavailableError(
            f"schema {schema_id} is {kind.title()}, which needs an extra ({error}): "
            f"install pairstream with [{kind.lower()}], and start again"
        ) from None
    except Exception as error:  # The schema libraries have no common error type.
        detail = f"schema {schema_id} can't be used: {quoted(str(error), 160)}"
        raise BadTransactionError("unreadable_schema", detail) from None


class _Registry:
    """The two calls that a reader needs. Only the registry's own "not found" is held against a message.

    Confluent's client is not used, for two reasons. Its cache ignores the format asked for, so after the call
    that tells a schema's type it returns a Protobuf schema as text again. And it needs five more packages,
    which JSON Schema messages do without here.
    """

    def __init__(self, url: SecretStr, auth: SecretStr | None) -> None:
        parts = urlsplit(url.get_secret_value())
        user_info, _, host = parts.netloc.rpartition("@")
        self._address = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        secret = unquote(user_info) if auth is None else auth.get_secret_value()
        is_token = auth is not None and ":" not in secret
        header = f"Bearer {secret}" if is_token else f"Basic {base64.b64encode(secret.encode()).decode()}"
        self._authorization = SecretStr(header) if secret else None

    def fetch(self, schema_id: int) -> tuple[str, str, dict[str, str]]:
        """Return a schema's type, its text, and the text of all that it refers to, dependencies first."""
        unknown = BadTransactionError("unknown_schema", f"the registry has no schema {schema_id}")
        if schema_id < 0:
            raise unknown
        try:
            route = f"/schemas/ids/{schema_id}"
            schema = self._get(route)
            kind = schema.get("schemaType") or "AVRO"
            query = "?format=serialized" if kind == "PROTOBUF" else ""
            schema = self._get(route + query) if query else schema
            imports: dict[str, str] = {}
            if kind != "JSON":
                self._gather(schema, query, imports)
            return kind, schema["schema"], imports
        except FileNotFoundError:
            raise unknown from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise self._unavailable("doesn't answer like a registry: check --schema-registry-url") from None

    def _gather(self, schema: Any, query: str, imports: dict[str, str]) -> None:
        for reference in schema.get("references") or ():
            if reference["name"] not in imports:
                route = f"/subjects/{quote(reference['subject'], safe='')}/versions/{reference['version']}"
                # A soft-deleted version still describes the messages that were written with it.
                imported = self._get(route + (query + "&" if query else "?") + "deleted=true")
                self._gather(imported, query, imports)
                imports[reference["name"]] = imported["schema"]

    def _get(self, route: str) -> Any:
        request = urllib.request.Request(self._address + route, headers={"Accept": "application/json"})
        if self._authorization is not None:
            request.add_unredirected_header("Authorization", self._authorization.get_secret_value())
        try:
            status, body = _exchange(request)
        except (OSError, http.client.HTTPException) as error:
            cause = quoted(str(getattr(error, "reason", error)), 160)
            raise self._unavailable(f"can't be reached: {cause}") from None
        if status == http.HTTPStatus.OK:
            answer = json.loads(body)
            if not isinstance(answer["schema"], str):
                raise ValueError(route)
            return answer
        if status == http.HTTPStatus.NOT_FOUND:
            if json.loads(body)["error_code"] in _SCHEMA_NOT_FOUND:
                raise FileNotFoundError(route)
            raise ValueError(route)
        if status in (http.HTTPStatus.UNAUTHORIZED, http.HTTPStatus.FORBIDDEN):
            raise self._unavailable(f"refuses access (HTTP {status}): check --schema-registry-auth")
        raise self._unavailable(f"answers HTTP {status} to {route}")

    def _unavailable(self, problem: str) -> RegistryUnavailableError:
        return RegistryUnavailableError(f"the Schema Registry at {self._address} {problem}")


def _exchange(request: urllib.request.Request) -> tuple[int, bytes]:
    try:
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read()

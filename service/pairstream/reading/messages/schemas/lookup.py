"""Finds a schema and all that it refers to, and decides whether a failure is the message's fault."""

import re
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.messages.schemas.connection import (
    ForbiddenError,
    NotARegistryError,
    NotFoundError,
    RegistryConnection,
    RequestError,
)
from pairstream.reading.messages.schemas.framing import SchemaId

# A subject outside the default context is written :.context:subject.
_CONTEXT = re.compile(r":\.[^:]*:")


class Schema(NamedTuple):
    kind: str
    text: str
    # The text of all that it refers to, by name, dependencies first.
    imports: dict[str, str]


class SchemaLookup:
    def __init__(self, connection: RegistryConnection) -> None:
        self.address = connection.address
        self._connection = connection
        self._last_read: dict[str | None, SchemaId] = {}

    def fetch(self, schema_id: SchemaId, subject: str | None) -> Schema:
        """Raise BadTransactionError for an unknown schema, and RequestError for all else."""
        try:
            schema = self._fetch(schema_id, subject)
        except (KeyError, TypeError, AttributeError, RecursionError):
            raise NotARegistryError from None
        self._last_read[subject] = schema_id
        return schema

    def _fetch(self, schema_id: SchemaId, subject: str | None) -> Schema:
        try:
            answer = self._by_id(schema_id, subject)
        except NotFoundError:
            raise BadTransactionError("unknown_schema", f"the registry has no schema {schema_id}") from None
        except ForbiddenError as refusal:
            if not self._may_read_others(subject):
                advice = f"If it has no such schema, --skip-schema-id {schema_id} skips its messages"
                raise RequestError(f"{refusal} and its permissions. {advice}", refusal.retry_after) from None
            # It may have been registered, or the permission given, between the two questions.
            try:
                answer = self._by_id(schema_id, subject)
            except (ForbiddenError, NotFoundError):
                detail = (
                    f"the registry shows this topic's other schemas, but refuses schema {schema_id} "
                    "(HTTP 403): it is unknown, or belongs to a subject that you may not read"
                )
                raise BadTransactionError("unknown_schema", detail) from None
        kind = answer.get("schemaType") or "AVRO"
        form = "serialized" if kind == "PROTOBUF" else None
        if form:
            answer = self._by_id(schema_id, subject, form)
        imports: dict[str, str] = {}
        if kind != "JSON":
            self._gather(answer, form, imports)
        return Schema(kind, answer["schema"], imports)

    def _by_id(self, schema_id: SchemaId, subject: str | None, form: str | None = None) -> dict[str, Any]:
        if isinstance(schema_id, UUID):
            return self._by_guid(schema_id, form)
        route = f"/schemas/ids/{schema_id}"
        # The subject picks the context, as each context gives out its own ids. But producers may
        # name subjects after their records instead, and then a strict registry finds nothing under it.
        if subject is not None:
            with suppress(NotFoundError, ForbiddenError):
                return self._connection.get_schema(route, subject=subject, format=form)
        return self._connection.get_schema(route, format=form)

    def _by_guid(self, guid: UUID, form: str | None) -> dict[str, Any]:
        """Older registries lack this route, and any binary message that starts with a 1 leads here."""
        route = f"/schemas/guids/{guid}"
        with suppress(NotARegistryError):
            return self._connection.get_schema(route, format=form)
        # This raises if the address is wrong, or a proxy answers in the registry's place.
        with suppress(NotFoundError, ForbiddenError):
            self._connection.get_schema("/schemas/ids/1")
        try:
            return self._connection.get_schema(route, format=form)
        except NotARegistryError:
            detail = f"the message names schema {guid}, but the registry doesn't know schemas by GUID"
            raise BadTransactionError("unknown_schema", detail) from None

    def _may_read_others(self, subject: str | None) -> bool:
        """Ask for a schema of this topic that is known to exist. Only then does a 403 speak of the id.

        Another topic's schema would prove the credentials, but not the permission for this topic.
        """
        with suppress(NotFoundError, ForbiddenError):
            if subject is not None:
                self._connection.get_schema(_version_route(subject, "latest"))
                return True
        with suppress(NotFoundError, ForbiddenError):
            if subject in self._last_read:
                self._by_id(self._last_read[subject], subject)
                return True
        return False

    def _gather(self, answer: dict[str, Any], form: str | None, imports: dict[str, str]) -> None:
        context = _CONTEXT.match(answer.get("subject") or "")
        for reference in answer.get("references") or ():
            if reference["name"] in imports:
                continue
            subject = reference["subject"]
            if context and not _CONTEXT.match(subject):
                subject = context[0] + subject
            route = _version_route(subject, reference["version"])
            try:
                # A soft-deleted version still describes the messages that were written with it.
                imported = self._connection.get_schema(route, format=form, deleted="true")
            except NotFoundError:
                detail = f"its schema refers to {quoted(subject, 160)}, which the registry doesn't have"
                raise BadTransactionError("unknown_schema", detail) from None
            self._gather(imported, form, imports)
            imports[reference["name"]] = imported["schema"]


def _version_route(subject: str, version: object) -> str:
    return f"/subjects/{quote(subject, safe='')}/versions/{quote(str(version), safe='')}"

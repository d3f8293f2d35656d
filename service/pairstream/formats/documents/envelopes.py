"""Change events from Debezium, and the schema wrapper of Kafka Connect's JSON converter."""

from collections.abc import Callable
from typing import NamedTuple, TypeGuard

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.paths import value_at
from pairstream.reading.json_values import opened
from pairstream.reading.paths import Steps, is_in_record

# Every envelope has one of these keys at its top level.
ENVELOPE_KEYS = ("op", "schema")
# What Debezium's ExtractNewRecordState adds to a row when it takes the envelope off.
DELETED_KEY = "__deleted"

INSERT = "c"
UPDATE = "u"
DELETE = "d"

UPDATE_LEFT_OUT = ("debezium_update", "a Debezium update")

_SNAPSHOT_READ = "r"
_LEFT_OUT = {
    UPDATE: UPDATE_LEFT_OUT,
    DELETE: ("debezium_delete", "a Debezium delete"),
    "t": ("debezium_other", "a Debezium truncate"),
    "m": ("debezium_other", "a Debezium logical message"),
}


class Unwrapped(NamedTuple):
    """A document's layers from the row outwards, and its operation if it is a change event.

    `record` makes the layer for a path that starts at the Kafka record's key, topic or headers.
    """

    layers: list[object]
    operation: str | None = None
    record: Callable[[Steps], object] | None = None

    @property
    def row(self) -> object:
        return self.layers[0]

    @property
    def is_tombstone(self) -> bool:
        """Older Kafka Connect writes a tombstone as a wrapper around null."""
        return self.layers[0] is None and self.operation is None

    def layer_for(self, steps: Steps) -> object:
        """Pick the layer where a path starts, so that `sku`, `after.sku` and `source.table` all work."""
        if self.record is not None and is_in_record(steps):
            return self.record(steps)
        if len(self.layers) > 1 and steps:
            for layer in self.layers:
                if isinstance(layer, dict) and steps[0] in layer:
                    return layer
        return self.layers[0]

    def value(self, steps: Steps) -> object:
        return value_at(self.layer_for(steps), steps)


class ChangeEvents:
    """Debezium's rule for a whole topic or file: only new rows count, and a tombstone follows each delete.

    A reader that remembers ids `can_take_back`, and so has a use for updates and deletes too.
    """

    def __init__(self, can_take_back: bool = False) -> None:
        self.has_met_deletes = False
        self._counted = (None, INSERT, UPDATE, DELETE) if can_take_back else (None, INSERT)

    def check(self, document: Unwrapped) -> None:
        """Raise BadTransactionError for a change that doesn't count."""
        self.has_met_deletes |= document.operation == DELETE
        if document.operation is not None and document.operation not in self._counted:
            raise BadTransactionError(*_LEFT_OUT[document.operation])
        if self.has_met_deletes and document.is_tombstone:
            raise BadTransactionError("debezium_other", "the tombstone that follows a Debezium delete")


def unwrap(document: object, record: Callable[[Steps], object] | None = None) -> Unwrapped:
    """Take the envelopes off. Any layer may be JSON in a string, as the rows from MongoDB are."""
    document = opened(document)
    layers = [document]
    if is_schema_wrapper(document):
        document = opened(document["payload"])
        layers.insert(0, document)
    if not isinstance(document, dict):
        return Unwrapped(layers, None, record)
    if _is_change_event(document):
        operation = INSERT if document["op"] == _SNAPSHOT_READ else document["op"]
        if operation == DELETE:
            # So that a path such as `after.id` finds the deleted row too.
            layers[0] = document = {**document, "after": document.get("before")}
        return Unwrapped([opened(document.get("after")), *layers], operation, record)
    deleted = document.get(DELETED_KEY)
    if deleted is None:
        return Unwrapped(layers, None, record)
    return Unwrapped(layers, DELETE if deleted is True or deleted == "true" else INSERT, record)


def is_schema_wrapper(document: object) -> TypeGuard[dict[str, object]]:
    if not isinstance(document, dict) or document.keys() != {"schema", "payload"}:
        return False
    return isinstance(document["schema"], dict | None)


def _is_change_event(document: dict[str, object]) -> bool:
    operation = document.get("op")
    if not isinstance(operation, str) or not (
        operation in (INSERT, _SNAPSHOT_READ) or operation in _LEFT_OUT
    ):
        return False
    has_source = operation in _LEFT_OUT and isinstance(document.get("source"), dict)
    return "after" in document or "before" in document or has_source

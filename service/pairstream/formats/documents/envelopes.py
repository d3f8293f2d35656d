"""Change events from Debezium, and the schema wrapper of Kafka Connect's JSON converter."""

from typing import TypeGuard

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.paths import Steps, value_at

# Every envelope has one of these keys at its top level.
ENVELOPE_KEYS = ("op", "schema")

_COUNTED = ("c", "r")
_LEFT_OUT = {
    "u": ("debezium_update", "a Debezium update"),
    "d": ("debezium_delete", "a Debezium delete"),
    "t": ("debezium_other", "a Debezium truncate"),
    "m": ("debezium_other", "a Debezium logical message"),
}


class ChangeEvents:
    """Debezium's rule for a whole topic or file: only new rows count, and a tombstone follows each delete."""

    def __init__(self) -> None:
        self.has_met_deletes = False

    def layers(self, document: object) -> list[object]:
        """Like `unwrap`, but the tombstone that follows a delete raises too."""
        try:
            layers = unwrap(document)
        except BadTransactionError as change:
            self.has_met_deletes |= change.reason == "debezium_delete"
            raise
        if self.has_met_deletes and is_tombstone(layers):
            raise BadTransactionError("debezium_other", "the tombstone that follows a Debezium delete")
        return layers


def is_tombstone(layers: list[object]) -> bool:
    """Older Kafka Connect writes a tombstone as a wrapper around null."""
    return layers[0] is None and (len(layers) == 1 or (len(layers) == 2 and is_schema_wrapper(layers[1])))


def unwrap(document: object) -> list[object]:
    """Return a document's layers, from the row outwards. A change that adds no row raises."""
    layers = [document]
    if is_schema_wrapper(document):
        document = document["payload"]
        layers.insert(0, document)
    if isinstance(document, dict) and _is_change_event(document):
        if document["op"] in _LEFT_OUT:
            raise BadTransactionError(*_LEFT_OUT[document["op"]])
        layers.insert(0, document.get("after"))
    return layers


def layer_for(steps: Steps, layers: list[object]) -> object:
    """Pick the layer where a path starts, so that `sku`, `after.sku` and `source.table` all work."""
    if len(layers) > 1 and steps:
        for layer in layers:
            if isinstance(layer, dict) and steps[0] in layer:
                return layer
    return layers[0]


def is_schema_wrapper(document: object) -> TypeGuard[dict[str, object]]:
    has_keys = isinstance(document, dict) and document.keys() == {"schema", "payload"}
    return has_keys and isinstance(value_at(document, ("schema",)), dict | None)


def _is_change_event(document: dict[str, object]) -> bool:
    operation = document.get("op")
    if not isinstance(operation, str) or not (operation in _COUNTED or operation in _LEFT_OUT):
        return False
    has_source = operation in _LEFT_OUT and isinstance(document.get("source"), dict)
    return "after" in document or "before" in document or has_source

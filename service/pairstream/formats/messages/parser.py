"""One message to its items, in plain Python. It defines every form and error; the scanner is its twin."""

import codecs

from pairstream.common.items import item_name, item_names
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.conditions import parse_conditions
from pairstream.formats.documents.envelopes import is_schema_wrapper, layer_for, unwrap
from pairstream.formats.documents.json_values import parse_json, quoted, utf8_text
from pairstream.formats.documents.paths import ItemsPath, Steps, describe, format_path, parse_path, value_at
from pairstream.formats.messages.lines import split_line
from pairstream.formats.messages.schemas.registry import FramedMessages, is_framed
from pairstream.formats.messages.settings import DEFAULT_SEPARATOR, MessageSettings

FILTERED = ("filtered", "--where leaves it out")

_BLANKS = b" \t\r\n"
_JSON_OPENERS = (b"[", b"{", b'"')


class MessageParser:
    def __init__(self, settings: MessageSettings) -> None:
        self.settings = settings
        self.items_path = ItemsPath(settings.items_path)
        self.conditions = parse_conditions(settings.where)
        self.key_steps = None if settings.group_by is None else parse_path(settings.group_by)
        self.takes_lines = not (settings.items_path or settings.where or settings.group_by)
        self.separator = settings.separator or DEFAULT_SEPARATOR
        self.splits_values = settings.items_path is not None and settings.separator is not None
        self._framed = FramedMessages(settings.schema_registry_url, settings.schema_registry_auth)
        # Debezium follows each delete with a tombstone, which is then no fault of the producer's.
        self.has_met_deletes = False

    def names(self, value: bytes | None) -> list[str]:
        """Return a message's item names, led by its group key if any, or raise BadTransactionError."""
        data = self._content(value)
        if is_document(data):
            return self._document_names(self._layers(data))
        line = utf8_text(data)
        fields = split_line(line, self.separator)
        if not self.takes_lines:
            detail = f"--items-path, --where and --group-by need JSON, and this is the line {quoted(line)}"
            raise BadTransactionError("invalid_json", detail)
        return self._item_names(fields)

    def absent_conditions(self, value: bytes | None) -> dict[Steps, str]:
        """Return the paths of --where that a message lacks, each with what is there instead."""
        layers = self._layers(self._content(value))
        absent = {}
        for steps, _, _ in self.conditions:
            parent = value_at(layer_for(steps, layers), steps[:-1])
            if not isinstance(parent, dict) or steps[-1] not in parent:
                absent[steps] = _surroundings(steps, layers)
        return absent

    def _content(self, value: bytes | None) -> bytes:
        if value is None:
            raise self._tombstone()
        if is_framed(value):
            return value
        data = value.removeprefix(codecs.BOM_UTF8).strip(_BLANKS)
        if data in (b"", b"null"):
            raise BadTransactionError("empty_value", "the message is empty or null")
        if is_framed(data):
            raise BadTransactionError("invalid_line", "the message is binary data, not text")
        return data

    def _layers(self, data: bytes) -> list[object]:
        document = self._framed.decode(data) if is_framed(data) else parse_json(data)
        try:
            layers = unwrap(document)
        except BadTransactionError as change:
            self.has_met_deletes |= change.reason == "debezium_delete"
            raise
        # Older Kafka Connect writes a tombstone as a wrapper around null.
        if layers[0] is None and len(layers) == 2 and is_schema_wrapper(layers[1]):
            raise self._tombstone()
        return layers

    def _tombstone(self) -> BadTransactionError:
        if self.has_met_deletes:
            return BadTransactionError("debezium_other", "the tombstone that follows a Debezium delete")
        return BadTransactionError("tombstone", "the message has no value")

    def _document_names(self, layers: list[object]) -> list[str]:
        for condition in self.conditions:
            if not condition.allows(value_at(layer_for(condition.steps, layers), condition.steps)):
                raise BadTransactionError(*FILTERED)
        values = self.items_path.values(layer_for(self.items_path.steps, layers))
        if self.splits_values:
            split = (value.split(self.separator) if isinstance(value, str) else [value] for value in values)
            values = [part for parts in split for part in parts]
        names = self._item_names(values)
        return names if self.key_steps is None else [_group_key(self.key_steps, layers), *names]

    def _item_names(self, values: list[object] | list[str]) -> list[str]:
        names = item_names(values, self.settings.max_transaction_size)
        if not names:
            raise BadTransactionError("no_items", "the message has no items")
        return names


def is_document(value: bytes) -> bool:
    """Say whether a message is JSON or framed, and so not a plain line."""
    return value.removeprefix(codecs.BOM_UTF8).lstrip(_BLANKS).startswith(_JSON_OPENERS) or is_framed(value)


def _group_key(steps: Steps, layers: list[object]) -> str:
    try:
        key = item_name(value_at(layer_for(steps, layers), steps))
    except BadTransactionError:
        key = None
    if key is None:
        detail = f"--group-by {format_path(steps)} finds no usable key: {_surroundings(steps, layers)}"
        raise BadTransactionError("invalid_group_key", detail)
    return key


def _surroundings(steps: Steps, layers: list[object]) -> str:
    """Describe the last thing that a path reaches."""
    value, depth = layer_for(steps, layers), 0
    while depth < len(steps) and isinstance(value, dict) and steps[depth] in value:
        value, depth = value[steps[depth]], depth + 1
    return f"{format_path(steps[:depth]) or 'the top level'} {describe(value)}"

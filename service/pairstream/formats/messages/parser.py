"""One message to its items, in plain Python. It defines every form and error; the scanner is its twin."""

from pairstream.common.items import item_name, item_names
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.conditions import parse_conditions
from pairstream.formats.documents.envelopes import ChangeEvents, is_tombstone, layer_for
from pairstream.formats.documents.json_values import quoted, utf8_text
from pairstream.formats.documents.paths import ItemsPath, Steps, describe, format_path, parse_path, value_at
from pairstream.formats.messages.lines import split_line
from pairstream.formats.messages.settings import DEFAULT_SEPARATOR, MessageSettings
from pairstream.formats.messages.wire_formats import WireFormats, content, is_document

FILTERED = ("filtered", "--where leaves it out")


class MessageParser:
    def __init__(self, settings: MessageSettings) -> None:
        self.settings = settings
        self.items_path = ItemsPath(settings.items_path)
        self.conditions = parse_conditions(settings.where)
        self.key_steps = None if settings.group_by is None else parse_path(settings.group_by)
        self.takes_lines = not (settings.items_path or settings.where or settings.group_by)
        self.separator = settings.separator or DEFAULT_SEPARATOR
        self.splits_values = settings.items_path is not None and settings.separator is not None
        self.events = ChangeEvents()
        self._formats = WireFormats(settings)

    def names(self, value: bytes | None) -> list[str]:
        """Return a message's item names, led by its group key if any, or raise BadTransactionError."""
        if value is None or is_document(value):
            return self._document_names(self._layers(value))
        line = utf8_text(content(value))
        fields = split_line(line, self.separator)
        if not self.takes_lines:
            detail = f"--items-path, --where and --group-by need JSON, and this is the line {quoted(line)}"
            raise BadTransactionError("invalid_json", detail)
        return self._item_names(fields)

    def absent_conditions(self, value: bytes | None) -> dict[Steps, str]:
        """Return the paths of --where that a message lacks, each with what is there instead."""
        layers = self._layers(value)
        absent = {}
        for steps, _, _ in self.conditions:
            parent = value_at(layer_for(steps, layers), steps[:-1])
            if not isinstance(parent, dict) or steps[-1] not in parent:
                absent[steps] = _surroundings(steps, layers)
        return absent

    def _layers(self, value: bytes | None) -> list[object]:
        layers = self.events.layers(None if value is None else self._formats.document(content(value)))
        if is_tombstone(layers):
            raise BadTransactionError("tombstone", "the message has no value")
        return layers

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
    value = layer_for(steps, layers)
    depth = 0
    while depth < len(steps) and isinstance(value, dict) and steps[depth] in value:
        value = value[steps[depth]]
        depth = depth + 1
    return f"{format_path(steps[:depth]) or 'the top level'} {describe(value)}"

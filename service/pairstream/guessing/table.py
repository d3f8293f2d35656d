"""The sample as a table: a row for each message, or each element of --each, and a field for each path."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import DELETE, Unwrapped
from pairstream.formats.documents.selection import Selection
from pairstream.formats.messages.parser import MessageParser
from pairstream.guessing.fields import Field
from pairstream.guessing.sample import Sampled, value_of
from pairstream.guessing.survey import can_be_typed, survey
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.paths import EACH, RecordPart, Steps, parse_single_path

KEY: Steps = (RecordPart.KEY,)

_ENVELOPE_PARTS = ("before", "after", "schema", "payload")
_MOST_HEADERS = 30
_MOST_ROWS = 20_000


class Row(NamedTuple):
    document: Unwrapped
    message: Sampled


@dataclass(frozen=True, eq=False)
class Table:
    """Deletes and tombstones have no row, since they say nothing of a message's shape."""

    rows: list[Row]
    fields: list[Field]
    has_tombstones: bool
    has_several_tables: bool
    """If so, a key names no one row: a tombstone doesn't say which table it is from."""

    @staticmethod
    def of(messages: Sequence[Sampled], settings: MessageSettings) -> "Table":
        """Of the settings, only --each, --separator and the registry's matter."""
        parser = document_parser(settings)
        selection = Selection(each=settings.each)
        rows: list[Row] = []
        has_tombstones = False
        for message in messages:
            with suppress(BadTransactionError):
                document = parser.document(value_of(message, settings), message)
                has_tombstones |= document.is_tombstone
                elements = [] if document.is_tombstone else selection.elements(document)
                rows += [Row(one, message) for one in elements if one.operation != DELETE]
        del rows[:-_MOST_ROWS]
        hidden = (*_ENVELOPE_PARTS, *(selection.each.steps[:1] if selection.each else ()))
        fields = survey([_in_one_layer(row.document, hidden) for row in rows])
        fields += [_single(rows, steps) for steps in (KEY, *_header_paths(rows))]
        tables = _single(rows, ("source", "table")).rows_with
        return Table(rows, fields, has_tombstones, len(tables) > 1)

    @cached_property
    def singles(self) -> list[Field]:
        """The fields with one value a row."""
        return [field for field in self.fields if not field.is_list]

    @property
    def is_change_log(self) -> bool:
        return any(row.document.operation for row in self.rows)

    def single(self, path: str) -> Field:
        return _single(self.rows, parse_single_path(path))

    def items(self, settings: MessageSettings) -> Field:
        """What --items-path and --separator find."""
        selection = Selection(items_path=settings.items_path, separator=settings.separator)
        values: list[list[object]] = [[] for _ in self.rows]
        for found, row in zip(values, self.rows, strict=True):
            with suppress(BadTransactionError):
                found += selection.values(row.document)
        return Field(selection.items_path.steps or (EACH,), values, selection.separator)

    def take(self, rows: Sequence[int]) -> "Table":
        if len(rows) == len(self.rows):
            return self
        fields = [field.take(rows) for field in self.fields]
        return replace(self, rows=[self.rows[row] for row in rows], fields=fields)

    def where(self, passes: Callable[[Unwrapped], bool]) -> "Table":
        return self.take([at for at, row in enumerate(self.rows) if passes(row.document)])


def document_parser(settings: MessageSettings) -> MessageParser:
    """A parser that takes plain lines as well as documents, and lets paths reach the key and headers."""
    unset = {"items_path": None, "each": None, "group_by": None, "time_path": None}
    no_conditions = {"where": (), "item_where": (), "cancel_where": ()}
    return MessageParser(settings.model_copy(update={**unset, **no_conditions, "id_path": "kafka:key"}))


def _single(rows: list[Row], steps: Steps) -> Field:
    return Field(steps, [[row.document.value(steps)] for row in rows])


def _in_one_layer(document: Unwrapped, hidden: Steps) -> object:
    """Add what surrounds a row to it, as a path would find it."""
    if not isinstance(document.row, dict):
        return document.row
    merged = dict(document.row)
    for layer in document.layers[1:]:
        if isinstance(layer, dict):
            merged |= {key: value for key, value in layer.items() if key not in merged and key not in hidden}
    return merged


def _header_paths(rows: list[Row]) -> list[Steps]:
    names: Counter[str] = Counter()
    for row in rows:
        # The client can't give any header if one's name isn't UTF-8.
        with suppress(UnicodeDecodeError, SystemError):
            names.update(name for name, _ in row.message.headers() or ())
    return [(RecordPart.HEADER, name) for name, _ in names.most_common(_MOST_HEADERS) if can_be_typed(name)]

"""Reads a catalogue topic's messages: the key is the item, and the value a JSON object or a tombstone."""

import contextlib
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pairstream.catalogue.rows import (
    BadRowError,
    by_column,
    cells_of,
    check_attributes,
    check_row,
    id_text,
    table_of,
)
from pairstream.catalogue.table import ITEM, Table
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import is_schema_wrapper
from pairstream.reading.json_values import parse_json, utf8_text

_BAD_KEYS_KEPT = 1000
_REPORTED_SECONDS = 3600


class _Change(NamedTuple):
    place: int
    item: str
    cells: dict[str, str] | None


class BadMessages:
    """A skipped message is reported until its key is sent again with a good value, or for an hour."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._by_key: dict[bytes | None, tuple[float, str]] = {}

    def note(self, key: bytes | None, where: str, cause: str | None) -> None:
        if key or cause:
            self._by_key.pop(key, None)
        if cause is not None:
            named = f", key {quoted(key.decode(errors='replace'))}" if key else ""
            self._by_key[key] = time.monotonic(), f"{where}{named}: {cause}"
            if len(self._by_key) > _BAD_KEYS_KEPT:
                del self._by_key[next(iter(self._by_key))]

    @property
    def problem(self) -> str | None:
        seen_at, latest = next(reversed(self._by_key.values()), (0.0, ""))
        if not latest or time.monotonic() - seen_at > _REPORTED_SECONDS:
            self._by_key.clear()
            return None
        others = len(self._by_key) - 1
        more = f", as do those of at least {others:,} other keys" if others else ""
        return f"Skipped a message of {self._topic} at {latest}. The last good row stays in force{more}"


def read_messages(
    messages: Iterable[tuple[bytes | None, bytes | None]], attributes: set[str]
) -> tuple[Table, dict[int, str]]:
    """Return the rows of the good (key, value) pairs, and what is wrong with the others, by their place.

    New attributes are added to `attributes`, whose number is limited.
    """
    changes = []
    bad = {}
    for place, (key, value) in enumerate(messages):
        try:
            changes.append(_change(place, key, value, attributes))
        except (BadRowError, BadTransactionError) as error:
            bad[place] = str(error)
    with contextlib.suppress(ValueError):
        return _table(changes), bad
    for change in changes:
        try:
            check_row(change.item, change.cells or {})
        except BadRowError as error:
            bad[change.place] = str(error)
    return _table([change for change in changes if change.place not in bad]), bad


def _table(changes: Sequence[_Change]) -> Table:
    table = table_of([one.item for one in changes], by_column([one.cells or {} for one in changes]))
    return table._replace(removed=np.array([one.cells is None for one in changes], np.bool_))


def _change(place: int, key: bytes | None, value: bytes | None, attributes: set[str]) -> _Change:
    if value and value.startswith(b"\0"):
        raise BadRowError("the value is not JSON; it may be Avro or Protobuf")
    row = _row(parse_json(value)) if value else None
    cells = None if row is None else cells_of(row)
    item_in_value = cells.pop(ITEM, "") if cells else ""
    if cells and not attributes.issuperset(cells):
        check_attributes(attributes.union(cells))
        attributes.update(cells)
    if not key and not item_in_value:
        raise BadRowError("it has no key; the key must be the item")
    return _Change(place, _item(key) if key else item_in_value, cells)


def _row(document: object) -> object:
    """The row inside Kafka Connect's schema wrapper, or a Debezium change event. None for a deletion."""
    if is_schema_wrapper(document):
        document = document["payload"]
    if isinstance(document, dict) and "op" in document and ("after" in document or "before" in document):
        return document.get("after")
    return document


def _item(key: bytes) -> str:
    """Plain text, or as Kafka Connect writes a key: a JSON string, or an object with one field."""
    text = utf8_text(key)
    if "\0" in text:
        raise BadRowError("the key is binary, not text")
    if not text.startswith(('"', "{")):
        return text
    try:
        found = _row(parse_json(key))
    except BadTransactionError:
        return text
    if isinstance(found, dict) and len(found) == 1:
        (found,) = found.values()
    return id_text(found)

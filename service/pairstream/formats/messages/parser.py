"""One message to its events, in plain Python. It defines every form and error; the scanner is its twin."""

from functools import partial

from pairstream.common.items import item_name, item_names
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import DELETE, UPDATE, ChangeEvents, Unwrapped, unwrap
from pairstream.formats.documents.paths import dead_end, describe
from pairstream.formats.documents.selection import FILTERED
from pairstream.formats.messages.events import CANCELS, IS_CHANGE, IS_UPDATE, Event
from pairstream.formats.messages.lines import split_line
from pairstream.reading.conditions import as_text, parse_condition
from pairstream.reading.json_values import kind_of, utf8_text
from pairstream.reading.messages.formats import WireFormats, content, is_document
from pairstream.reading.messages.records import Record, record_layer
from pairstream.reading.messages.settings import DEFAULT_SEPARATOR, MessageSettings
from pairstream.reading.outcomes import NO_ITEMS, NO_TIME
from pairstream.reading.paths import (
    RecordPart,
    Steps,
    format_path,
    is_in_record,
    parse_single_path,
)
from pairstream.reading.times import parse_time

# What Debezium writes for a large PostgreSQL column that an update has left as it was.
UNCHANGED_COLUMN = "__debezium_unavailable_value"


class MessageParser:
    def __init__(self, settings: MessageSettings) -> None:
        self.settings = settings
        self.selection = settings.selection()
        self.cancels = [parse_condition(text) for text in settings.cancel_where]
        self.key_steps = _steps(settings.group_by)
        self.id_steps = _steps(settings.id_path)
        self.time_steps = _steps(settings.time_path)
        self.separator = settings.separator or DEFAULT_SEPARATOR
        self.changes = ChangeEvents(can_take_back=bool(self.id_steps))
        self.formats = WireFormats(settings)
        self.paths = [*self.selection.paths, *(condition.steps for condition in self.cancels)]
        self.paths += filter(None, (self.key_steps, self.id_steps, self.time_steps))
        self.needs_records = any(map(is_in_record, self.paths))
        self.takes_lines = settings.items_path is None and all(map(is_in_record, self.paths))

    def events(self, value: bytes | None, record: Record | None = None) -> list[Event]:
        """Return at least one event, whatever the bytes."""
        try:
            document = self.document(value, record)
            if document.is_tombstone and self.id_steps[:1] == (RecordPart.KEY,):
                return [self._deletion(document)]
            self.changes.check(document)
            if document.is_tombstone:
                raise BadTransactionError("tombstone", "the message has no value")
            elements = self.selection.elements(document)
        except BadTransactionError as error:
            return [_skipped(error)]
        events = list(map(self._event_or_skip, elements))
        if self.id_steps and len(events) > 1 and self._share_outer_id(document, elements, events):
            detail = (
                f"--id-path {format_path(self.id_steps)} is outside the elements of --each, "
                "so each would replace the one before: they need ids of their own"
            )
            return [Event([], skip=("invalid_id", detail))]
        return events

    def document(self, value: bytes | None, record: Record | None = None) -> Unwrapped:
        """Decode a message, or raise BadTransactionError. A plain line becomes a list."""
        parts = (
            partial(record_layer, self.formats, record) if record is not None and self.needs_records else None
        )
        if value is None:
            return unwrap(None, parts)
        data = content(value)
        if is_document(data):
            return unwrap(self.formats.document(data, None if record is None else record.topic()), parts)
        line = utf8_text(data)
        fields = split_line(line, self.separator)
        if not self.takes_lines:
            detail = f"a path into the message needs JSON, and this is the line {quoted(line)}"
            raise BadTransactionError("invalid_json", detail)
        return Unwrapped([fields], None, parts)

    def _share_outer_id(self, message: Unwrapped, elements: list[Unwrapped], events: list[Event]) -> bool:
        holders = [
            element.layer_for(self.id_steps)
            for element, event in zip(elements, events, strict=True)
            if event.skip is None and not event.kind & CANCELS
        ]
        return sum(any(holder is layer for layer in message.layers) for holder in holders) > 1

    def _event_or_skip(self, document: Unwrapped) -> Event:
        try:
            self.changes.check(document)
            return self._event(document)
        except BadTransactionError as error:
            return _skipped(error)

    def _event(self, document: Unwrapped) -> Event:
        if document.operation == DELETE:
            return self._deletion(document)
        kind = 0 if document.operation is None else IS_CHANGE
        # MongoDB's connector can leave the row out of an update, which then says nothing about it.
        lacks_row = document.operation == UPDATE and document.row is None
        cancels = (one for one in self.cancels if not lacks_row or _is_outside_row(document, one.steps))
        if any(one.allows(document.value(one.steps)) for one in cancels):
            return Event(
                self._blank_key_and_id(document), kind | CANCELS, self._time(document, may_lack=True)
            )
        if lacks_row:
            raise BadTransactionError("debezium_update", "an update without its row")
        if not self.selection.passes(document):
            # Its time still shows how far its partition has got.
            time = parse_time(document.value(self.time_steps)) if self.time_steps else None
            return Event([], 0, NO_TIME if time is None else time, FILTERED)
        names = item_names(self.selection.values(document), self.settings.max_transaction_size)
        if document.operation == UPDATE:
            kind |= IS_UPDATE
            if UNCHANGED_COLUMN in names:
                raise BadTransactionError("debezium_update", "an update that leaves the items as they were")
        if not names and not self.id_steps:
            raise BadTransactionError(*NO_ITEMS)
        if not names:
            return Event(self._blank_key_and_id(document), kind, self._time(document))
        if self.id_steps:
            names.insert(0, self._id(document))
        if self.key_steps:
            names.insert(0, _label(document, self.key_steps, "invalid_group_key", "--group-by", "key"))
        return Event(names, kind, self._time(document))

    def _deletion(self, document: Unwrapped) -> Event:
        """A deleted row may be missing or blanked. So only what surrounds it is tested, and can date it."""
        for condition in self.selection.conditions:
            if _is_outside_row(document, condition.steps) and not condition.allows(
                document.value(condition.steps)
            ):
                raise BadTransactionError(*FILTERED)
        is_dated = bool(self.time_steps) and _is_outside_row(document, self.time_steps)
        time = self._time(document, may_lack=True) if is_dated else NO_TIME
        # Debezium's tombstones follow its deletes. Any other is a cancellation, which a retry may follow.
        kind = IS_CHANGE if self.changes.has_met_deletes else 0
        return Event(self._blank_key_and_id(document), kind | CANCELS, time)

    def _id(self, document: Unwrapped) -> str:
        return _label(document, self.id_steps, "invalid_id", "--id-path", "id")

    def _blank_key_and_id(self, document: Unwrapped) -> list[str]:
        return ["", self._id(document)] if self.key_steps else [self._id(document)]

    def _time(self, document: Unwrapped, may_lack: bool = False) -> int:
        if not self.time_steps:
            return NO_TIME
        value = document.value(self.time_steps)
        time = parse_time(value)
        if time is not None:
            return time
        path = f"--time-path {format_path(self.time_steps)}"
        if value is not None:
            text = as_text(value)
            raise BadTransactionError(
                "invalid_timestamp",
                f"{path} finds {kind_of(value) if text is None else quoted(text)}, which is not "
                "a time since 1970 in ISO 8601, seconds, milliseconds or microseconds",
            )
        if may_lack:
            return NO_TIME
        raise BadTransactionError(
            "no_timestamp", f"{path} finds no time: {_found(document, self.time_steps)}"
        )


def _steps(path: str | None) -> Steps:
    return () if path is None else parse_single_path(path)


def _skipped(error: BadTransactionError) -> Event:
    return Event([], skip=(error.reason, str(error)))


def _is_outside_row(document: Unwrapped, steps: Steps) -> bool:
    """Headers are left aside, because a tombstone seldom has them."""
    first = steps[0]
    if not isinstance(first, str):
        return first is not RecordPart.HEADER
    if document.is_tombstone or first in ("before", "after"):
        return False
    # A flattened row has the envelope's fields under names such as `__table`.
    if first.startswith("__"):
        return True
    return document.layer_for(steps) is not document.row


def _label(document: Unwrapped, steps: Steps, reason: str, flag: str, noun: str) -> str:
    try:
        label = item_name(document.value(steps))
    except BadTransactionError:
        label = None
    if label is None:
        detail = f"{flag} {format_path(steps)} finds no usable {noun}: {_found(document, steps)}"
        if document.operation == DELETE and not is_in_record(steps):
            detail += "; a delete's id is always at kafka:key"
        raise BadTransactionError(reason, detail)
    return label


def _found(document: Unwrapped, steps: Steps) -> str:
    """Describe the last thing that a path reaches."""
    return (
        dead_end(document.layer_for(steps), steps)
        or f"{format_path(steps)} {describe(document.value(steps))}"
    )

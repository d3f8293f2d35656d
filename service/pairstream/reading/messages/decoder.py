"""A batch of Kafka messages to events."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import repeat
from operator import length_hint
from typing import NamedTuple

import numpy as np

from pairstream.reading.columns import Faults, attempt
from pairstream.reading.documents import Documents
from pairstream.reading.events import IS_CHANGE, IS_LEFT_OUT, Events
from pairstream.reading.interpreter import Interpreted, Interpreter
from pairstream.reading.messages.formats import Formats, unpacked_sizes
from pairstream.reading.messages.pruning import Parsed, Pruner, sample_of
from pairstream.reading.messages.records import Record, key_changes, record_layer
from pairstream.reading.messages.schemas.framing import is_framed
from pairstream.reading.outcomes import Refusals, RegistryUnavailableError, SchemaRefusedError, Skip
from pairstream.reading.paths import is_in_record
from pairstream.reading.settings import MessageSettings

# The documents of this many bytes stay in the processor's cache, which makes reading twice as quick.
_BYTES_AT_ONCE = 512 << 10
_FRAMED_BYTES_AT_ONCE = 256 << 10
_MESSAGES_AT_ONCE = 10_000
# Their details list the keys that a message has, of which pruning leaves too few.
_NEED_ALL_KEYS = ("items_not_found", "invalid_id", "invalid_group_key", "no_timestamp")


class _Part(NamedTuple):
    """The messages of a batch from `first` on. `records` and `refusals` are those of the whole batch."""

    first: int
    values: list[bytes | None]
    records: Sequence[Record] | None
    refusals: Refusals


class Decoder:
    """After a RegistryUnavailableError nothing has changed, so the same batch can be passed again."""

    def __init__(self, settings: MessageSettings) -> None:
        self.interpreter = Interpreter(settings)
        in_record = list(map(is_in_record, self.interpreter.paths))
        self.formats = Formats(settings, takes_lines=not settings.items_path and all(in_record))
        self.needs_records = any(in_record)
        self.has_met_deletes = False
        self._pruner = Pruner(self.interpreter)

    def documents(
        self, values: list[bytes | None], records: Sequence[Record] | None = None
    ) -> tuple[Documents, Faults]:
        """Decode all of each message. One that has a fault is None."""
        part = _Part(0, values, records, {})
        parsed, faults = self._parse_whole(part, range(len(values)))
        return self._unwrapped(part, parsed), faults

    def events(
        self,
        values: list[bytes | None],
        records: Sequence[Record] | None = None,
        judge: Callable[[Refusals], None] | None = None,
    ) -> tuple[Events, list[Skip]]:
        """Read a batch, whatever its bytes. A refused schema makes a message bad, unless `judge` raises."""
        sample = sample_of(values) or [b" "]
        room = _FRAMED_BYTES_AT_ONCE if any(map(is_framed, sample)) else _BYTES_AT_ONCE
        step = min(room * len(sample) // sum(unpacked_sizes(sample)) + 1, _MESSAGES_AT_ONCE)
        parts = []
        skips = []
        refusals: Refusals = {}
        has_met_deletes = self.has_met_deletes
        for first in range(0, len(values) or 1, step):
            part = _Part(first, values[first : first + step], records, refusals)
            events, more_skips, has_met_deletes = self._interpreted(part, has_met_deletes)
            parts.append(events)
            skips += more_skips
        if judge is not None:
            judge(refusals)
        self.has_met_deletes = has_met_deletes
        events = Events.joined(parts)
        if records and (is_change := events.kind & IS_CHANGE > 0).any():
            is_change &= True if events.id is None else events.id.is_missing
            is_moved = is_change & np.isin(events.position, key_changes(records))
            events.kind[is_moved] = IS_LEFT_OUT
            skips += Skip.many(events.position[is_moved], "debezium_update", "a change of primary key")
        return events, skips

    def _interpreted(self, part: _Part, has_met_deletes: bool) -> Interpreted:
        parsed, unfit = self._parse_pruned(part)
        faults: Faults = {}

        def with_whole(rows: Sequence[int]) -> Documents:
            whole, more_faults = self._parse_whole(part, rows)
            faults.update(more_faults)
            for row, document in zip(rows, whole, strict=True):
                parsed[row] = document
            return self._unwrapped(part, parsed)

        documents = with_whole(sorted(unfit))
        # What has none of the wanted keys may have been a wrapper.
        layers = [layer for layer in documents.layers if not all(layer)]
        emptied = {row for layer in layers for row, one in enumerate(layer) if one == {}}.difference(unfit)
        if emptied:
            documents = with_whole(sorted(emptied))
        result = self.interpreter.events(documents, faults, has_met_deletes)
        puzzling = {skip.position - part.first for skip in result.skips if skip.reason in _NEED_ALL_KEYS}
        if puzzling.issubset(unfit):
            return result
        return self.interpreter.events(with_whole(sorted(puzzling)), faults, has_met_deletes)

    def _parse_pruned(self, part: _Part) -> Parsed:
        """Take all the messages of a kind at once. Any fault shows later, when its message is built whole."""
        values = self.formats.unpacked(part.values)
        if self.formats.framed.has_registry and any(map(is_framed, sample_of(values))):
            topics = self._topics(part, range(len(values)))
            return self.formats.framed.decode_pruned(values, topics, self._pruner)
        return self._pruner.parse_json(self.formats.lines_as_json(values))

    def _parse_whole(self, part: _Part, rows: Sequence[int]) -> tuple[list[object], Faults]:
        first, values, _, refusals = part
        topics = self._topics(part, rows)
        rest = iter(rows)
        try:
            documents, faults = attempt(self.formats.document, map(values.__getitem__, rest), topics)
        except RegistryUnavailableError as error:
            error.position = first + rows[-1 - length_hint(rest)]
            raise
        refusals |= {
            first + rows[at]: one for at, one in faults.items() if isinstance(one, SchemaRefusedError)
        }
        return documents, {rows[at]: error for at, error in faults.items()}

    def _topics(self, part: _Part, rows: Sequence[int]) -> Iterable[str | None]:
        """The topic names the registry's subject."""
        if part.records and self.formats.framed.has_registry:
            return [part.records[part.first + row].topic() for row in rows]
        return repeat(None, len(rows))

    def _unwrapped(self, part: _Part, parsed: list[object]) -> Documents:
        first, _, records, refusals = part
        layer = partial(record_layer, self.formats.framed, records, refusals) if records else None
        return Documents.of(parsed, first + np.arange(len(parsed)), layer, self.interpreter.key_columns)

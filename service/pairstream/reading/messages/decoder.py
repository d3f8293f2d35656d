"""A batch of Kafka messages to events."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from itertools import repeat
from operator import length_hint

import msgspec
import numpy as np

from pairstream.reading.columns import Faults, attempt
from pairstream.reading.documents import Documents
from pairstream.reading.events import IS_CHANGE, IS_LEFT_OUT, Events
from pairstream.reading.interpreter import Interpreter
from pairstream.reading.messages.formats import Formats
from pairstream.reading.messages.pruning import pruned_type
from pairstream.reading.messages.records import Record, key_changes, record_layer
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import RegistryUnavailableError, Skip
from pairstream.reading.paths import is_in_record

# Their details list the keys that a message has, of which pruning leaves too few.
_NEED_ALL_KEYS = ("items_not_found", "invalid_id", "invalid_group_key", "no_timestamp")
_DOES_NOT_FIT = (msgspec.DecodeError, TypeError, ValueError, ArithmeticError, RecursionError)


class Decoder:
    """After a RegistryUnavailableError nothing has changed, so the same batch can be passed again."""

    def __init__(self, settings: MessageSettings) -> None:
        self.interpreter = Interpreter(settings)
        paths = self.interpreter.paths
        self.formats = Formats(
            settings, takes_lines=not settings.items_path and all(map(is_in_record, paths))
        )
        self.needs_records = any(map(is_in_record, paths))
        self.has_met_deletes = False
        self._pruning = msgspec.json.Decoder(pruned_type(self.interpreter), float_hook=Decimal)

    def documents(
        self, values: list[bytes | None], records: Sequence[Record] | None = None
    ) -> tuple[Documents, Faults]:
        """Decode every part of each message. One that has a fault is None."""
        parsed: list[object] = [None] * len(values)
        faults = self._parse_whole(range(len(values)), values, records, parsed)
        return self._unwrapped(parsed, records), faults

    def events(
        self, values: list[bytes | None], records: Sequence[Record] | None = None
    ) -> tuple[Events, list[Skip]]:
        """Read a batch, whatever its bytes."""
        parsed, unparsed = self._parse_pruned(values)
        faults = self._parse_whole(unparsed, values, records, parsed)
        result = self.interpreter.events(self._unwrapped(parsed, records), faults, self.has_met_deletes)
        puzzling = {skip.position for skip in result.skips if skip.reason in _NEED_ALL_KEYS}
        if puzzling := puzzling.difference(unparsed):
            faults |= self._parse_whole(sorted(puzzling), values, records, parsed)
            result = self.interpreter.events(self._unwrapped(parsed, records), faults, self.has_met_deletes)
        events, skips, self.has_met_deletes = result
        if records and events.id is None and (is_change := events.kind & IS_CHANGE > 0).any():
            is_moved = is_change & np.isin(events.position, key_changes(records))
            events.kind[is_moved] = IS_LEFT_OUT
            skips += Skip.many(events.position[is_moved], "debezium_update", "a change of primary key")
        return events, skips

    def _parse_pruned(self, values: list[bytes | None]) -> tuple[list[object], Sequence[int]]:
        """Return what JSON there is, and the positions of the rest."""
        # Failing is slow, so a topic in another format isn't tried.
        if not any(value and value[0] in b"[{" for value in values[:: len(values) // 8 + 1]):
            return [None] * len(values), range(len(values))
        parsed, unfit = attempt(self._pruning.decode, values, errors=_DOES_NOT_FIT)
        # msgspec doesn't look for broken text in what it skips.
        if not all(map(bytes.isascii, filter(None, values))):
            unfit |= attempt(bytes.decode, values, errors=_DOES_NOT_FIT)[1]
        if not all(parsed):
            unfit |= {at: None for at, document in enumerate(parsed) if document == {}}
        return parsed, sorted(unfit)

    def _parse_whole(
        self,
        positions: Sequence[int],
        values: list[bytes | None],
        records: Sequence[Record] | None,
        parsed: list[object],
    ) -> Faults:
        """Fill in these positions of `parsed`."""
        # The topic names the registry's subject.
        needs_topics = self.formats.framed.has_registry
        topics = (records[at].topic() for at in positions) if records and needs_topics else repeat(None)
        rest = iter(positions)
        try:
            documents, faults = attempt(self.formats.document, map(values.__getitem__, rest), topics)
        except RegistryUnavailableError as error:
            error.position = positions[-1 - length_hint(rest)]
            raise
        for at, document in zip(positions, documents, strict=True):
            parsed[at] = document
        return {positions[at]: error for at, error in faults.items()}

    def _unwrapped(self, parsed: list[object], records: Sequence[Record] | None) -> Documents:
        layer = partial(record_layer, self.formats.framed, records) if records else None
        return Documents.of(parsed, record_layer=layer, keys=self.interpreter.key_columns)

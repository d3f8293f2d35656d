"""A batch of messages to events: the scanner first, and the parser for what it leaves."""

from collections.abc import Sequence

import numpy as np

from pairstream.common.baskets import Baskets
from pairstream.formats.documents.selection import FILTERED
from pairstream.formats.messages.events import IS_CHANGE, Event, Events
from pairstream.formats.messages.outcomes import RegistryUnavailableError, Skip
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.record_parts import Record, is_key_change
from pairstream.formats.messages.scanner.batch import Scanned
from pairstream.formats.messages.scanner.passes import Scanner
from pairstream.formats.messages.scanner.scan_fields import FILTERED_OUT, FOR_PARSER, TAKEN


class Decoder:
    def __init__(self, parser: MessageParser) -> None:
        self._parser = parser
        self._scanner = Scanner(parser)

    def warm_up(self) -> None:
        self._scanner.scan([], [])

    def decode(
        self, values: list[bytes | None], records: Sequence[Record] | None
    ) -> tuple[Events, list[Skip]]:
        scanned = self._scanner.scan(values, records or [])
        skips = Skip.many(np.flatnonzero(scanned.verdicts == FILTERED_OUT), *FILTERED)
        positions = []
        parsed = []
        for position in np.flatnonzero(scanned.verdicts == FOR_PARSER).tolist():
            try:
                found = self._parser.events(values[position], records[position] if records else None)
            except RegistryUnavailableError as error:
                error.position = position
                raise
            for event in found:
                positions.append(position)
                parsed.append(event)
                if event.skip is not None:
                    skips.append(Skip.of(position, *event.skip))
        events = _joined(scanned, positions, parsed)
        if records and not self._parser.id_steps and events.kinds.any():
            rows = np.flatnonzero(events.is_taken & (events.kinds & IS_CHANGE > 0))
            moved = [is_key_change(records[position]) for position in events.positions[rows].tolist()]
            skips += events.leave_out(
                rows[np.array(moved, np.bool_)], "debezium_update", "a change of primary key"
            )
        return events, skips


def _joined(scanned: Scanned, positions: list[int], parsed: list[Event]) -> Events:
    names, verdicts, kinds, times = scanned
    if not parsed:
        return Events(np.arange(len(verdicts)), names, kinds, times, verdicts == TAKEN)
    all_positions = np.append(np.arange(len(verdicts)), positions)
    kept = np.flatnonzero(np.append(verdicts != FOR_PARSER, np.ones(len(parsed), np.bool_)))
    order = kept[np.argsort(all_positions[kept], kind="stable")]
    more_names, more_kinds, more_times, skips = zip(*parsed, strict=True)
    return Events(
        all_positions[order],
        names.followed_by(Baskets.from_lists(more_names)).take(order),
        np.append(kinds, np.array(more_kinds, np.uint8))[order],
        np.append(times, more_times)[order],
        np.append(verdicts == TAKEN, [skip is None for skip in skips])[order],
    )

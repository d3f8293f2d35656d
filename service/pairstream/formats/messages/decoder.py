"""A batch of messages to events: the scanner first, and the parser for what it leaves."""

from collections.abc import Sequence

import numpy as np

from pairstream.common.baskets import Baskets
from pairstream.formats.documents.envelopes import UPDATE_LEFT_OUT
from pairstream.formats.documents.selection import FILTERED
from pairstream.formats.messages.events import IS_CHANGE, Event, Events
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.batch import Scanned
from pairstream.formats.messages.scanner.passes import Scanner
from pairstream.formats.messages.scanner.scan_fields import FILTERED_OUT, FOR_PARSER, TAKEN, UNWANTED_UPDATE
from pairstream.reading.messages.records import Record, key_changes
from pairstream.reading.outcomes import RegistryUnavailableError, Skip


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
        skips = Skip.many(scanned.positions[scanned.verdicts == FILTERED_OUT], *FILTERED)
        skips += Skip.many(scanned.positions[scanned.verdicts == UNWANTED_UPDATE], *UPDATE_LEFT_OUT)
        positions = []
        parsed = []
        for position in scanned.positions[scanned.verdicts == FOR_PARSER].tolist():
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
            is_change = events.is_taken & (events.kinds & IS_CHANGE > 0)
            moved = np.flatnonzero(is_change & np.isin(events.positions, key_changes(records)))
            skips += events.leave_out(moved, "debezium_update", "a change of primary key")
        return events, skips


def _joined(scanned: Scanned, positions: list[int], parsed: list[Event]) -> Events:
    scanned_positions, names, verdicts, kinds, times = scanned
    if not parsed:
        return Events(scanned_positions, names, kinds, times, verdicts == TAKEN)
    all_positions = np.append(scanned_positions, positions)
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

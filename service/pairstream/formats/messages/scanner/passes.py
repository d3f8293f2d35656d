"""The scanner's passes over a batch: other formats become JSON, --each cuts that up, and items are found."""

from collections.abc import Sequence

import numpy as np

from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.batch import Scanned, scan
from pairstream.formats.messages.scanner.packing import packed
from pairstream.formats.messages.scanner.planning import plan_cut, plan_scan, planned_keys
from pairstream.formats.messages.scanner.scan_fields import FOR_PARSER, TAKEN
from pairstream.formats.messages.scanner.translation import Translator
from pairstream.reading.messages.records import Record
from pairstream.reading.paths import VALUES

# Fewer messages are left to the parser, so that a slow topic never waits for a kernel to compile.
_WORTH_A_PASS = 100
# Where a batch is sampled. Steps of the golden ratio fall in with no pattern that the messages may have.
_SAMPLED_SHARES = np.arange(16) * 0.618034 % 1


class Scanner:
    def __init__(self, parser: MessageParser) -> None:
        has_each = parser.selection.each is not None
        self._cut = plan_cut(parser) if has_each else None
        self._ordinary = None if has_each and self._cut is None else plan_scan(parser)
        self._envelope = None if has_each else plan_scan(parser, in_envelope=True)
        keys = planned_keys([self._cut, self._ordinary, self._envelope])
        self._translator = Translator(parser, None if any(VALUES in path for path in parser.paths) else keys)

    def scan(self, values: Sequence[bytes | None], records: Sequence[Record]) -> Scanned:
        if self._ordinary is None:
            return scan(values, records, None)
        if any(map(self._translator.is_foreign, _sample(values))):
            values = self._translator.translated(values, records)
        if self._cut is not None:
            return self._scan_elements(values, records)
        sample = _sample(values)
        has_envelopes = self._envelope is not None and 2 * sum(map(_may_be_envelope, sample)) > len(sample)
        scanned = scan(values, records, self._envelope if has_envelopes else self._ordinary)
        left = np.flatnonzero(scanned.verdicts == FOR_PARSER).tolist()
        others = [at for at in left if _may_be_envelope(values[at]) != has_envelopes]
        if len(others) < _WORTH_A_PASS:
            return scanned
        more = scan(
            [values[at] for at in others],
            [records[at] for at in others] if records else [],
            self._ordinary if has_envelopes else self._envelope,
        )
        order = np.arange(len(values))
        order[others] = len(values) + np.arange(len(others))
        return scanned.followed_by(more).take(order)._replace(positions=scanned.positions)

    def _scan_elements(self, values: Sequence[bytes | None], records: Sequence[Record]) -> Scanned:
        """Scan each element as a message of its own. If one needs the parser, so does its whole message."""
        cut = scan(values, [], self._cut)
        spans = cut.names
        owners = np.repeat(cut.positions, spans.basket_stop - spans.basket_start)
        # Scanning has undone the escapes in its own copy.
        text = packed(values)[1].tobytes()
        bounds = zip(spans.item_start.tolist(), spans.item_stop.tolist(), strict=True)
        own_records = [records[at] for at in owners.tolist()] if records else []
        elements = scan([text[start:stop] for start, stop in bounds], own_records, self._ordinary)
        elements = elements._replace(positions=owners)
        is_left = cut.verdicts != TAKEN
        is_left[owners[elements.verdicts == FOR_PARSER]] = True
        if not is_left.any():
            return elements
        left = scan(values, [], None).take(np.flatnonzero(is_left))
        both = elements.take(np.flatnonzero(~is_left[owners])).followed_by(left)
        return both.take(np.argsort(both.positions, kind="stable"))


def _sample(values: Sequence[bytes | None]) -> list[bytes | None]:
    if len(values) < _WORTH_A_PASS:
        return []
    return [values[at] for at in (_SAMPLED_SHARES * len(values)).astype(np.int64).tolist()]


def _may_be_envelope(value: bytes | None) -> bool:
    return value is not None and b'"op"' in value and b'"after"' in value

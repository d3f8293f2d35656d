"""The scanner's passes over a batch: one for ordinary messages, and then those for Debezium's envelopes."""

from collections.abc import Sequence

import numpy as np

from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.record_parts import Record
from pairstream.formats.messages.scanner.batch import Scanned, scan
from pairstream.formats.messages.scanner.planning import BARE, WRAPPED, plan_scan
from pairstream.formats.messages.scanner.scan_fields import FOR_PARSER
from pairstream.formats.messages.scanner.scan_plan import Scanning

_WRAPPER_STARTS = (b'{"schema":{', b'{"schema": {')
# Fewer messages are left to the parser, so that a slow topic never waits for a kernel to compile.
_WORTH_A_PASS = 100


class Scanner:
    def __init__(self, parser: MessageParser) -> None:
        self._ordinary = plan_scan(parser)
        self._bare = plan_scan(parser, BARE)
        self._wrapped = plan_scan(parser, WRAPPED)

    def scan(self, values: list[bytes | None], records: Sequence[Record]) -> Scanned:
        scanned = scan(values, records, self._ordinary)
        left = np.flatnonzero(scanned.verdicts == FOR_PARSER).tolist()
        if len(left) < _WORTH_A_PASS:
            return scanned
        bare = []
        wrapped = []
        for position in left:
            value = values[position] or b""
            if value.startswith(_WRAPPER_STARTS):
                wrapped.append(position)
            elif value.startswith(b"{") and b'"op"' in value:
                bare.append(position)
        scanned = _scan_again(scanned, values, records, bare, self._bare)
        return _scan_again(scanned, values, records, wrapped, self._wrapped)


def _scan_again(
    scanned: Scanned,
    values: list[bytes | None],
    records: Sequence[Record],
    positions: list[int],
    scanning: Scanning | None,
) -> Scanned:
    if scanning is None or len(positions) < _WORTH_A_PASS:
        return scanned
    own_records = [records[position] for position in positions] if scanning.record_parts else []
    more = scan([values[position] for position in positions], own_records, scanning)
    if len(positions) == len(values):
        return more
    order = np.arange(len(values))
    order[positions] = len(values) + np.arange(len(positions))
    return Scanned(
        scanned.names.followed_by(more.names).take(order),
        np.append(scanned.verdicts, more.verdicts)[order],
        np.append(scanned.kinds, more.kinds)[order],
        np.append(scanned.times, more.times)[order],
    )

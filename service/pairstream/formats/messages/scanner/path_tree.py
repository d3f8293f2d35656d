"""Merges paths into the tree of nodes that the scanner follows."""

import numpy as np

from pairstream.formats.documents.envelopes import ENVELOPE_KEYS
from pairstream.formats.messages.scanner.characters import code_point_table
from pairstream.formats.messages.scanner.scan_plan import (
    ANY_KEY,
    ELEMENT,
    FIRST_KEY,
    IGNORED,
    IS_ENVELOPE,
    KEY_START,
    KEY_STOP,
    MAX_NODES,
    NEXT_KEY,
    ROLE,
    ROOT,
    FieldPlan,
    Scanning,
    ScanPlan,
)
from pairstream.reading.paths import EACH, RecordPart, Step, Steps, is_in_record

ROW_KEY = "after"
UNLIMITED = int(np.iinfo(np.int64).max)

_ENVELOPE_FIELDS = (ROW_KEY, "before", "op", "source", "transaction", "ts_ms", "ts_us", "ts_ns")


class PathTree:
    def __init__(self, first_word: bytes, in_envelope: bool) -> None:
        self.in_envelope = in_envelope
        self.words = bytearray(first_word)
        self.nodes = [[0] * (ROLE + 1) for _ in (IGNORED, ROOT)]
        # By the part, and whether a path goes on into it.
        self.record_nodes: dict[tuple[Steps, bool], int] = {}
        self._children: dict[tuple[int, Step], int] = {}

    def located(self, steps: Steps) -> Steps:
        """Guess whether a path starts in the row or the envelope. The parser gets the exceptions."""
        if not self.in_envelope or is_in_record(steps):
            return steps
        row = (ROW_KEY,)
        layer, other = ((), row) if steps[0] in _ENVELOPE_FIELDS else (row, ())
        if isinstance(steps[0], str):
            self.add((*other, steps[0]), IS_ENVELOPE)
        return (*layer, *steps)

    def add(self, steps: Steps, role: int, node: int = ROOT) -> int:
        if is_in_record(steps):
            size = 2 if steps[0] is RecordPart.HEADER else 1
            node = self._record_node(steps[:size], is_entered=len(steps) > size)
            steps = steps[size:]
        for step in steps:
            node = self._children.get((node, step)) or self._add_child(node, step)
        self.nodes[node][ROLE] |= role
        return node

    def add_word(self, word: str) -> tuple[int, int]:
        start = len(self.words)
        self.words += word.encode()
        return start, len(self.words)

    def watch_for_envelopes(self, node: int) -> None:
        for key in ENVELOPE_KEYS:
            self.add((key,), IS_ENVELOPE, node)

    def scanning(
        self, fields: FieldPlan | None, deleted_node: int, separator_size: int, max_items: int
    ) -> Scanning | None:
        """The finished plan, or None if the tree is too large for the scanner."""
        if len(self.nodes) > MAX_NODES:
            return None
        plan = ScanPlan(
            np.frombuffer(self.words, np.uint8),
            code_point_table(),
            np.array(self.nodes, np.int64),
            deleted_node,
            separator_size,
            min(max_items, UNLIMITED),
        )
        return Scanning(plan, fields, [part for part, _ in self.record_nodes])

    def _record_node(self, part: Steps, is_entered: bool) -> int:
        if (part, is_entered) not in self.record_nodes:
            self.record_nodes[part, is_entered] = len(self.nodes)
            self.nodes.append([0] * (ROLE + 1))
            if is_entered:
                self.watch_for_envelopes(len(self.nodes) - 1)
        return self.record_nodes[part, is_entered]

    def _add_child(self, parent: int, step: Step) -> int:
        child = self._children[parent, step] = len(self.nodes)
        row = [0] * (ROLE + 1)
        if isinstance(step, str):
            row[KEY_START], row[KEY_STOP] = self.add_word(step)
            row[NEXT_KEY] = self.nodes[parent][FIRST_KEY]
            self.nodes[parent][FIRST_KEY] = child
        else:
            self.nodes[parent][ELEMENT if step is EACH else ANY_KEY] = child
        self.nodes.append(row)
        return child

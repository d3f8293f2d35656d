"""The settings, laid out as arrays for the scanner.

All paths are merged into one tree. A node is a place in a message that some path passes through or ends at;
the rest of the message is IGNORED. A field is a node whose one value is wanted, by --where or --group-by.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs
from pairstream.formats.documents.conditions import NULL
from pairstream.formats.documents.envelopes import ENVELOPE_KEYS
from pairstream.formats.documents.paths import DEFAULT_KEY, EACH, Steps
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.characters import code_point_table

IGNORED, ROOT = 0, 1
# The nodes met in one object are bits of one word.
MAX_NODES = 63

# Columns of `nodes`, and the bits of its ROLE column.
KEY_START, KEY_STOP, FIRST_KEY, NEXT_KEY, ELEMENT, ROLE = range(6)
IS_ITEM, IS_FIELD, IS_ENVELOPE = 1, 2, 4

# Columns of `choices`, which has a row for each value named in --where.
NAME_START, NAME_STOP, IS_NULL, FIELD, CONDITION = range(5)


class ScanPlan(NamedTuple):
    words: Bytes
    code_points: Bytes
    nodes: Longs
    choices: Longs
    # Bits of the conditions that must match one of their choices; the others must match none.
    must_match: int
    key_node: int
    # The separator is the first of the words. Its size is 0 where plain lines aren't transactions.
    separator_size: int
    max_items: int


def plan_scan(parser: MessageParser) -> ScanPlan | None:
    """Return None if the settings ask for more than the scanner can do."""
    tree = _Tree(parser.separator.encode() if parser.takes_lines else b"")
    separator_size = len(tree.words)
    steps = parser.items_path.steps
    if not steps:
        item_paths: list[Steps] = [(EACH,), (DEFAULT_KEY, EACH)]
    else:
        item_paths = [steps] if steps[-1] is EACH else [steps, (*steps, EACH)]
    for path in item_paths:
        tree.add(path, IS_ITEM)
    for key in ENVELOPE_KEYS:
        tree.add((key,), IS_ENVELOPE)
    key_node = IGNORED if parser.key_steps is None else tree.add(parser.key_steps, IS_FIELD)
    choices = [
        (*tree.add_word(name), name == NULL, tree.add(condition.steps, IS_FIELD), number)
        for number, condition in enumerate(parser.conditions)
        for name in condition.names
    ]
    if parser.splits_values or max(len(tree.nodes), len(parser.conditions)) > MAX_NODES:
        return None
    return ScanPlan(
        np.frombuffer(tree.words, np.uint8),
        code_point_table(),
        np.array(tree.nodes, np.int64),
        np.array(choices, np.int64).reshape(-1, CONDITION + 1),
        sum(1 << number for number, condition in enumerate(parser.conditions) if not condition.negated),
        key_node,
        separator_size,
        min(parser.settings.max_transaction_size, np.iinfo(np.int64).max),
    )


class _Tree:
    def __init__(self, first_word: bytes) -> None:
        self.words = bytearray(first_word)
        self.nodes = [[0] * (ROLE + 1) for _ in (IGNORED, ROOT)]
        self._children: dict[tuple[int, str | None], int] = {}

    def add(self, steps: Steps, role: int) -> int:
        node = ROOT
        for step in steps:
            node = self._children.get((node, step)) or self._add_child(node, step)
        self.nodes[node][ROLE] |= role
        return node

    def add_word(self, word: str) -> tuple[int, int]:
        start = len(self.words)
        self.words += word.encode()
        return start, len(self.words)

    def _add_child(self, parent: int, step: str | None) -> int:
        child = self._children[parent, step] = len(self.nodes)
        row = [0] * (ROLE + 1)
        if step is EACH:
            self.nodes[parent][ELEMENT] = child
        else:
            row[KEY_START], row[KEY_STOP] = self.add_word(step)
            row[NEXT_KEY] = self.nodes[parent][FIRST_KEY]
            self.nodes[parent][FIRST_KEY] = child
        self.nodes.append(row)
        return child

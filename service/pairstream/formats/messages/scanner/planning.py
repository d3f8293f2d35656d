"""From the settings to a plan for the scanner."""

import numpy as np

from pairstream.formats.documents.conditions import COMPARISONS, NULL, Condition
from pairstream.formats.documents.envelopes import DELETED_KEY, ENVELOPE_KEYS
from pairstream.formats.documents.path_syntax import EACH, VALUES, RecordPart, Step, Steps, is_in_record
from pairstream.formats.documents.paths import DEFAULT_KEY
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.characters import code_point_table
from pairstream.formats.messages.scanner.scan_plan import (
    CONDITION,
    ELEMENT,
    EQUAL,
    EXACT_DIGITS,
    FIRST_KEY,
    GREATER,
    IGNORED,
    IS_ENVELOPE,
    IS_ITEM,
    IS_NAME,
    IS_NUMBER,
    KEY_START,
    KEY_STOP,
    LESS,
    MAX_NODES,
    NEXT_KEY,
    PATTERN,
    ROLE,
    ROOT,
    SAME_NAME,
    SAME_NAME_OR_MISSING,
    FieldPlan,
    Scanning,
    ScanPlan,
)

# Where Debezium's envelope lies in a message: at the top, or in Kafka Connect's wrapper.
BARE: Steps = ()
WRAPPED: Steps = ("payload",)

_ROW_KEY = "after"
_ENVELOPE_FIELDS = (_ROW_KEY, "before", "op", "source", "transaction", "ts_ms", "ts_us", "ts_ns")


def plan_scan(parser: MessageParser, envelope: Steps | None = None) -> Scanning | None:
    """Plan for ordinary messages, or for change events. None if the scanner can't do what is asked."""
    if _needs_parser(parser) or (envelope == WRAPPED and _enters_wrapper(parser)):
        return None
    tree = _Tree(parser.separator.encode() if parser.takes_lines and envelope is None else b"", envelope)
    separator_size = len(tree.words)
    steps = parser.selection.items_path.steps
    if not steps:
        item_paths: list[Steps] = [(DEFAULT_KEY, EACH), *([(EACH,)] if envelope is None else [])]
    else:
        item_paths = [steps] if steps[-1] is EACH else [steps, (*steps, EACH)]
    for path in item_paths:
        tree.add(tree.located(path), IS_ITEM)
    deleted_node = IGNORED
    if envelope is None:
        tree.watch_for_envelopes(ROOT)
        deleted_node = tree.add((DELETED_KEY,), IS_NAME)
    fields = _plan_fields(parser, tree)
    if len(tree.nodes) > MAX_NODES:
        return None
    plan = ScanPlan(
        np.frombuffer(tree.words, np.uint8),
        code_point_table(),
        np.array(tree.nodes, np.int64),
        deleted_node,
        separator_size,
        min(parser.settings.max_transaction_size, np.iinfo(np.int64).max),
    )
    return Scanning(plan, fields, [part for part, _ in tree.record_nodes])


def _needs_parser(parser: MessageParser) -> bool:
    selection = parser.selection
    items = selection.items_path.steps
    conditions = [*selection.conditions, *parser.cancels, *selection.item_conditions]
    fields = [parser.key_steps, parser.id_steps, parser.time_steps, *(one.steps for one in conditions)]
    return (
        selection.each is not None
        or selection.separator is not None
        or VALUES in items
        or any(map(is_in_record, (items, *(one.steps for one in selection.item_conditions))))
        or any(steps[:1] == (RecordPart.HEADER,) and len(steps) > 2 for steps in fields)
        or any(len(format(one.bound, "f").lstrip("-")) > EXACT_DIGITS for one in conditions)
        or len(conditions) > MAX_NODES
    )


def _enters_wrapper(parser: MessageParser) -> bool:
    paths = [*parser.selection.paths, *_label_paths(parser), *(one.steps for one in parser.cancels)]
    return any(steps[:1] in (("schema",), WRAPPED) for steps in paths)


def _plan_fields(parser: MessageParser, tree: "_Tree") -> FieldPlan | None:
    selection = parser.selection
    envelope = tree.envelope
    if envelope is None and not (
        selection.conditions or selection.item_conditions or any(_label_paths(parser))
    ):
        return None
    items = selection.items_path.steps or (DEFAULT_KEY,)
    holder = tree.located(items)[: selection.items_path.holder_depth - len(items)]
    lines = [one._replace(steps=(*holder, *one.steps)) for one in selection.item_conditions]
    conditions = [
        one._replace(steps=tree.located(one.steps)) for one in (*selection.conditions, *parser.cancels)
    ]
    conditions += lines
    nodes = [tree.add(one.steps, IS_NAME if one.comparison is None else IS_NUMBER) for one in conditions]
    choices = [
        (*tree.add_word(word), test, nodes[number], number)
        for number, condition in enumerate(conditions)
        for word, test in _tests(condition)
    ]
    first_cancel = len(selection.conditions)
    first_line = first_cancel + len(parser.cancels)
    key_node, id_node, time_node = (
        tree.add(tree.located(steps), role) if steps else IGNORED
        for steps, role in zip(_label_paths(parser), (IS_NAME, IS_NAME, IS_NUMBER), strict=True)
    )
    return FieldPlan(
        np.array(choices, np.int64).reshape(-1, CONDITION + 1),
        np.array([float(condition.bound) for condition in conditions], np.float64),
        sum(1 << number for number, condition in enumerate(conditions) if condition.negated),
        (1 << first_cancel) - 1,
        (1 << first_line) - (1 << first_cancel),
        (1 << len(conditions)) - (1 << first_line),
        tree.add(holder, 0) if lines else -1,
        sum(1 << node for node in set(nodes[first_line:])),
        key_node,
        id_node,
        time_node,
        np.array(list(tree.record_nodes.values()), np.int64),
        IGNORED if envelope is None else tree.add((*envelope, "op"), IS_NAME),
        -1 if envelope is None else tree.add((*envelope, _ROW_KEY), 0),
        bool(parser.id_steps),
        envelope == WRAPPED,
    )


def _label_paths(parser: MessageParser) -> tuple[Steps, Steps, Steps]:
    return parser.key_steps, parser.id_steps, parser.time_steps


def _tests(condition: Condition) -> list[tuple[str, int]]:
    if condition.comparison is not None:
        holds = COMPARISONS[condition.comparison]
        return [("", LESS * holds(0, 1) + EQUAL * holds(0, 0) + GREATER * holds(1, 0))]
    names = [(name, SAME_NAME_OR_MISSING if name == NULL else SAME_NAME) for name in condition.names]
    return names + [(pattern, PATTERN) for pattern in condition.patterns]


class _Tree:
    def __init__(self, first_word: bytes, envelope: Steps | None) -> None:
        self.envelope = envelope
        self.words = bytearray(first_word)
        self.nodes = [[0] * (ROLE + 1) for _ in (IGNORED, ROOT)]
        # By the part, and whether a path goes on into it.
        self.record_nodes: dict[tuple[Steps, bool], int] = {}
        self._children: dict[tuple[int, Step], int] = {}

    def located(self, steps: Steps) -> Steps:
        """Guess whether a path starts in the row or the envelope. The parser gets the exceptions."""
        if self.envelope is None or is_in_record(steps):
            return steps
        row = (*self.envelope, _ROW_KEY)
        layer, other = (self.envelope, row) if steps[0] in _ENVELOPE_FIELDS else (row, self.envelope)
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
            self.nodes[parent][ELEMENT] = child
        self.nodes.append(row)
        return child

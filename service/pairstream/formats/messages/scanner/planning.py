"""From the settings to a plan for the scanner."""

import numpy as np

from pairstream.formats.documents.envelopes import DELETED_KEY
from pairstream.formats.documents.paths import DEFAULT_KEY
from pairstream.formats.documents.selection import Selection
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.scanner.path_tree import ROW_KEY, UNLIMITED, PathTree
from pairstream.formats.messages.scanner.scan_plan import (
    CONDITION,
    EQUAL,
    EXACT_DIGITS,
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
    PATTERN,
    ROOT,
    SAME_NAME,
    SAME_NAME_OR_MISSING,
    FieldPlan,
    Scanning,
)
from pairstream.reading.conditions import COMPARISONS, NULL, Condition
from pairstream.reading.paths import EACH, VALUES, RecordPart, Steps, is_in_record

# Unlike IGNORED, it equals the node of no value.
_NO_NODE = -1
_NO_FIELDS = FieldPlan(
    choices=np.empty((0, CONDITION + 1), np.int64),
    bounds=np.empty(0, np.float64),
    negated=0,
    where=0,
    cancel_where=0,
    item_where=0,
    holder_node=_NO_NODE,
    holder_fields=0,
    key_node=IGNORED,
    id_node=IGNORED,
    time_node=IGNORED,
    record_nodes=np.empty(0, np.int64),
    operation_node=IGNORED,
    row_node=_NO_NODE,
    takes_updates=False,
    element_node=_NO_NODE,
)


def plan_scan(parser: MessageParser, in_envelope: bool = False) -> Scanning | None:
    """Plan for ordinary documents, or for change events. None if the scanner can't do what is asked."""
    if _needs_parser(parser):
        return None
    tree = PathTree(parser.separator.encode() if parser.takes_lines and not in_envelope else b"", in_envelope)
    separator_size = len(tree.words)
    steps = parser.selection.items_path.steps
    if not steps:
        item_paths: list[Steps] = [(DEFAULT_KEY, EACH), *([(EACH,)] if not in_envelope else [])]
    else:
        item_paths = [steps] if steps[-1] is EACH else [steps, (*steps, EACH)]
    for path in item_paths:
        tree.add(tree.located(path), IS_ITEM)
    deleted_node = IGNORED
    if not in_envelope:
        tree.watch_for_envelopes(ROOT)
        deleted_node = tree.add((DELETED_KEY,), IS_NAME)
    conditions = [*parser.selection.conditions, *parser.selection.item_conditions]
    has_fields = in_envelope or conditions or any(_label_paths(parser)) or VALUES in steps
    fields = _plan_fields(parser, tree) if has_fields else None
    return tree.scanning(fields, deleted_node, separator_size, parser.settings.max_transaction_size)


def plan_cut(parser: MessageParser) -> Scanning | None:
    """Plan to find the elements of --each, in messages where no path can lead outside them."""
    assert parser.selection.each is not None
    steps = parser.selection.each.steps
    if is_in_record(steps):
        return None
    tree = PathTree(b"", in_envelope=False)
    element = tree.add(steps if steps[-1] in (EACH, VALUES) else (*steps, EACH), 0)
    tree.watch_for_envelopes(element)
    tree.watch_for_envelopes(ROOT)
    # The first of the paths is that of --each itself.
    for key in (DELETED_KEY, *(path[0] for path in parser.paths[1:])):
        if isinstance(key, str):
            tree.add((key,), IS_ENVELOPE)
    return tree.scanning(_NO_FIELDS._replace(element_node=element), IGNORED, 0, UNLIMITED)


def planned_keys(scannings: list[Scanning | None]) -> set[str]:
    """Every key that these plans look for, at any depth."""
    return {
        scanning.plan.words[start:stop].tobytes().decode()
        for scanning in filter(None, scannings)
        for start, stop in scanning.plan.nodes[:, [KEY_START, KEY_STOP]]
    }


def _needs_parser(parser: MessageParser) -> bool:
    selection = parser.selection
    items = selection.items_path.steps
    conditions = [*selection.conditions, *parser.cancels, *selection.item_conditions]
    fields = [parser.key_steps, parser.id_steps, parser.time_steps, *(one.steps for one in conditions)]
    return (
        selection.separator is not None
        or any(map(is_in_record, (items, *(one.steps for one in selection.item_conditions))))
        or any(steps[:1] == (RecordPart.HEADER,) and len(steps) > 2 for steps in fields)
        or any(len(format(one.bound, "f").lstrip("-")) > EXACT_DIGITS for one in conditions)
        or len(conditions) > MAX_NODES
    )


def _plan_fields(parser: MessageParser, tree: PathTree) -> FieldPlan:
    selection = parser.selection
    line = _start_of_item_conditions(selection, tree)
    lines = [one._replace(steps=(*line, *one.steps)) for one in selection.item_conditions]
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
        tree.add(line, 0) if lines else _NO_NODE,
        sum(1 << node for node in set(nodes[first_line:])),
        key_node,
        id_node,
        time_node,
        np.array(list(tree.record_nodes.values()), np.int64),
        tree.add(("op",), IS_NAME) if tree.in_envelope else IGNORED,
        tree.add((ROW_KEY,), 0) if tree.in_envelope else _NO_NODE,
        bool(parser.id_steps),
        _NO_NODE,
    )


def _start_of_item_conditions(selection: Selection, tree: PathTree) -> Steps:
    """An --item-where path may start at the item's holder or at its line.

    The scanner takes the likelier, and leaves to the parser each message that has the key in the other.
    """
    path = selection.items_path
    items = path.steps or (DEFAULT_KEY,)
    line = tree.located(items)[: path.line_depth - len(items)]
    if not path.line_to_holder:
        return line
    holder = (*line, *path.line_to_holder)
    keys = [one.steps[0] for one in selection.item_conditions]
    start, other = (line, holder) if path.line_depth or path.line_to_holder[0] in keys else (holder, line)
    for key in keys:
        tree.add((*other, key), IS_ENVELOPE)
    return start


def _label_paths(parser: MessageParser) -> tuple[Steps, Steps, Steps]:
    return parser.key_steps, parser.id_steps, parser.time_steps


def _tests(condition: Condition) -> list[tuple[str, int]]:
    if condition.comparison is not None:
        holds = COMPARISONS[condition.comparison]
        return [("", LESS * holds(0, 1) + EQUAL * holds(0, 0) + GREATER * holds(1, 0))]
    names = [(name, SAME_NAME_OR_MISSING if name == NULL else SAME_NAME) for name in condition.names]
    return names + [(pattern, PATTERN) for pattern in condition.patterns]

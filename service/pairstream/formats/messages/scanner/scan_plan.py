"""The settings, laid out as arrays for the scanner.

All paths are merged into one tree. A node is a place in a message that some path passes through or ends at;
the rest of the message is IGNORED. A field is a node whose one value is wanted: by a condition, or as the
group's key, the id or the time. Each part of the record that a path names is a tree of its own.
"""

from typing import NamedTuple

from pairstream.common.arrays import Bytes, Floats, Longs
from pairstream.reading.paths import Steps

IGNORED, ROOT = 0, 1
# The nodes met in one object are bits of one word, and so are the conditions.
MAX_NODES = 63
# Decimal numbers of this many digits keep their order as floats.
EXACT_DIGITS = 15

# Columns of `nodes`, and the bits of its ROLE column. A field is wanted as a name, as a number, or both.
KEY_START, KEY_STOP, FIRST_KEY, NEXT_KEY, ELEMENT, ANY_KEY, ROLE = range(7)
IS_ITEM, IS_NAME, IS_NUMBER, IS_ENVELOPE = 1, 2, 4, 8
IS_FIELD = IS_NAME | IS_NUMBER

# Columns of `choices`, which has a row for each value, pattern or bound in a condition.
NAME_START, NAME_STOP, TEST, FIELD, CONDITION = range(5)
# A comparison's TEST is made of the first three.
LESS, EQUAL, GREATER, SAME_NAME, SAME_NAME_OR_MISSING, PATTERN = 1, 2, 4, 8, 16, 32


class ScanPlan(NamedTuple):
    words: Bytes
    code_points: Bytes
    nodes: Longs
    deleted_node: int
    # The separator is the first of the words. Its size is 0 where plain lines aren't transactions.
    separator_size: int
    max_items: int


class FieldPlan(NamedTuple):
    """What is done with fields. Settings that want none have no such plan, and compile none of that code."""

    choices: Longs
    bounds: Floats
    # Sets of conditions, as bits.
    negated: int
    where: int
    cancel_where: int
    item_where: int
    # The object that holds an item, and as bits the fields that --item-where wants of it.
    holder_node: int
    holder_fields: int
    key_node: int
    id_node: int
    time_node: int
    record_nodes: Longs
    # Only in a plan for Debezium's envelope: its operation, its row, and whether updates are wanted.
    operation_node: int
    row_node: int
    takes_updates: bool
    # Only in a plan that cuts a message up for --each: the objects whose spans are found in place of items.
    element_node: int


class Scanning(NamedTuple):
    plan: ScanPlan
    fields: FieldPlan | None
    # The part of the record that each of `record_nodes` stands for.
    record_parts: list[Steps]

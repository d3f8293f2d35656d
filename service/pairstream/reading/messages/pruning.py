"""A type for msgspec that is made from the paths, so that it builds only what they lead to.

Most of an order is prices and addresses, and skipping them is several times quicker than building them.
A pruned document means the same as the whole one. Where it might not, the type doesn't fit.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

import msgspec

from pairstream.reading.envelopes import DELETED_KEY
from pairstream.reading.interpreter import Interpreter
from pairstream.reading.paths import EACH, VALUES, Steps, is_in_record

_ROWS = ("before", "after")


@dataclass
class _Node:
    """What is wanted of a value."""

    fields: dict[str, "_Node"] = field(default_factory=dict)
    elements: "_Node | None" = None
    is_whole: bool = False
    is_document: bool = False

    def follow(self, steps: Steps) -> list["_Node"]:
        """Add a path, and return where it ends."""
        if not steps:
            return [self]
        step, rest = steps[0], steps[1:]
        if isinstance(step, str):
            return self.fields.setdefault(step, _Node()).follow(rest)
        if step is VALUES:
            self.is_whole = True
            return []
        self.elements = self.elements or _Node()
        return self.elements.follow(rest)

    def add_document(self, paths: list[Steps]) -> list["_Node"]:
        """Let paths start here, or in any envelope that may be here. Return those starts."""
        starts = [self, *self.follow(("payload",))]
        for envelope in list(starts):
            envelope.follow(("source",))
            envelope.keep([("op",), (DELETED_KEY,)])
            starts += [node for row in _ROWS for node in envelope.follow((row,))]
            # Of a delete, `after` stands for `before`.
            envelope.keep(("before", *steps[1:]) for steps in paths if steps[0] == "after")
        for start in starts:
            start.is_document = True
            start.keep(paths)
        return starts

    def keep(self, paths: Iterable[Steps]) -> None:
        for steps in paths:
            for end in self.follow(steps):
                end.is_whole = True


def pruned_type(interpreter: Interpreter) -> Any:
    selection = interpreter.selection
    single = [condition.steps for condition in selection.conditions]
    single += filter(None, (interpreter.group_steps, interpreter.id_steps, interpreter.time_steps))
    lists = [path.spelled_out for path in selection.items_paths]
    on_lines = [
        path.steps[:depth] + condition.steps
        for path in selection.items_paths
        for depth in (path.line_depth, path.holder_depth)
        for condition in selection.item_conditions
        if not is_in_record(condition.steps)
    ]
    customers = filter(None, [interpreter.customer_steps])
    cancels = [condition.steps for condition in interpreter.cancels]
    paths = [steps for steps in (*single, *lists, *on_lines, *customers, *cancels) if not is_in_record(steps)]
    top = _Node()
    starts = top.add_document(paths)
    if selection.each is not None and not is_in_record(selection.each.steps):
        each = selection.each.steps
        for steps in (each, ("before", *each[1:])) if each[0] == "after" else (each,):
            for element in (end for start in starts for end in start.follow(_to_elements(steps))):
                element.add_document(paths)
    return _containers(top)


def _to_elements(steps: Steps) -> Steps:
    return steps if steps[-1] is EACH else (*steps, EACH)


def _type(node: _Node) -> Any:
    """Values of the wrong kind are kept too, since a path may go on into text."""
    return Any if node.is_whole else _containers(node) | str | int | float | bool | None


def _containers(node: _Node) -> Any:
    # msgspec never finds a TypedDict's key that isn't ASCII.
    if node.is_whole or not all(map(str.isascii, node.fields)):
        return dict[str, Any] | list[Any]
    if node.elements is not None:
        # An object doesn't fit, although it may be the list's lone element.
        return list[_type(node.elements)]  # type: ignore[misc]
    types = {key: _type(child) for key, child in node.fields.items()}
    if node.is_document:
        # Kafka Connect's schema is most of its message, and is read once for all that repeat it.
        types["schema"] = Any if "schema" in types else msgspec.Raw
    # Without its first key, an object may be a wrapper that pruning would empty.
    required = None if node.is_document else next(iter(types), None)
    fields = {key: kind if key == required else NotRequired[kind] for key, kind in types.items()}
    return TypedDict("Pruned", fields) | list[Any]  # type: ignore[operator]

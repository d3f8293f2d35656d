"""Following a path into a parsed document: to one value, or through wildcards to many."""

import re
from collections.abc import Callable
from itertools import islice

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.json_values import kind_of, opened
from pairstream.reading.paths import EACH, VALUES, RecordPart, Steps, format_path, parse_path

DEFAULT_KEY = "items"

_KEYS_SHOWN = 12
# A first string that is cut off, or is followed as in a list. The name `["Hello" mug` is neither.
_OPENS_A_LIST = re.compile(r'\s*\["(?:[^"\\]|\\.)*+(?:\\?$|"\s*(?:[,\]]|$))', re.DOTALL)


def value_at(document: object, steps: Steps) -> object:
    """Follow a path that has no wildcard. What isn't there is None."""
    for step in steps:
        if not isinstance(document, dict):
            document = opened(document)
            if not isinstance(document, dict):
                return None
        document = document.get(step)
    return document


def dead_end(document: object, steps: Steps) -> str | None:
    """Describe the last thing that a path reaches, or return None if it reaches its end."""
    for depth, step in enumerate(steps):
        document = opened(document)
        if not isinstance(document, dict) or step not in document:
            if isinstance(step, RecordPart):
                return f"the record has no {step.name.lower()}"
            return f"{format_path(steps[:depth]) or 'the top level'} {describe(document)}"
        document = document[step]
    return None


def describe(value: object) -> str:
    """Say what a value is and, for an object, which keys it has."""
    if not isinstance(value, dict):
        return f"is {kind_of(value)}"
    if not value:
        return "has no keys"
    keys = ", ".join(quoted(str(key)) for key in islice(value, _KEYS_SHOWN))
    return f"has the keys {keys}" + (", ..." if len(value) > _KEYS_SHOWN else "")


def line_depth(steps: Steps) -> int:
    """How many of the steps lead to the last list's elements."""
    return max((at + 1 for at, step in enumerate(steps) if step in (EACH, VALUES)), default=0)


class ItemsPath:
    """Where a document's items are. Without a path: the document is a list, or has one under `items`."""

    def __init__(self, text: str | None, flag: str = "--items-path") -> None:
        self.steps: Steps = () if text is None else parse_path(text)
        self._flag = flag
        # In `lines[].product.sku`, two steps lead to a line, and a third to the object that holds its item.
        self.holder_depth = max((at for at, step in enumerate(self.steps) if step is not EACH), default=0)
        self.line_depth = line_depth(self.steps[: self.holder_depth])
        self.line_to_holder = self.steps[self.line_depth : self.holder_depth]

    def values(self, document: object, keeps: Callable[[object], bool] | None = None) -> list[object]:
        """Return the values that stand for items, or raise BadTransactionError.

        A null on the way is an empty list. Some of a list's elements may lack a key, but not all of them.
        `keeps` is asked about each line.
        """
        if not self.steps:
            values = _default_values(document)
            return values if keeps is None or keeps(document) else []
        found = lines = [document]
        for depth in range(len(self.steps)):
            if depth == self.line_depth:
                lines = found
            found = self._children(found, depth)
            if keeps is not None and depth == self.holder_depth:
                found = list(filter(keeps, lines))
                for again in range(self.line_depth, depth + 1):
                    found = self._children(found, again, may_be_absent=True)
        if self.steps[-1] is EACH:
            return found
        return [item for value in found for item in _as_list(value)]

    def _children(self, parents: list[object], depth: int, may_be_absent: bool = False) -> list[object]:
        step = self.steps[depth]
        found: list[object] = []
        lacking = None
        for parent in parents:
            if isinstance(parent, str):
                parent = opened(parent)
            if step is EACH and isinstance(parent, list):
                found += parent
            elif parent is None or (step is VALUES and parent == []):  # PHP writes an empty object so.
                continue
            elif step is EACH or not isinstance(parent, dict):
                raise self._no_match(depth, parent)
            elif step is VALUES:
                found += parent.values()
            elif step in parent:
                found.append(parent[step])
            elif lacking is None:
                lacking = parent
        if lacking is not None and not found and not may_be_absent:
            raise self._no_match(depth, lacking)
        return found

    def _no_match(self, depth: int, parent: object) -> BadTransactionError:
        before = self.steps[:depth]
        step, *after = self.steps[depth:]
        place = format_path(before) or "the top level"
        detail = f"{self._flag} {format_path(self.steps)} matches nothing: {place} {describe(parent)}"
        if isinstance(parent, list):
            kept = () if step is VALUES else (step,)
            detail += f"; try {format_path((*before, EACH, *kept, *after))}"
        elif step is EACH and isinstance(parent, dict) and _holds_only_objects(parent):
            detail += f"; try {format_path((*before, VALUES, *after))}"
        return BadTransactionError("items_not_found", detail)


def _holds_only_objects(parent: dict[str, object]) -> bool:
    return bool(parent) and all(isinstance(value, dict) for value in parent.values())


def _as_list(value: object) -> list[object]:
    if isinstance(value, str) and "[" in value:
        inside = opened(value)
        if isinstance(inside, list):
            return inside
        # A column that was too narrow has cut it off. As one item it would spoil the counts in silence.
        if _OPENS_A_LIST.match(value):
            raise BadTransactionError("invalid_json", f"the list in the text {quoted(value)} is broken JSON")
    return value if isinstance(value, list) else [value]


def _default_values(document: object) -> list[object]:
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or DEFAULT_KEY not in document:
        detail = f'expected a list or {{"items": [...]}}, but the top level {describe(document)}'
        advice = "; say where the items are with --items-path" if isinstance(document, dict) else ""
        raise BadTransactionError("items_not_found", detail + advice)
    items = opened(document[DEFAULT_KEY])
    if items is None:
        return []
    if not isinstance(items, list):
        raise BadTransactionError("items_not_a_list", f'"items" is {kind_of(items)}, not a list')
    return items

"""Paths into parsed documents, such as `order.lines[].sku`."""

import json
import re
from itertools import islice
from typing import TypeAlias

from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.json_values import kind_of, quoted

# A step is an object's key, or EACH for every element of a list.
Steps: TypeAlias = tuple[str | None, ...]
EACH = None
DEFAULT_KEY = "items"

_BARE_KEY = r'[^.\[\]"]+'
_STEP = re.compile(rf'\.?\[\*?\]|\.(?P<bare>{_BARE_KEY})|\.(?P<quoted>"(?:[^"\\]|\\.)*")')
_KEYS_SHOWN = 12


def parse_path(text: str) -> Steps:
    """Split a path into steps. JSONPath's `$.` and `[*]`, and jq's leading dot, are understood.

    >>> parse_path('order."line.items"[].sku')
    ('order', 'line.items', None, 'sku')
    """
    rest = re.sub(r"^\$(?=[.\[])", "", text.strip())
    rest = rest if rest.startswith(".") else "." + rest
    steps: list[str | None] = []
    while rest:
        step = _STEP.match(rest)
        try:
            if step is None:
                raise ValueError
            steps.append(json.loads(step["quoted"]) if step["quoted"] else step["bare"])
            (steps[-1] or "").encode()
        except ValueError:
            raise SettingsError(
                f"{quoted(text)} is not a path: join keys with dots and put [] after a list, as in "
                'order.lines[].sku; a key that holds a dot goes in double quotes ("a.b")'
            ) from None
        rest = rest[step.end() :]
    return tuple(steps)


def format_path(steps: Steps) -> str:
    """Write steps in the one spelling that all equal paths share."""
    return "".join("[]" if step is EACH else "." + _format_key(step) for step in steps).removeprefix(".")


def value_at(document: object, steps: Steps) -> object:
    """Follow a path that has no `[]`. What isn't there is None."""
    for step in steps:
        if not isinstance(document, dict):
            return None
        document = document.get(step)
    return document


def describe(value: object) -> str:
    """Say what a value is and, for an object, which keys it has."""
    if not isinstance(value, dict):
        return f"is {kind_of(value)}"
    if not value:
        return "has no keys"
    keys = ", ".join(quoted(str(key)) for key in islice(value, _KEYS_SHOWN))
    return f"has the keys {keys}" + (", ..." if len(value) > _KEYS_SHOWN else "")


class ItemsPath:
    """Where a document's items are. Without a path: the document is a list, or has one under `items`."""

    def __init__(self, text: str | None) -> None:
        self.steps: Steps = () if text is None else parse_path(text)

    def values(self, document: object) -> list[object]:
        """Return the values that stand for items, or raise BadTransactionError.

        A null on the way is an empty list. Some of a list's elements may lack a key, but not all of them.
        """
        if not self.steps:
            return _default_values(document)
        found = [document]
        for depth, step in enumerate(self.steps):
            parents = [value for value in found if value is not None]
            found = []
            for parent in parents:
                if step is EACH and isinstance(parent, list):
                    found += parent
                elif step is EACH or not isinstance(parent, dict):
                    raise self._no_match(depth, parent)
                elif step in parent:
                    found.append(parent[step])
            if step is not EACH and parents and not found:
                raise self._no_match(depth, parents[0])
        if self.steps[-1] is EACH:
            return found
        return [item for value in found for item in (value if isinstance(value, list) else (value,))]

    def _no_match(self, depth: int, parent: object) -> BadTransactionError:
        place = format_path(self.steps[:depth]) or "the top level"
        detail = f"--items-path {format_path(self.steps)} matches nothing: {place} {describe(parent)}"
        if isinstance(parent, list):
            detail += f"; try {format_path((*self.steps[:depth], EACH, *self.steps[depth:]))}"
        return BadTransactionError("items_not_found", detail)


def _default_values(document: object) -> list[object]:
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or DEFAULT_KEY not in document:
        detail = f'expected a list or {{"items": [...]}}, but the top level {describe(document)}'
        advice = "; say where the items are with --items-path" if isinstance(document, dict) else ""
        raise BadTransactionError("items_not_found", detail + advice)
    items = document[DEFAULT_KEY]
    if items is None:
        return []
    if not isinstance(items, list):
        raise BadTransactionError("items_not_a_list", f'"items" is {kind_of(items)}, not a list')
    return items


def _format_key(key: str) -> str:
    is_bare = re.fullmatch(_BARE_KEY, key) and key == key.strip() and key != "$" and key.isprintable()
    return key if is_bare else json.dumps(key)

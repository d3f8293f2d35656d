"""How a path is written, such as `order.lines[].sku`."""

import json
import re
from enum import Enum
from typing import TypeAlias

from pairstream.common.text import quoted
from pairstream.errors import SettingsError


class Wildcard(Enum):
    EACH = "[]"
    VALUES = "*"


class RecordPart(Enum):
    """A part of the Kafka record other than its value. It can only be a path's first step."""

    KEY = "kafka:key"
    TOPIC = "kafka:topic"
    HEADER = "kafka:header"

    # It is a key for each record, and Enum's own hash is ten times as slow.
    __hash__ = object.__hash__


# A step is an object's key, EACH for every element of a list, or VALUES for every value of an object.
Step: TypeAlias = str | Wildcard | RecordPart
Steps: TypeAlias = tuple[Step, ...]
EACH = Wildcard.EACH
VALUES = Wildcard.VALUES

_BARE_KEY = r'[^.\[\]"]+'
_STEP = re.compile(rf'\.?\[\*?\]|\.(?P<bare>{_BARE_KEY})|\.(?P<quoted>"(?:[^"\\]|\\.)*")')
_RECORD_PARTS = {part.value: part for part in RecordPart}


def parse_path(text: str) -> Steps:
    """Split a path into steps. JSONPath's `$.` and `[*]`, and jq's leading dot, are understood.

    >>> parse_path('order."line.items"[].sku') == ("order", "line.items", EACH, "sku")
    True
    """
    rest = re.sub(r"^\$(?=[.\[])", "", text.strip())
    rest = rest if rest.startswith(".") else "." + rest
    steps: list[Step] = []
    while rest:
        found = _STEP.match(rest)
        try:
            if found is None:
                raise ValueError
            steps.append(_step(found, is_first=not steps))
        except ValueError:
            raise SettingsError(
                f"{quoted(text)} is not a path: join keys with dots and put [] after a list, as in "
                'order.lines[].sku; a key that holds a dot goes in double quotes ("a.b")'
            ) from None
        rest = rest[found.end() :]
    if steps[0] is RecordPart.HEADER and not (steps[1:] and isinstance(steps[1], str)):
        raise SettingsError(f"{quoted(text)} must name the header, as in kafka:header.type")
    return tuple(steps)


def parse_single_path(text: str) -> Steps:
    """Read a path that leads to one value. There a `*` is a key like any other."""
    steps = parse_path(text)
    if EACH in steps:
        raise SettingsError(f"{quoted(text)} must lead to one value a message, so it can't hold []")
    return tuple(VALUES.value if step is VALUES else step for step in steps)


def format_path(steps: Steps) -> str:
    """Write steps in the one spelling that all equal paths share."""
    return "".join(map(_format_step, steps)).removeprefix(".")


def is_in_record(steps: Steps) -> bool:
    """Say whether a path starts at the record's key, topic or headers, and not in its value."""
    return bool(steps) and isinstance(steps[0], RecordPart)


def line_depth(steps: Steps) -> int:
    """How many of the steps lead to the last list's elements."""
    return max((at + 1 for at, step in enumerate(steps) if isinstance(step, Wildcard)), default=0)


def _step(found: re.Match[str], is_first: bool) -> Step:
    if found["bare"] == VALUES.value:
        return VALUES
    if is_first and found["bare"] in _RECORD_PARTS:
        return _RECORD_PARTS[found["bare"]]
    key: str | None = json.loads(found["quoted"]) if found["quoted"] else found["bare"]
    if key is None:
        return EACH
    key.encode()  # Refuses half of a surrogate pair.
    return key


def _format_step(step: Step) -> str:
    if not isinstance(step, str):
        return EACH.value if step is EACH else f".{step.value}"
    is_reserved = step in ("$", VALUES.value, *_RECORD_PARTS)
    is_bare = re.fullmatch(_BARE_KEY, step) and step == step.strip() and step.isprintable()
    return "." + (step if is_bare and not is_reserved else json.dumps(step))


def wrapped(items: list[str], steps: Steps) -> object:
    """The last `[]` or `*` has an element for each item. Without one, the path leads to a list.

    >>> wrapped(["tea", "jam"], ("lines", EACH, "sku"))
    {'lines': [{'sku': 'tea'}, {'sku': 'jam'}]}
    """
    if not steps:
        return items
    step, rest = steps[0], steps[1:]
    if isinstance(step, str):
        return {step: wrapped(items, rest)}
    is_last_wildcard = all(isinstance(later, str) for later in rest)
    elements = [_under_keys(item, rest) for item in items] if is_last_wildcard else [wrapped(items, rest)]
    return elements if step is EACH else {str(number): one for number, one in enumerate(elements)}


def _under_keys(value: object, keys: Steps) -> object:
    for key in reversed(keys):
        value = {key: value}
    return value

"""Finds every path that leads to values in some documents, through lists, maps and JSON in strings."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from pairstream.errors import SettingsError
from pairstream.guessing.fields import Field
from pairstream.reading.json_values import opened
from pairstream.reading.paths import EACH, VALUES, Step, Steps, format_path, parse_path

# Limits on the work that an odd topic can cause. Shallow paths are found first.
_MOST_PATHS = 1500
_MOST_KEYS = 200
_MOST_ELEMENTS = 200
_MOST_STEPS = 12
_LONGEST_KEY = 200

# What one path finds: each value, with the number of its document.
_Cells: TypeAlias = list[tuple[int, object]]


def survey(documents: Sequence[object]) -> list[Field]:
    fields = []
    waiting: deque[tuple[Steps, _Cells]] = deque([((), list(enumerate(documents)))])
    paths = 0
    while waiting:
        steps, cells = waiting.popleft()
        cells = [(row, opened(value)) for row, value in cells]
        if steps and _holds_plain_values(cells):
            values: list[list[object]] = [[] for _ in documents]
            for row, value in cells:
                values[row].append(None if isinstance(value, dict | list) else value)
            fields.append(Field(steps, values))
        for step, children in _children(cells) if len(steps) < _MOST_STEPS else ():
            if paths == _MOST_PATHS:
                break
            paths += 1
            waiting.append(((*steps, step), children))
    return fields


def can_be_typed(key: object) -> bool:
    if not isinstance(key, str) or len(key) > _LONGEST_KEY:
        return False
    try:
        return parse_path(format_path((key,))) == (key,)
    except SettingsError:
        return False


def _holds_plain_values(cells: _Cells) -> bool:
    """A field that is always null counts, because its name may still say something."""
    present = [value for _, value in cells if value is not None]
    return not present or not all(isinstance(value, dict | list) for value in present)


def _children(cells: _Cells) -> Iterator[tuple[Step, _Cells]]:
    lists = [(row, value) for row, value in cells if isinstance(value, list) and value]
    if lists:
        yield EACH, [(row, one) for row, value in lists for one in value[:_MOST_ELEMENTS]]
    objects = [(row, value) for row, value in cells if isinstance(value, dict) and value]
    keys = Counter(key for _, value in objects for key in value)
    if _is_map(keys, len(objects)):
        yield VALUES, [(row, one) for row, value in objects for one in list(value.values())[:_MOST_ELEMENTS]]
        return
    for key, _ in keys.most_common(_MOST_KEYS):
        if can_be_typed(key):
            yield key, [(row, value.get(key) if isinstance(value, dict) else None) for row, value in cells]


def _is_map(keys: Counter[str], objects: int) -> bool:
    """A map's keys are data, such as line numbers. A record has some key that most of its kind have."""
    if not keys:
        return False
    are_numbered = all(isinstance(key, str) and key[-1:].isdigit() for key in keys)
    return are_numbered or (len(keys) >= 10 and max(keys.values()) < objects / 2)

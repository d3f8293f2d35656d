"""A message in a line or two: the fields that the flags use, and a few more."""

import json
from collections.abc import Iterable

from pairstream.guessing import path_names as names
from pairstream.reading.conditions import as_text
from pairstream.reading.json_values import opened
from pairstream.reading.paths import Steps, Wildcard

_MORE = "..."
_LONGEST_TEXT = 60
_ELEMENTS = 4
_DEPTH = 8


def excerpt(value: object, paths: Iterable[Steps], spare_keys: int = 3, depth: int = 0) -> str:
    """Write JSON with gaps. An object shows the keys on `paths`, and is filled up to `spare_keys`."""
    inside = opened(value)
    if not isinstance(inside, dict | list):
        return _plain(value)
    if depth == _DEPTH:
        return _MORE
    paths = [steps for steps in paths if steps]
    if isinstance(inside, list):
        rests = [steps[1:] if isinstance(steps[0], Wildcard) else steps for steps in paths]
        parts = [excerpt(one, rests, 2, depth + 1) for one in inside[:_ELEMENTS]]
        return f"[{_joined(parts, len(inside))}]"
    firsts = {steps[0] for steps in paths}
    used = [key for key in inside if key in firsts]
    spare = [key for key in inside if key not in firsts][: max(spare_keys - len(used), 0)]
    parts = []
    for key in filter({*used, *spare}.__contains__, inside):
        rests = [steps[1:] for steps in paths if steps[0] == key or isinstance(steps[0], Wildcard)]
        shown = '"***"' if names.is_secret(str(key)) else excerpt(inside[key], rests, 2, depth + 1)
        parts.append(f"{_plain(key)}: {shown}")
    return f"{{{_joined(parts, len(inside))}}}"


def shortened(text: str, limit: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= limit else text[:limit] + _MORE


def _plain(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(shortened(value), ensure_ascii=False)
    return shortened(as_text(value) or _MORE)


def _joined(parts: list[str], total: int) -> str:
    return ", ".join(parts + [_MORE] * (total > len(parts)))

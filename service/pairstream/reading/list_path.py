"""A path that leads to many values in each document, as --items-path and --each do."""

import re
from collections.abc import Callable, Sequence
from itertools import chain, compress, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from msgspec import Raw

from pairstream.common.arrays import Flags, Longs, run_starts
from pairstream.errors import BadTransactionError
from pairstream.reading.columns import Faults, attempt, pick
from pairstream.reading.documents import children, values_at
from pairstream.reading.json_values import OfEachLine, built, kind_of, opened, unwrapped
from pairstream.reading.names import names, owners_of
from pairstream.reading.paths import EACH, VALUES, Steps, Wildcard, format_path, line_depth
from pairstream.reading.raw_lists import RawLists, split_lists
from pairstream.reading.shapes import describe, outline

DEFAULT_KEY = "items"

_BARE_LISTS = frozenset({list, Raw})
# A first string that is cut off, or is followed as in a list. The name `["Hello" mug` is neither.
_OPENS_A_LIST = re.compile(r'\s*\["(?:[^"\\]|\\.)*+(?:\\?$|"\s*(?:[,\]]|$))', re.DOTALL)


class Found(NamedTuple):
    """Document d has the `values` from `bounds[d]` to `bounds[d + 1]`."""

    values: list[object]
    bounds: Longs
    unbuilt: RawLists | None = None
    """If each value is a list that the decoder has left unparsed, their elements."""

    @property
    def owners(self) -> Longs:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def to_lists(self) -> list[list[object]]:
        return [self.values[start:stop] for start, stop in pairwise(self.bounds.tolist())]

    def replaced_by(self, lists: Sequence[Any]) -> "Found":
        """Put the elements of a list in the place of each value."""
        sizes = np.fromiter(map(len, lists), np.int64, len(lists))
        return Found(list(chain.from_iterable(lists)), run_starts(sizes)[self.bounds])

    def only(self, is_kept: Flags) -> "Found":
        kept = list(compress(self.values, is_kept.tolist()))
        return Found(kept, run_starts(is_kept.astype(np.int64))[self.bounds])


# Says which lines stay, given the lines and, for each, the object that holds its item.
LineFilter: TypeAlias = Callable[[Found, list[object]], Flags]


class ListPath:
    """With no steps, a document is a list or has one under `items`.

    >>> ListPath(("lines", EACH, "sku")).find([{"lines": [{"sku": "tea"}, {"sku": "jam"}]}, {"lines": []}])
    (Found(values=['tea', 'jam'], bounds=array([0, 2, 2]), unbuilt=None), {})
    """

    def __init__(self, steps: Steps, flag: str = "--items-path", later: Sequence[Steps] = ()) -> None:
        """Where a line's value is blank, any `later` path through the same lines stands in."""
        self.steps = steps
        self.spelled_out = steps or (DEFAULT_KEY,)
        self._flag = flag
        # In `lines[].product.sku`, two steps lead to a line, and a third to the object that holds its item.
        self.holder_depth = max((at for at, step in enumerate(steps) if step is not EACH), default=0)
        self.line_depth = line_depth(steps[: self.holder_depth])
        self.has_lines = self.line_depth == line_depth(steps) > 0
        """Whether it leads to one value in each element of a list."""
        to_lines = steps[: self.line_depth]
        alike = [one for one in later if self.has_lines and one[: line_depth(one)] == to_lines]
        self._fallbacks = [one[self.line_depth :] for one in alike]

    def find(self, documents: list[object], keeps: LineFilter | None = None) -> tuple[Found, Faults]:
        """A null on the way is an empty list. Some of a list's elements may lack a key, but not all."""
        faults: Faults = {}
        found = lines = Found(documents, np.arange(len(documents) + 1))
        for depth in range(len(self.steps) or 1):
            if depth == self.line_depth:
                lines = found
            holders = found
            found = self._step(holders, depth, faults)
            if keeps is not None and depth == self.holder_depth:
                is_kept = keeps(lines, holders.values)
                if not is_kept.all():
                    lines, found = lines.only(is_kept), self._step(holders.only(is_kept), depth, {})
        for steps in self._fallbacks:
            _fill_blanks(found.values, lines.values, steps)
        return (found if self.steps[-1:] in ((), (EACH,)) else _flattened(found, faults)), faults

    def _step(self, parents: Found, depth: int, faults: Faults) -> Found:
        if not self.steps:
            return _default_lists(parents, faults)
        step = self.steps[depth]
        if isinstance(step, Wildcard):
            return _expanded(parents, lambda parent: self._elements(parent, depth), faults)
        values, lacking = children(parents.values, step)
        if not lacking:
            return Found(values, parents.bounds)
        owners = owners_of(parents.bounds, lacking)
        finds_nothing = np.bincount(owners, minlength=len(parents.bounds) - 1) == np.diff(parents.bounds)
        for at, owner in zip(lacking, owners, strict=True):
            parent = opened(parents.values[at])
            is_wrong = finds_nothing[owner] or not isinstance(parent, dict)
            if parent is not None and is_wrong and owner not in faults:
                faults[owner] = self._no_match(depth, parent)
        return Found(values, parents.bounds)

    def _elements(self, parent: object, depth: int) -> list[object]:
        parent = opened(parent)
        if isinstance(parent, dict):
            # XML that is turned into JSON has no list around a lone element.
            return list(parent.values()) if self.steps[depth] is VALUES else [parent]
        if parent is None or isinstance(parent, list):
            return parent or []
        raise self._no_match(depth, parent)

    def _no_match(self, depth: int, parent: object) -> BadTransactionError:
        before, rest = self.steps[:depth], self.steps[depth:]
        place = format_path(before) or "the top level"
        detail = f"{self._flag} {format_path(self.steps)} matches nothing: {place} {describe(parent)}"
        if isinstance(parent, list):
            detail += f"; try {format_path((*before, EACH, *rest))}"
        elif before[-1:] == (EACH,) and _holds_only_objects(parent):
            detail += f"; try {format_path((*before[:-1], VALUES, *rest))}"
        return BadTransactionError("items_not_found", detail)


def _expanded(found: Found, elements: Callable[[object], list[object]], faults: Faults) -> Found:
    """Replace each list by its elements. `elements` says what any other value stands for."""
    kinds = set(map(type, found.values))
    if kinds <= {list}:
        return found.replaced_by(found.values)
    if kinds == {Raw} and (unbuilt := split_lists(found.values)):  # type: ignore[arg-type]
        return found._replace(unbuilt=unbuilt)
    lists, errors = attempt(lambda value: value if type(value) is list else elements(value), found.values)
    for at, owner in zip(errors, owners_of(found.bounds, list(errors)), strict=True):
        faults.setdefault(owner, errors[at])
        lists[at] = []
    return found.replaced_by(lists)


def _fill_blanks(values: list[object], lines: list[object], steps: Steps) -> None:
    texts, faults = names(values)
    is_blank = texts.is_missing
    is_blank[list(faults)] = False
    blanks = np.flatnonzero(is_blank)
    for at, value in zip(blanks.tolist(), values_at(pick(lines, blanks), steps), strict=True):
        values[at] = value


def _flattened(found: Found, faults: Faults) -> Found:
    """A path that ends in a key may lead to one value, or to a list of them."""
    try:
        is_flat = "[" not in "".join(found.values)  # type: ignore[arg-type]
    except TypeError:
        kinds = set(map(type, found.values))
        if OfEachLine in kinds:
            lists = [one if type(one) is OfEachLine else [one] for one in found.values]
            return _flattened(found.replaced_by(lists), faults)
        is_flat = kinds <= {int, type(None)}
    return found if is_flat else _expanded(found, _as_list, faults)


def _as_list(value: object) -> list[object]:
    value = built(value)
    if isinstance(value, str) and "[" not in value:
        return [value]
    inside = opened(value)
    if isinstance(inside, list):
        return inside
    # A column that was too narrow has cut it off. As one item it would spoil the counts in silence.
    if isinstance(inside, str) and _OPENS_A_LIST.match(inside):
        raise BadTransactionError("invalid_json", f"the list in the text {outline(inside)} is broken JSON")
    return [unwrapped(value)]


def _default_lists(documents: Found, faults: Faults) -> Found:
    if all(map(_BARE_LISTS.__contains__, map(type, documents.values))):
        return _expanded(documents, _default_items, faults)
    values, lacking = children(documents.values, DEFAULT_KEY)
    for at, owner in zip(lacking, owners_of(documents.bounds, lacking), strict=True):
        document = built(documents.values[at])
        if isinstance(document, list):
            values[at] = document
            continue
        detail = f'expected a list or {{"items": [...]}}, but the top level {describe(document)}'
        advice = "; say where the items are with --items-path" if isinstance(document, dict) else ""
        faults[owner] = BadTransactionError("items_not_found", detail + advice)
    return _expanded(Found(values, documents.bounds), _default_items, faults)


def _default_items(value: object) -> list[object]:
    items = opened(value)
    if items is None or isinstance(items, list):
        return items or []
    raise BadTransactionError("items_not_a_list", f'"items" is {kind_of(items)}, not a list')


def _holds_only_objects(value: object) -> bool:
    return isinstance(value, dict) and bool(value) and all(isinstance(one, dict) for one in value.values())

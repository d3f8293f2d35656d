"""Builds of a message only what the paths lead to. For JSON, they become types for msgspec.

Most of an order is prices and addresses, and skipping them is several times quicker than building them.
A pruned document means the same as the whole one. Where it might not, the message doesn't fit.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence, Sized
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from operator import itemgetter
from typing import Annotated, Any, TypeAlias, TypedDict, TypeVar

import msgspec

from pairstream.reading.columns import attempt
from pairstream.reading.envelopes import ENVELOPE_KEYS, OPERATION_KEYS
from pairstream.reading.interpreter import Interpreter
from pairstream.reading.json_values import REQUIRED_FIELD, Pruned
from pairstream.reading.paths import EACH, VALUES, Steps, is_in_record
from pairstream.reading.selection import Selection

_PLAIN_KEY = re.compile(r'[^"\\\x00-\x1f]*')
_ROWS = ("before", "after")
_SAMPLE_SIZE = 8
_DOES_NOT_FIT = (msgspec.DecodeError, TypeError, ValueError, ArithmeticError, RecursionError)
_UNBUILT = msgspec.json.Decoder(msgspec.Raw)

# A document for each message, and the rows of those that didn't fit, which must be built whole.
Parsed: TypeAlias = tuple[list[object], Collection[int]]
_Kind = TypeVar("_Kind")


@dataclass
class Wanted:
    """What is wanted of a value."""

    fields: dict[str, "Wanted"] = field(default_factory=dict)
    elements: "Wanted | None" = None
    is_whole: bool = False
    is_document: bool = False
    lists_items: bool = False
    """It is a list of items, of which only the names are wanted."""
    lists_lines: bool = False
    """It is a list of lines, of which only one key is wanted, for its items."""

    def follow(self, steps: Steps) -> list["Wanted"]:
        """Add a path, and return where it ends."""
        if not steps:
            return [self]
        step, rest = steps[0], steps[1:]
        if isinstance(step, str):
            return self.fields.setdefault(step, Wanted()).follow(rest)
        if step is VALUES:
            self.is_whole = True
            return []
        self.elements = self.elements or Wanted()
        return self.elements.follow(rest)

    def add_bare(self, paths: list[Steps]) -> None:
        """Let paths start here, in an object that doesn't fit if it may be an envelope."""
        self.keep(paths)
        self.is_whole |= not ENVELOPE_KEYS.isdisjoint(self.fields)
        self.fields |= dict.fromkeys(ENVELOPE_KEYS, _NOTHING)

    def add_document(self, paths: list[Steps]) -> list["Wanted"]:
        """Let paths start here, or in any envelope that may be here. Return those starts."""
        starts = [self, *self.follow(("payload",))]
        for envelope in list(starts):
            (source,) = envelope.follow(("source",))
            # That it is an object is enough, unless a path goes on into it.
            source.is_document = not any(steps[0] == "source" for steps in paths)
            envelope.keep((key,) for key in OPERATION_KEYS)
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

    def among(self, keys: Iterable[str]) -> tuple[str, ...]:
        """Which to build of an object that has just these keys. None of them stands for all."""
        found = tuple(key for key in keys if key in self.fields)
        is_whole = self.is_whole or self.elements or any(self.fields[key] is _NOTHING for key in found)
        return () if is_whole else found


# It fits no value, so the object that has it must lack its key.
_NOTHING = Wanted()


class Pruner:
    def __init__(self, interpreter: Interpreter) -> None:
        roots = _roots(interpreter)
        self.wanted = roots[-1]
        self._decoders = [msgspec.json.Decoder(_containers(one), float_hook=Decimal).decode for one in roots]
        self._takes_bare_lists = not interpreter.settings.items_path and _may_stay_unbuilt(interpreter)

    def parse_json(self, values: Sequence[bytes | None]) -> Parsed:
        decode = self._likeliest_decoder(values)
        if decode is None:
            return none_fits(values)
        # First, since it also brings the values into the processor's cache.
        is_ascii = b"".join(filter(None, values)).isascii()
        parsed, unfit = attempt(decode, values, errors=_DOES_NOT_FIT)
        # msgspec doesn't look for broken text in what it skips.
        if not is_ascii:
            unfit |= attempt(bytes.decode, values, errors=_DOES_NOT_FIT)[1]
        return parsed, unfit

    def _likeliest_decoder(self, values: Sequence[bytes | None]) -> Callable[[bytes], object] | None:
        """Failing is slow, so only one that fits most of a sample is tried on the rest."""
        sample = sample_of(values)
        are_lists = self._takes_bare_lists and sample and sample[0].startswith(b"[") and all(values)
        if are_lists and set(map(itemgetter(0), values)) == {ord("[")}:  # type: ignore[arg-type]
            return _UNBUILT.decode
        for decode in self._decoders:
            if 4 * len(attempt(decode, sample, errors=_DOES_NOT_FIT)[1]) <= len(sample):
                return decode
        return self._decoders[-1] if any(value[0] in b"[{" for value in sample) else None


def parsed_by_kind(
    kinds: list[_Kind], values: list[Any], parse: Callable[[_Kind, list[bytes]], Parsed]
) -> Parsed:
    """Parse all the values of one kind, such as a schema, at once."""
    if kinds and kinds.count(kinds[0]) == len(kinds):
        return parse(kinds[0], values)
    rows_of = defaultdict(list)
    for row, kind in enumerate(kinds):
        rows_of[kind].append(row)
    documents: dict[int, object] = {}
    unfit = []
    for kind, rows in rows_of.items():
        parsed, misfits = parse(kind, [values[row] for row in rows])
        documents.update(zip(rows, parsed, strict=True))
        unfit += [rows[at] for at in misfits]
    return [documents[row] for row in range(len(kinds))], unfit


def none_fits(values: Sized) -> Parsed:
    return [None] * len(values), range(len(values))


def sample_of(values: Sequence[bytes | None]) -> list[bytes]:
    return list(filter(None, values[:: len(values) // _SAMPLE_SIZE + 1]))


@cache
def struct_with(keys: tuple[str, ...]) -> Any:
    """A `Pruned` class that takes the values of these keys, in order."""
    return _struct(dict.fromkeys(keys, Any), required=len(keys))


def _roots(interpreter: Interpreter) -> list[Wanted]:
    """For messages without envelopes, which is quickest, and then for any."""
    selection = interpreter.selection
    single = [condition.steps for condition in selection.conditions]
    single += filter(None, (interpreter.group_steps, interpreter.id_steps, interpreter.time_steps))
    on_lines = [
        path.steps[:depth] + condition.steps
        for path in selection.items_paths
        for depth in (path.line_depth, path.holder_depth)
        for condition in selection.item_conditions
        if not is_in_record(condition.steps)
    ]
    others = [*on_lines, interpreter.customer_steps, *(condition.steps for condition in interpreter.cancels)]
    lists = [path.spelled_out for path in selection.items_paths]
    # The first is the likeliest to be in every message.
    paths = [steps for steps in (*single, *lists, *others) if steps and not is_in_record(steps)]
    unbuilt = lists[0] if _may_stay_unbuilt(interpreter) and paths.count(lists[0]) == 1 else None
    bare, wrapped = Wanted(), Wanted()
    bare.add_bare(paths)
    for start in (bare, *wrapped.add_document(paths)):
        for end in start.follow(unbuilt) if unbuilt else ():
            end.lists_items = True
        for end in start.follow(lists[0][:-2]) if _wants_only_items_of_lines(selection) else ():
            end.lists_lines = True
        if selection.each is not None and not is_in_record(each := selection.each.steps):
            for steps in (each, ("before", *each[1:])) if each[0] == "after" else (each,):
                for element in start.follow(steps if steps[-1] is EACH else (*steps, EACH)):
                    element.add_bare([steps for steps in (*lists, *paths) if not is_in_record(steps)])
    is_bare_of_use = selection.each is None and paths and not bare.is_whole
    return [bare, wrapped] if is_bare_of_use else [wrapped]


def _may_stay_unbuilt(interpreter: Interpreter) -> bool:
    """Whether the items are likely to be one list, of which only the names are wanted."""
    selection = interpreter.selection
    first, *others = selection.items_paths
    is_more_done = (
        selection.each or selection.item_conditions or selection.separator or interpreter.group_steps
    )
    return not (others or is_more_done) and all(isinstance(step, str) for step in first.steps)


def _wants_only_items_of_lines(selection: Selection) -> bool:
    first, *others = selection.items_paths
    is_more_done = others or selection.each or selection.item_conditions or is_in_record(first.spelled_out)
    return not is_more_done and first.has_lines and first.steps[-2] is EACH


def _type(node: Wanted) -> Any:
    """Values of the wrong kind are kept too, since a path may go on into text."""
    if node is _NOTHING:
        return Annotated[int, msgspec.Meta(gt=0, lt=1)]
    if node.lists_items and not node.fields:
        return msgspec.Raw
    return Any if node.is_whole else _containers(node) | str | int | float | bool | None


def _containers(node: Wanted) -> Any:
    # msgspec refuses other keys in a Struct, and never finds one that isn't ASCII in a TypedDict.
    is_allowed = str.isascii if node.is_document else _PLAIN_KEY.fullmatch
    if node.is_whole or not all(map(is_allowed, node.fields)):
        return dict[str, Any] | list[Any]
    if node.elements is not None:
        # An object doesn't fit, although it may be the list's lone element.
        return list[_type(node.elements)]  # type: ignore[misc]
    types = {key: _type(child) for key, child in node.fields.items()}
    return (_document if node.is_document else _struct)(types) | list[Any]


def _document(types: dict[str, Any]) -> Any:
    # Kafka Connect's schema is most of its message, and is read once for all that repeat it.
    types["schema"] = Any if "schema" in types else msgspec.Raw
    return TypedDict("Document", types, total=False)  # type: ignore[operator]


def _struct(types: dict[str, Any], required: int = 1) -> Any:
    """Without its first key, an object may be a wrapper that pruning would empty. So then it doesn't fit."""
    fields = {
        key: f"{REQUIRED_FIELD if at < required else 'optional_'}{key.encode().hex()}"
        for at, key in enumerate(types)
    }
    declared = [
        (field, kind, msgspec.NODEFAULT if at < required else msgspec.UNSET)
        for at, (field, kind) in enumerate(zip(fields.values(), types.values(), strict=True))
    ]
    keys = {field: key for key, field in fields.items()}
    return msgspec.defstruct("Part", declared, bases=(Pruned,), rename=keys, namespace={"fields": fields})

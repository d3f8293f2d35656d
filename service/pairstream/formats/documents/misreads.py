"""Signs, in a sample of documents, that a path or a condition doesn't do what its writer meant."""

import re
from contextlib import suppress
from dataclasses import dataclass

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import Unwrapped
from pairstream.formats.documents.paths import ItemsPath, dead_end, value_at
from pairstream.formats.documents.selection import Selection
from pairstream.reading.conditions import NULL, STAR, Condition, as_number, as_text
from pairstream.reading.paths import Wildcard, format_path

ORDER_ID = re.compile(r"(?:order|transaction|receipt|invoice|purchase|basket)[_-]?(?:id|no|number)", re.I)
_BATCH_NAME = re.compile(r"records|orders|events|transactions|messages|batch|baskets|purchases", re.I)
_VAGUE_NAME = re.compile(r"|data|results|rows", re.I)


@dataclass
class _Watched:
    """A condition that is suspect until some document shows that it works."""

    flag: str
    condition: Condition
    sampled: int = 0
    # What stands in the path's place, while no document has it.
    instead: str | None = ""
    # A value with stars, while no document equals it.
    starred: str | None = None
    # Why some document's value was tested in a way that can't have been meant.
    mismatch: str | None = None

    def see(self, layer: object) -> None:
        self.sampled += 1
        if self.instead is not None:
            self.instead = dead_end(layer, self.condition.steps)
        value = value_at(layer, self.condition.steps)
        if self.starred is not None and as_text(value) == self.starred:
            self.starred = None
        self.mismatch = self.mismatch or _mismatch(self.condition, value)


class Misreads:
    """Judges after `least` documents. `noun` is what a document is to the user."""

    def __init__(self, selection: Selection, least: int, noun: str, cancels: list[Condition]) -> None:
        self._selection = selection
        self._least = least
        self._noun = noun
        self._where = [_watch("--where", one) for one in selection.conditions]
        self._item_where = [_watch("--item-where", one) for one in selection.item_conditions]
        # Only a cancellation need have the path, and the sample may hold none.
        self._where += [_watch("--cancel-where", one, instead=None) for one in cancels]
        self._cancels = cancels
        self._are_all_cancelled = bool(cancels)
        self._batches = _possible_batches(selection)
        self._sampled = 0
        self._merged: dict[ItemsPath, int] = dict.fromkeys(self._batches, 0)

    @property
    def has_suspects(self) -> bool:
        """Whether more documents could clear a condition."""
        watched = (*self._where, *self._item_where)
        return self._are_all_cancelled or any(one.instead is not None or one.starred for one in watched)

    @property
    def warning(self) -> str | None:
        for one in (*self._where, *self._item_where):
            if one.sampled >= self._least and (warning := self._about(one)):
                return warning
        if self._are_all_cancelled and self._sampled >= self._least:
            return (
                f"--cancel-where cancels every sampled {self._noun}: any one of its conditions is enough, "
                "and != also holds where the path is missing"
            )
        for path, merged in self._merged.items():
            if self._sampled >= self._least and merged > self._sampled / 20:
                steps = self._selection.items_path.steps
                inner = format_path(steps[len(path.steps) :])
                return (
                    f"--items-path {format_path(steps)} makes one transaction of all of "
                    f"{format_path(path.steps)}, which look like separate orders: "
                    f"try --each '{format_path(path.steps)}' --items-path '{inner}'"
                )
        return None

    def see(self, document: Unwrapped) -> None:
        self._sampled += 1
        for one in self._where:
            one.see(document.layer_for(one.condition.steps))
        if self._are_all_cancelled:
            self._are_all_cancelled = any(one.allows(document.value(one.steps)) for one in self._cancels)
        if not self._selection.passes(document):
            return
        root = document.layer_for(self._selection.items_path.steps)

        def see_line(line: object) -> bool:
            for one in self._item_where:
                one.see(self._selection.start_of(one.condition.steps, document, line))
            return True

        with suppress(BadTransactionError):
            items = self._selection.items_path.values(root, see_line)
            for path in self._batches:
                self._merged[path] += _are_orders(path, path.values(root), len(items))

    def _about(self, one: _Watched) -> str | None:
        path = format_path(one.condition.steps)
        if one.instead is not None:
            hint = '; a pattern that holds = goes in double quotes: url~"*a=b*"' if "~" in path else ""
            noun = "line" if one.flag == "--item-where" else self._noun
            return f"{one.flag} looks at {path}, which no sampled {noun} has: {one.instead}{hint}"
        if one.starred is not None:
            sign = "!" if one.condition.negated else ""
            return (
                f"{one.flag} takes the stars in {quoted(one.starred)} literally, and no sampled "
                f"{self._noun} has that at {path}: for a pattern, write {sign}~ instead of {sign}="
            )
        return one.mismatch and f"{one.flag} looks at {path}, {one.mismatch}"


def _mismatch(condition: Condition, value: object) -> str | None:
    if isinstance(value, list) and (condition.names != {NULL} or condition.patterns):
        return "which is a list, and a condition doesn't look at its elements"
    text = as_text(value) or ""
    if text not in condition.names and (number := as_number(text)) is not None:
        for name in condition.names:
            # Ids such as 007 and 7 are meant to differ.
            if "." in name + text and as_number(name) == number:
                return f"where {text} is not spelt as {name} is: compare numbers with >, >=, < or <="
    return None


def _watch(flag: str, condition: Condition, instead: str | None = "") -> _Watched:
    starred = min((name for name in condition.names if STAR in name), default=None)
    return _Watched(flag, condition, instead=instead, starred=starred)


def _possible_batches(selection: Selection) -> list[ItemsPath]:
    """The lists that the items' path goes through on its way."""
    steps = selection.items_path.steps
    stops = [at + 1 for at, step in enumerate(steps[:-1]) if isinstance(step, Wildcard)]
    return [] if selection.each else [ItemsPath(format_path(steps[:stop])) for stop in stops]


def _are_orders(path: ItemsPath, elements: list[object], items: int) -> bool:
    """The boxes of one order share its id, or have none. Orders have their own, or lie in a list named so."""
    objects = [one for one in elements if isinstance(one, dict)]
    ids = [(key, as_text(one[key])) for one in objects for key in one if ORDER_ID.fullmatch(key)]
    if ids:
        return len(set(ids)) > len(dict(ids))
    name = format_path(path.steps[-2:-1])
    holds_lists = all(any(isinstance(value, list | dict) for value in one.values()) for one in objects)
    is_named_so = _BATCH_NAME.fullmatch(name) or (_VAGUE_NAME.fullmatch(name) and items > len(elements))
    return len(elements) > 1 and holds_lists and bool(is_named_so)

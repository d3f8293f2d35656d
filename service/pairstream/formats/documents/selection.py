"""Which transactions a document holds, and their items. Messages and JSON files go through the same code."""

from collections.abc import Iterable
from functools import partial

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import Unwrapped, unwrap
from pairstream.formats.documents.paths import ItemsPath, dead_end, value_at
from pairstream.reading.conditions import parse_conditions, refuse_ambiguous
from pairstream.reading.json_values import opened
from pairstream.reading.paths import Steps, is_in_record

FILTERED = ("filtered", "--where leaves it out")


class Selection:
    """The flags --each, --where, --items-path, --item-where and --separator, which act in that order."""

    def __init__(
        self,
        *,
        each: str | None = None,
        where: Iterable[str] = (),
        items_path: str | None = None,
        item_where: Iterable[str] = (),
        separator: str | None = None,
    ) -> None:
        self.each = None if each is None else ItemsPath(each, "--each")
        self.conditions = parse_conditions(where)
        self.items_path = ItemsPath(items_path)
        item_where = tuple(item_where)
        refuse_ambiguous(item_where)
        self.item_conditions = parse_conditions(item_where)
        self.separator = None if items_path is None else separator

    @property
    def filters(self) -> bool:
        """Whether it does more than find the items."""
        return bool(self.each or self.conditions or self.item_conditions)

    @property
    def paths(self) -> list[Steps]:
        """Every path that was given."""
        lists = [path.steps for path in (self.each, self.items_path) if path is not None and path.steps]
        return lists + [condition.steps for condition in (*self.conditions, *self.item_conditions)]

    def elements(self, document: Unwrapped) -> list[Unwrapped]:
        """Return a document for each transaction, in which paths are looked for first. Raises if none."""
        if self.each is None:
            return [document]
        try:
            values = self.each.values(document.layer_for(self.each.steps))
        except BadTransactionError:
            # A message of another kind, which --where is there to leave out, need not have the list.
            present = (
                one for one in self.conditions if not dead_end(document.layer_for(one.steps), one.steps)
            )
            if all(one.allows(document.value(one.steps)) for one in present):
                raise
            raise BadTransactionError(*FILTERED) from None
        elements = [
            Unwrapped([*one.layers, *document.layers], one.operation or document.operation, document.record)
            for one in map(unwrap, values)
            if not one.is_tombstone
        ]
        if not elements:
            raise BadTransactionError("no_items", "--each finds an empty list")
        return elements

    def passes(self, document: Unwrapped) -> bool:
        return all(condition.allows(document.value(condition.steps)) for condition in self.conditions)

    def values(self, document: Unwrapped) -> list[object]:
        """Return the values that stand for items, or raise BadTransactionError."""
        keeps = partial(self.keeps, document) if self.item_conditions else None
        values = self.items_path.values(document.layer_for(self.items_path.steps), keeps)
        if self.separator is None:
            return values
        split = (value.split(self.separator) if isinstance(value, str) else [value] for value in values)
        return [part for parts in split for part in parts]

    def keeps(self, document: Unwrapped, line: object) -> bool:
        """Test --item-where on a line."""
        return all(
            one.allows(value_at(self.start_of(one.steps, document, line), one.steps))
            for one in self.item_conditions
        )

    def start_of(self, steps: Steps, document: Unwrapped, line: object) -> object:
        """Where an --item-where path starts: at the object that holds the item, or else at its line."""
        if is_in_record(steps):
            return document.layer_for(steps)
        if not self.items_path.line_to_holder:
            return line
        holder = opened(value_at(line, self.items_path.line_to_holder))
        return holder if isinstance(holder, dict) and steps[0] in holder else line

"""Turns a ranking's entries, which hold ids and raw scores, into those of an answer."""

from typing import NamedTuple

from pairstream.mining.queries.answers import KnownItem, Neighbour, Pair, Recommendation, Rule
from pairstream.mining.queries.catalogue import Catalogue
from pairstream.mining.queries.ranking import Entry
from pairstream.mining.queries.view import View
from pairstream.mining.recency import DECAY_MARGIN


class _Item(NamedTuple):
    id: str
    name: str | None
    support: float
    estimated_support: float
    """With half of what it may have had before it was forgotten."""


class Entries:
    def __init__(self, view: View, catalogue: Catalogue | None, min_support: float) -> None:
        self._view = view
        self._catalogue = catalogue
        self._items: dict[float, _Item] = {}
        """Looking items up takes most of an answer's time, and the cart's are in every entry."""
        self.margin = 0.0 if view.settings.whole_counts else DECAY_MARGIN / min(min_support, 1.0)
        """How far bounds are widened for rounding, where counts are weights."""

    def pair(self, entry: Entry) -> Pair:
        a, b = self._item(entry.first), self._item(entry.second)
        return Pair(
            a.id,
            b.id,
            *self._scores(entry),
            count=self._view.amount(entry.count),
            support_a=a.support,
            support_b=b.support,
            lift=self._lift(_together(entry, a, b), a, b),
            name_a=a.name,
            name_b=b.name,
        )

    def neighbour(self, entry: Entry) -> Neighbour:
        item, via = self._item(entry.first), self._item(entry.second)
        return Neighbour(
            item.id,
            *self._scores(entry),
            count=self._view.amount(entry.count),
            support=item.support,
            via=via.id,
            lift=self._lift(_together(entry, item, via), item, via),
            name=item.name,
            via_name=via.name,
        )

    def rule(self, entry: Entry) -> Rule:
        antecedent, consequent = self._item(entry.first), self._item(entry.second)
        return Rule(
            antecedent.id,
            consequent.id,
            *self._scores(entry),
            lift=self._lift(_together(entry, antecedent, consequent), antecedent, consequent),
            count=self._view.amount(entry.count),
            antecedent_name=antecedent.name,
            consequent_name=consequent.name,
        )

    def recommendation(self, entry: Entry) -> Recommendation:
        item, via = self._item(entry.first), self._item(entry.second)
        together = _together(entry, item, via)
        return Recommendation(
            item.id,
            *self._scores(entry),
            via=via.id,
            source="together",
            count=self._view.amount(entry.count),
            support=item.support,
            confidence=together / via.estimated_support,
            lift=self._lift(together, item, via),
            via_support=via.support,
            name=item.name,
            via_name=via.name,
        )

    def best_seller(self, item_id: int) -> Recommendation:
        item = self._item(item_id)
        return Recommendation(
            item.id,
            score=None,
            lower=None,
            upper=None,
            via=None,
            source="popular",
            count=None,
            support=item.support,
            confidence=None,
            lift=None,
            via_support=None,
            name=item.name,
        )

    def known_item(self, item_id: int) -> KnownItem:
        item = self._item(item_id)
        return KnownItem(item.id, item.support, item.name)

    def _item(self, number: float) -> _Item:
        if (item := self._items.get(number)) is None:
            view = self._view
            at = int(number)
            item_id = view.names.name(at)
            name = None if self._catalogue is None else self._catalogue.name_of(item_id)
            support = view.support.item(at)
            error = view.support_error.item(at) if view.most_support_error else 0.0
            item = self._items[number] = _Item(item_id, name, view.amount(support), support + error / 2)
        return item

    def _lift(self, together: float, one: _Item, other: _Item) -> float:
        return together * self._view.counted / (one.estimated_support * other.estimated_support)

    def _scores(self, entry: Entry) -> tuple[float, float | None, float | None]:
        if self._view.sampled:
            return min(entry.similarity, 1.0), None, None
        return entry.similarity, max(entry.lower - self.margin, 0.0), min(entry.upper + self.margin, 1.0)


def _together(entry: Entry, one: _Item, other: _Item) -> float:
    return min(entry.together, one.estimated_support, other.estimated_support)

"""Turns a ranking's entries, which hold ids and raw scores, into those of an answer."""

from pairstream.mining.queries.answers import KnownItem, Neighbour, Pair, Recommendation, Rule
from pairstream.mining.queries.catalogue import Catalogue
from pairstream.mining.queries.ranking import Entry
from pairstream.mining.queries.view import View
from pairstream.mining.recency import DECAY_MARGIN


class Entries:
    def __init__(self, view: View, catalogue: Catalogue | None, min_support: float) -> None:
        self._view = view
        self._catalogue = catalogue
        self.margin = 0.0 if view.settings.whole_counts else DECAY_MARGIN / min(min_support, 1.0)
        """How far bounds are widened for rounding, where counts are weights."""

    def pair(self, entry: Entry) -> Pair:
        a, b = self._id(entry.first), self._id(entry.second)
        return Pair(
            a,
            b,
            *self._scores(entry),
            count=self._view.amount(entry.count),
            support_a=self._support(entry.first),
            support_b=self._support(entry.second),
            lift=self._lift(entry),
            name_a=self._name(a),
            name_b=self._name(b),
        )

    def neighbour(self, entry: Entry) -> Neighbour:
        item = self._id(entry.first)
        via = self._id(entry.second)
        return Neighbour(
            item,
            *self._scores(entry),
            count=self._view.amount(entry.count),
            support=self._support(entry.first),
            via=via,
            lift=self._lift(entry),
            name=self._name(item),
            via_name=self._name(via),
        )

    def rule(self, entry: Entry) -> Rule:
        antecedent = self._id(entry.first)
        consequent = self._id(entry.second)
        return Rule(
            antecedent,
            consequent,
            *self._scores(entry),
            lift=self._lift(entry),
            count=self._view.amount(entry.count),
            antecedent_name=self._name(antecedent),
            consequent_name=self._name(consequent),
        )

    def recommendation(self, entry: Entry) -> Recommendation:
        item = self._id(entry.first)
        via = self._id(entry.second)
        return Recommendation(
            item,
            *self._scores(entry),
            via=via,
            source="together",
            count=self._view.amount(entry.count),
            support=self._support(entry.first),
            confidence=self._together(entry) / self._estimated_support(entry.second),
            lift=self._lift(entry),
            via_support=self._support(entry.second),
            name=self._name(item),
            via_name=self._name(via),
        )

    def best_seller(self, item_id: int) -> Recommendation:
        item = self._id(item_id)
        return Recommendation(
            item,
            score=None,
            lower=None,
            upper=None,
            via=None,
            source="popular",
            count=None,
            support=self._support(item_id),
            confidence=None,
            lift=None,
            via_support=None,
            name=self._name(item),
        )

    def known_item(self, item_id: int) -> KnownItem:
        item = self._id(item_id)
        return KnownItem(item, self._support(item_id), self._name(item))

    def _id(self, item: float) -> str:
        return self._view.names.name(int(item))

    def _name(self, item: str) -> str | None:
        return None if self._catalogue is None else self._catalogue.name_of(item)

    def _support(self, item: float) -> float:
        return self._view.amount(self._view.support.item(int(item)))

    def _estimated_support(self, item: float) -> float:
        return self._view.support.item(int(item)) + self._view.support_error.item(int(item)) / 2

    def _together(self, entry: Entry) -> float:
        return min(
            entry.together, self._estimated_support(entry.first), self._estimated_support(entry.second)
        )

    def _lift(self, entry: Entry) -> float:
        by_chance = self._estimated_support(entry.first) * self._estimated_support(entry.second)
        return self._together(entry) * self._view.counted / by_chance

    def _scores(self, entry: Entry) -> tuple[float, float | None, float | None]:
        if self._view.sampled:
            return min(entry.similarity, 1.0), None, None
        return entry.similarity, max(entry.lower - self.margin, 0.0), min(entry.upper + self.margin, 1.0)

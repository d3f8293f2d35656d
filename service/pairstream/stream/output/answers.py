"""Makes messages of one version of the results and the catalogue."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import count, islice
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.common.arrays import Flags, Longs
from pairstream.mining.items.index import NameIndex
from pairstream.mining.items.names import Names
from pairstream.mining.queries.answers import Recommendation, Recommendations
from pairstream.mining.queries.bulk import BulkRanker, Lists
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.outputs.shown_names import shown_names
from pairstream.stream.output.digests import Digests, digests_of

_versions = count()


class Answers:
    def __init__(self, view: View, catalogue: IndexedCatalogue | None, updated_at: datetime, k: int) -> None:
        self.version = next(_versions)
        self.view = view
        self.catalogue = catalogue
        self._updated_at = updated_at
        self._ranker = BulkRanker(view, catalogue, Query(k=k), "recommend")
        self._names = shown_names(catalogue, view.names)

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self.view.names)

    def find(self, keys: Names) -> Longs:
        """Each key's item, or -1 if it is not known."""
        items = self._index.find_packed(keys)
        found = np.flatnonzero(items >= 0)
        items[found[~self.view.known[items[found]]]] = -1
        return items

    def lists(self, items: Longs) -> Lists:
        return self._ranker.lists(items)

    def digests(self, lists: Lists) -> Digests:
        return digests_of(lists, self.view.names, self._names, self.view.transactions)

    def values(self, lists: Lists, wanted: Flags) -> Iterator[bytes | None]:
        """What /recommend answers for each wanted item, or None where its list is empty."""
        view = self.view
        is_wanted = wanted[lists.owners]
        columns = (lists.other, lists.score, lists.lower, lists.upper, lists.together, lists.support)
        more = (lists.confidence, lists.lift, lists.item_support)
        entries = zip(*(_chosen(column, is_wanted) for column in (*columns, *more)), strict=True)
        by_item = (lists.items, lists.sizes, lists.certified, lists.unlisted_at_most)
        for item, size, certified, unlisted in zip(*(_chosen(one, wanted) for one in by_item), strict=True):
            answer = Recommendations(
                measure="recommendation",
                min_support=view.amount(self._ranker.min_support),
                transactions=view.amount(view.transactions),
                updated_at=self._updated_at,
                stale=False,
                certified=certified,
                unlisted_at_most=unlisted,
                hint=None,
                items=self._recommendations(item, islice(entries, size)),
            )
            yield msgspec.json.encode(answer) if size else None

    def _recommendations(self, item: int, entries: Iterator[tuple[Any, ...]]) -> list[Recommendation]:
        via = self.view.names.name(item)
        via_name = self._names.value(item)
        return [
            Recommendation(
                item=self.view.names.name(other),
                score=score,
                lower=lower,
                upper=upper,
                via=via,
                source="together",
                count=together,
                support=support,
                confidence=confidence,
                lift=lift,
                via_support=via_support,
                name=self._names.value(other),
                via_name=via_name,
            )
            for other, score, lower, upper, together, support, confidence, lift, via_support in entries
        ]


def _chosen(column: NDArray[Any] | None, chosen: Flags) -> list[Any]:
    return [None] * int(chosen.sum()) if column is None else list(column[chosen].tolist())

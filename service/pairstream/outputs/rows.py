"""Every item's list as a table with a row for each entry, a chunk at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Longs
from pairstream.mining.queries.lists import BORROWED_FROM, SOURCES, BulkRanker, ListKind, Lists
from pairstream.mining.queries.query import Catalogue, Query
from pairstream.mining.queries.shelf import Shelf
from pairstream.mining.queries.view import View

_CHUNK_ROWS = 50_000
# One thread writes, and more than these would only wait for it.
_THREADS = 2
_FIGURES = {
    "score": "score",
    "lower": "lower",
    "upper": "upper",
    "count": "together",
    "support": "support",
    "item_support": "item_support",
    "confidence": "confidence",
    "lift": "lift",
}


class Texts(NamedTuple):
    """Row r has `values[codes[r]]`, so that a writer handles each distinct text once."""

    codes: Longs
    values: list[str | None]

    @staticmethod
    def of(items: Longs, text_of: Callable[[int], str | None]) -> "Texts":
        distinct, codes = np.unique(items, return_inverse=True)
        return Texts(codes, list(map(text_of, distinct.tolist())))


Cells: TypeAlias = Texts | NDArray[Any] | None
"""One column of a chunk. None is a column of numbers that are all null, and a masked number is null."""


class Chunk(NamedTuple):
    rows: int
    columns: dict[str, Cells]


class Rows:
    """In the order of the items' ids as text. There is always a chunk, if only to name the columns."""

    def __init__(
        self,
        view: View,
        catalogue: Catalogue | None,
        query: Query,
        kind: ListKind,
        names: Mapping[str, str] | None = None,
    ) -> None:
        """`names` are for the items that the catalogue doesn't name."""
        self._ranker = BulkRanker(view, catalogue, query, kind)
        self._step = max(_CHUNK_ROWS // query.k, 1)
        self._shelf = Shelf(view, catalogue, names)
        self._has_sources = catalogue is not None and kind == "recommend"
        ids = self._shelf.ids
        self._ids, self._names = (
            self._shelf.named(np.arange(ids.size)) if self._shelf.has_names else (ids.to_list(), [])
        )
        wanted = self._shelf.may_have_list if kind == "recommend" else view.known
        self._items = sorted(np.flatnonzero(wanted).tolist(), key=self._ids.__getitem__)
        self.items = len(self._items)
        self.items_done = 0
        self.lists = 0
        """How many of the items done have a list that is not empty."""
        self.uncertified = 0
        self.rows = 0

    def __iter__(self) -> Iterator[Chunk]:
        for lists in self._ranked():
            self.items_done += len(lists.items)
            self.lists += int(np.count_nonzero(lists.sizes))
            self.uncertified += int(np.count_nonzero(lists.sizes[~lists.certified]))
            self.rows += len(lists.other)
            yield Chunk(len(lists.other), self._columns(lists))

    def _ranked(self) -> Iterator[Lists]:
        """Ranking releases the interpreter's lock, so the next chunks are ranked while one is written."""
        items = np.array(self._items, np.int64)
        ahead: deque[Future[Lists]] = deque()
        with ThreadPoolExecutor(_THREADS, "ranking") as pool:
            for start in range(0, max(self.items, 1), self._step):
                ahead.append(pool.submit(self._ranker.lists, items[start : start + self._step]))
                if len(ahead) > _THREADS:
                    yield ahead.popleft().result()
            for lists in ahead:
                yield lists.result()

    def _columns(self, lists: Lists) -> dict[str, Cells]:
        owners = lists.owners
        columns: dict[str, Cells] = {
            "item": Texts.of(lists.items[owners], self._ids.__getitem__),
            "rank": lists.ranks,
            "other": Texts.of(lists.other, self._ids.__getitem__),
            **{heading: lists.shown(column) for heading, column in _FIGURES.items()},
            "certified": lists.certified[owners],
        }
        if self._shelf.has_names:
            for column, items in (("item_name", lists.items[owners]), ("other_name", lists.other)):
                columns[column] = Texts.of(items, self._names.__getitem__)
        if self._has_sources:
            columns["source"] = Texts(lists.source, list(SOURCES))
            columns["borrowed_from"] = Texts(lists.source, list(BORROWED_FROM))
        return columns

"""Keeps the ids in the order of their first arrival, so that --max-ids can forget the oldest."""

from datetime import UTC, datetime

import msgspec

from pairstream.common.arrays import Longs, Tree
from pairstream.orders.records import FIRST_REAL_TIME, PAGE, Records, Store
from pairstream.reading.outcomes import NO_TIME


class Page(msgspec.Struct, array_like=True):
    """The ids that were new in one batch, and that batch's earliest time."""

    time: int
    keys: list[bytes]


class IdQueue:
    """The queue is kept without a limit too, because one may be given at any restart."""

    def __init__(self, store: Store, max_ids: int | None) -> None:
        self.held = 0
        self.forgotten = 0
        self._store = store
        self._max_ids = max_ids
        self._first_page = 0
        self._next_page = 0
        self._first_time = NO_TIME

    @property
    def since(self) -> datetime | None:
        return None if self._first_time == NO_TIME else datetime.fromtimestamp(self._first_time / 1000, UTC)

    def add(self, keys: list[bytes], times: Longs) -> None:
        """Take new ids, and then forget those that are too many."""
        if keys:
            known = times[times >= FIRST_REAL_TIME]
            page = Page(int(known.min()) if len(known) else NO_TIME, keys)
            self._first_time = self._first_time if self.held else page.time
            self._store.put([page_key(self._next_page)], [msgspec.msgpack.encode(page)], [None])
            self._next_page += 1
            self.held += len(keys)
        while self._max_ids is not None and self.held > self._max_ids:
            self._forget(self.held - self._max_ids)

    def state(self) -> Tree:
        pages = [self._first_page, self._next_page]
        return {"held": self.held, "forgotten": self.forgotten, "pages": pages, "since": self._first_time}

    def restore(self, state: Tree) -> None:
        self.held = int(state["held"])
        self.forgotten = int(state["forgotten"])
        self._first_page, self._next_page = map(int, state["pages"])
        self._first_time = int(state["since"])

    def _forget(self, excess: int) -> None:
        """Up to the end of the first page."""
        pages = Records(self._store, Page)
        page = pages[page_key(self._first_page)]
        assert page is not None
        keys = page.keys[:excess]
        self._store.put(keys, [None] * len(keys), self._store.get(keys))
        self.held -= len(keys)
        self.forgotten += len(keys)
        del page.keys[:excess]
        if not page.keys:
            pages[page_key(self._first_page)] = None
            self._first_page += 1
            following = pages[page_key(self._first_page)]
            self._first_time = NO_TIME if following is None else following.time
        pages.save()


def page_key(number: int) -> bytes:
    return PAGE + number.to_bytes(8)

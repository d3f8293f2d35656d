"""Compares the answers with what has been sent, and sends the difference. It knows nothing of Kafka."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.common.clock import REAL_CLOCK, Clock
from pairstream.stream.output.answers import NO_LIST, UNKNOWN, Answers, header_value
from pairstream.stream.output.sent import SentKeys

_STEP_ITEMS = 1000


class Update(NamedTuple):
    """A value of None is a tombstone."""

    key: bytes
    value: bytes | None
    digest: bytes = header_value(NO_LIST, NO_LIST)


Send: TypeAlias = Callable[[Iterable[Update]], set[bytes]]
"""Returns the keys that could not be delivered."""


class Updater:
    """A sweep goes through all the items in steps, and sends each list whose entries have changed.

    Lists in which only figures have changed are marked, and sent by `refresh`, so they never delay the
    others. The answers may change between two steps. Another sweep is then needed, for ids may have shifted.
    """

    def __init__(self, sent: SentKeys, send: Send, refresh_seconds: float, clock: Clock = REAL_CLOCK) -> None:
        self._clock = clock
        self._sent = sent
        self._send = send
        self._refresh_seconds = refresh_seconds
        self._next_item = 0
        self._version: int | None = None
        """Of the answers behind all of the present sweep, or of the last. None if it must be repeated."""

    @property
    def is_sweeping(self) -> bool:
        return self._next_item > 0

    def has_swept(self, answers: Answers) -> bool:
        return not self.is_sweeping and self._version == answers.version

    def sweep_on(self, answers: Answers) -> None:
        """Take one step, and begin a sweep if none is under way."""
        if not self.is_sweeping:
            self._version = answers.version
        elif self._version != answers.version:
            self._version = None
        known = answers.shelf.may_have_list
        stop = self._next_item + _STEP_ITEMS
        self._compare(answers, self._next_item + np.flatnonzero(known[self._next_item : stop]), False)
        self._next_item = stop if stop < len(known) else 0

    def remove_unknown(self, answers: Answers, most: int) -> bool:
        """Send tombstones for keys that are no longer items. Return whether none is left to send."""
        sent = self._sent
        sent.tidy()
        gone = np.flatnonzero(sent.has_list & (answers.find(sent.keys) < 0))
        failed = self._send(Update(sent.key(row), None) for row in gone[:most].tolist())
        removed = [row for row in gone[:most].tolist() if sent.key(row) not in failed]
        sent.rows[removed] = (NO_LIST, NO_LIST, 0.0, False)
        return len(removed) == len(gone)

    def refresh(self, answers: Answers, most: int) -> int:
        """Send lists whose figures are old and due, the oldest first. Return how many were looked at."""
        rows = self._sent.rows
        due = np.flatnonzero(rows["is_outdated"])
        due = due[rows["sent_at"][due] <= self._clock.monotonic() - self._refresh_seconds]
        if len(due) > most:
            due = due[np.argpartition(rows["sent_at"][due], most)[:most]]
        if len(due):
            rows["is_outdated"][due] = False
            items = answers.find(self._sent.chosen_keys(due))
            self._compare(answers, items[items >= 0], True)
        return len(due)

    def _compare(self, answers: Answers, items: Longs, with_figures: bool) -> None:
        lists = answers.lists(items)
        digests = answers.digests(lists)
        places = self._sent.rows_for(answers.shelf.ids, items)
        rows = self._sent.rows
        is_outdated = rows["figures"][places] != digests.figures
        wanted = (rows["entries"][places] != digests.entries) | (is_outdated & with_figures)
        rows["is_outdated"][places] = is_outdated & ~wanted
        places = places[wanted]
        keys = list(map(self._sent.key, places.tolist()))
        headers = map(header_value, digests.entries[wanted].tolist(), digests.figures[wanted].tolist())
        failed = self._send(map(Update, keys, answers.values(lists, wanted), headers))
        rows["entries"][places] = digests.entries[wanted]
        rows["figures"][places] = digests.figures[wanted]
        rows["sent_at"][places] = self._clock.monotonic()
        if failed:
            # A message that failed may still have arrived.
            rows["entries"][places[[key in failed for key in keys]]] = UNKNOWN
            self._version = None

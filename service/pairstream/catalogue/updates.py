"""Holds the rows that have come from a topic until it is time to store them."""

import time
from pathlib import Path

from pairstream.catalogue.store import StoreWriter, TopicPosition
from pairstream.catalogue.table import Table
from pairstream.state.container import DamagedError

_RETRY_SECONDS = 2.0
# A topic that is not compacted may repeat each item many times.
_MERGE_AFTER_ROWS = 1_500_000


class Updates:
    def __init__(self, state_dir: Path) -> None:
        self._store = StoreWriter(state_dir)
        self.stored_position = self._store.position
        self.attributes = set(self._store.attributes)
        self.is_rebuilding = False
        """The topic is being read from its start, and what is stored stays in force until that is done."""
        self.problem: str | None = None
        self._pending: list[Table] = []
        self._due_at = 0.0
        self._is_damaged = False

    def is_lost(self) -> bool:
        """Whether the stored rows are gone, so that the topic must be read again."""
        return not self.is_rebuilding and (self._is_damaged or not self._store.is_intact())

    def start_again(self) -> None:
        self.is_rebuilding = True
        self.attributes = set()
        self._pending = []
        self._is_damaged = False

    def add(self, rows: Table) -> None:
        self._pending.append(rows)
        if sum(table.size for table in self._pending[1:]) > max(self._pending[0].size, _MERGE_AFTER_ROWS):
            self._pending = [Table.merged(self._pending)]

    def save_if_due(self, position: TopicPosition, *, is_at_end: bool) -> None:
        started = time.monotonic()
        # So a topic that was created again doesn't unhide everything while it is still empty.
        if not self._pending or started < self._due_at or (self.is_rebuilding and not is_at_end):
            return
        position = position._replace(offsets=dict(position.offsets))
        try:
            (self._store.replace if self.is_rebuilding else self._store.append)(self._pending, position)
            self._pending = []
            self.is_rebuilding = False
            self._store.compact_if_due()
        except DamagedError:
            self._is_damaged = True
        except OSError as error:
            self.problem = f"Can't save the catalogue's changes in the state folder: {error.strerror}"
            self._due_at = started + _RETRY_SECONDS
        else:
            self.problem = None
            # While a whole catalogue is sent again, at most half of the time goes to rewriting it.
            self._due_at = 2 * time.monotonic() - started

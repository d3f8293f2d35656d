"""Carries a topic's catalogue from the consumer to the sidecar, and across restarts, in one file.

The file is a run of containers: every row, and then batches of changes. A change is appended. When changes
have piled up, a new file with one container replaces the old. Each container has the offsets that it reaches.
"""

import contextlib
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pairstream.catalogue.indexed import IndexedCatalogue, IndexedTable
from pairstream.catalogue.table import REMOVED, attributes_of, merged, restored, state_of
from pairstream.common.arrays import Tree
from pairstream.common.clock import Clock
from pairstream.errors import PairstreamError
from pairstream.state.container import MALFORMED, Buffer, DamagedError, encode, version_of
from pairstream.state.files import map_file
from pairstream.state.log import append_entries, read_entries
from pairstream.state.migrations import migrated
from pairstream.state.replacing import atomic_write

# The sidecar merges all changes again for each new one, and reads every batch when it starts.
MOST_CHANGED_ROWS = 50_000
_MOST_BATCHES = 2000
# A topic that is not compacted may repeat each item many times.
_MERGE_AFTER_ROWS = 1_500_000
_RETRY_SECONDS = 2.0


class TopicPosition(NamedTuple):
    topic: str
    topic_id: str | None
    offsets: dict[int, int]
    """The next one to read, by partition."""


class _Batch(NamedTuple):
    table: pa.Table
    position: TopicPosition

    def state(self) -> Tree:
        topic, topic_id, offsets = self.position
        return {
            "topic": topic,
            "topic_id": topic_id,
            "offsets": [*offsets.items()],
            "rows": state_of(self.table),
        }


def store_path(state_dir: Path) -> Path:
    return state_dir / "topic-catalogue"


class StoreWriter:
    """Holds the rows that have come from a topic until it is time to store them."""

    def __init__(self, state_dir: Path, clock: Clock) -> None:
        self.is_rebuilding = False
        """The topic is being read from its start, and what is stored stays in force until that is done."""
        self.problem: str | None = None
        self._path = store_path(state_dir)
        self._clock = clock
        self._pending: list[pa.Table] = []
        self._due_at = 0.0
        self._is_damaged = False
        self._size = 0
        batches: list[_Batch] = []
        with contextlib.suppress(OSError, PairstreamError):
            batches, self._size = _whole_batches(map_file(self._path))
        self.stored_position = batches[-1].position if batches else None
        """How far the file had come at the start, or None if there was no good file."""
        self.attributes = set(attributes_of(batch.table for batch in batches))
        self._changes = [len(batch.table) for batch in batches[1:]]

    def is_lost(self) -> bool:
        """Whether the stored rows are damaged, cut or deleted, so that the topic must be read again."""
        try:
            is_intact = self._path.stat().st_size >= self._size and not self._is_damaged
        except FileNotFoundError:
            is_intact = False
        return not (is_intact or self.is_rebuilding)

    def start_again(self) -> None:
        self.is_rebuilding = True
        self.attributes = set()
        self._pending = []
        self._is_damaged = False

    def add(self, rows: pa.Table) -> None:
        self._pending.append(rows)
        if sum(map(len, self._pending[1:])) > max(len(self._pending[0]), _MERGE_AFTER_ROWS):
            self._pending = [merged(self._pending)]

    def save_if_due(self, position: TopicPosition, *, is_at_end: bool) -> None:
        """A failure is noted in `problem`, and leaves what was written before readable."""
        started = self._clock.monotonic()
        # So a topic that was created again doesn't unhide everything while it is still empty.
        if not self._pending or started < self._due_at or (self.is_rebuilding and not is_at_end):
            return
        try:
            (self._replace if self.is_rebuilding else self._append)(_Batch(merged(self._pending), position))
            self._pending = []
            self.is_rebuilding = False
            if sum(self._changes) > MOST_CHANGED_ROWS or len(self._changes) >= _MOST_BATCHES:
                self._compact()
        except OSError as error:
            self.problem = f"Can't save the catalogue's changes in the state folder: {error.strerror}"
            self._due_at = started + _RETRY_SECONDS
        else:
            self.problem = None
            # While a whole catalogue is sent again, at most half of the time goes to rewriting it.
            self._due_at = 2 * self._clock.monotonic() - started

    def _replace(self, batch: _Batch) -> None:
        rows = batch.table.filter(pc.invert(batch.table[REMOVED]))
        with atomic_write(self._path, f"{self._path.name}.new") as file:
            file.writelines(encode(batch._replace(table=rows).state()))
            size = file.tell()
        self._size = size
        self._changes = []

    def _append(self, batch: _Batch) -> None:
        self._size = append_entries(self._path, self._size, [batch.state()])
        self._changes.append(len(batch.table))

    def _compact(self) -> None:
        batches, size = _whole_batches(map_file(self._path))
        self._is_damaged = size < self._size
        if not self._is_damaged:
            self._replace(_Batch(merged([batch.table for batch in batches]), batches[-1].position))


class StoreReader:
    def __init__(self, state_dir: Path) -> None:
        self.catalogue: IndexedCatalogue | None = None
        self.problem: str | None = None
        self.source = ""
        self._path = store_path(state_dir)
        self._inode: int | None = None
        self._mapped: Buffer = b""
        """Held, because that keeps the file's inode from being used again."""
        self._size = 0
        self._changes = merged([])

    def refresh(self) -> None:
        try:
            status = self._path.stat()
            if status.st_ino != self._inode or status.st_size > self._size:
                self._read(status.st_ino)
            self.problem = None
        except FileNotFoundError:
            self.problem = None
        except (OSError, PairstreamError) as error:
            cause = error.strerror if isinstance(error, OSError) else f"it is {error}"
            self.problem = f"Can't read {self._path}: {cause}. Delete it, and the consumer rereads the topic"

    def _read(self, inode: int) -> None:
        data = map_file(self._path)
        if self._path.stat().st_ino != inode:
            return
        if inode == self._inode and self.catalogue is not None:
            batches, size = _whole_batches(memoryview(data)[self._size :])
            if batches:
                self._apply(self.catalogue.base, [self._changes, *(batch.table for batch in batches)])
                self._size += size
            return
        batches, size = _whole_batches(data)
        if not batches:
            raise DamagedError("damaged")
        # A migration may have given two rows one id.
        self._apply(IndexedTable(merged([batches[0].table])), [batch.table for batch in batches[1:]])
        self.source = batches[0].position.topic
        self._inode, self._mapped, self._size = inode, data, size

    def _apply(self, base: IndexedTable, changes: list[pa.Table]) -> None:
        self._changes = merged(changes)
        self.catalogue = IndexedCatalogue(base, self._changes)


def _whole_batches(data: Buffer) -> tuple[list[_Batch], int]:
    """The batches before the first that is unfinished or damaged, and their size."""
    batches = []
    size = 0
    with contextlib.suppress(DamagedError, *MALFORMED):
        for entry, entry_size in read_entries(data):
            tree = migrated(entry, version_of(memoryview(data)[size:]))
            position = TopicPosition(tree["topic"], tree["topic_id"], dict(tree["offsets"]))
            batches.append(_Batch(restored(tree["rows"]), position))
            size += entry_size
    return batches, size

"""Carries a topic's catalogue from the consumer to the sidecar, and across restarts, in one file.

The file is a run of containers: every row, and then batches of changes. A change is appended. When changes
have piled up, a new file with one container replaces the old. Each container has the offsets that it reaches.
"""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

from pairstream.catalogue.indexed import IndexedCatalogue, IndexedTable
from pairstream.catalogue.table import Table
from pairstream.errors import PairstreamError
from pairstream.state.container import MALFORMED, Buffer, DamagedError, decode, encode, encoded_size
from pairstream.state.files import map_file

# The sidecar merges all changes again for each new one, and reads every batch when it starts.
MOST_CHANGED_ROWS = 50_000
_MOST_BATCHES = 2000


class TopicPosition(NamedTuple):
    topic: str
    topic_id: str | None
    offsets: dict[int, int]
    """The next one to read, by partition."""


class _Batch(NamedTuple):
    table: Table
    position: TopicPosition


def store_path(state_dir: Path) -> Path:
    return state_dir / "topic-catalogue"


class StoreWriter:
    """Its methods raise OSError if they fail, and leave what was written before readable."""

    def __init__(self, state_dir: Path) -> None:
        self.position: TopicPosition | None = None
        """How far the file has come, or None if there is no good file."""
        self.attributes: set[str] = set()
        self._path = store_path(state_dir)
        self._size = self._batches = self._changed_rows = 0
        with contextlib.suppress(OSError, PairstreamError):
            batches, self._size = _whole_batches(map_file(self._path), copy=False)
            for batch in batches:
                self._note(batch)

    def replace(self, tables: Sequence[Table], position: TopicPosition) -> None:
        merged = Table.merged(tables)
        batch = _Batch(merged.select(~merged.removed), position)
        unfinished = self._path.with_suffix(".new")
        try:
            with unfinished.open("wb") as file:
                size = _write(file, batch)
                os.fsync(file.fileno())
            unfinished.replace(self._path)
        except OSError:
            with contextlib.suppress(OSError):
                unfinished.unlink()
            raise
        self._size = size
        self._batches = self._changed_rows = 0
        self.attributes = set()
        self._note(batch)

    def append(self, tables: Sequence[Table], position: TopicPosition) -> None:
        batch = _Batch(Table.merged(tables), position)
        with self._path.open("r+b") as file:
            # Drops what a crash or a full disk has left of a batch.
            file.truncate(self._size)
            file.seek(self._size)
            self._size = _write(file, batch)
        self._note(batch)

    def compact_if_due(self) -> None:
        if self.position and (self._changed_rows > MOST_CHANGED_ROWS or self._batches > _MOST_BATCHES):
            batches, size = _whole_batches(map_file(self._path), copy=False)
            if size < self._size:
                raise DamagedError("damaged")
            self.replace([batch.table for batch in batches], batches[-1].position)

    def is_intact(self) -> bool:
        """False if something else has deleted the file, or cut it."""
        try:
            return self._path.stat().st_size >= self._size
        except FileNotFoundError:
            return False

    def _note(self, batch: _Batch) -> None:
        self._changed_rows += batch.table.size if self._batches else 0
        self._batches += 1
        self.attributes.update(batch.table.columns)
        self.position = batch.position


class StoreReader:
    def __init__(self, state_dir: Path) -> None:
        self.catalogue: IndexedCatalogue | None = None
        self.problem: str | None = None
        self.source = ""
        self._path = store_path(state_dir)
        self._inode: int | None = None
        self._size = 0
        self._changes = Table.empty()

    def refresh(self) -> None:
        try:
            status = self._path.stat()
            # The catalogue maps the file, which keeps its inode from being used again.
            if status.st_ino != self._inode or self.catalogue is None:
                self._read_all(status.st_ino)
            elif status.st_size > self._size:
                self._read_changes(self.catalogue.base)
            self.problem = None
        except FileNotFoundError:
            self.problem = None
        except (OSError, PairstreamError) as error:
            cause = error.strerror if isinstance(error, OSError) else f"it is {error}"
            self.problem = f"Can't read {self._path}: {cause}. Delete it, and the consumer rereads the topic"

    def _read_all(self, inode: int) -> None:
        batches, size = _whole_batches(map_file(self._path), copy=False)
        if not batches:
            raise DamagedError("damaged")
        if self._path.stat().st_ino == inode:
            self._changes = Table.merged([batch.table for batch in batches[1:]])
            self.catalogue = IndexedCatalogue(IndexedTable(batches[0].table), self._changes)
            self.source = batches[0].position.topic
            self._inode = inode
            self._size = size

    def _read_changes(self, base: IndexedTable) -> None:
        with self._path.open("rb") as file:
            if os.fstat(file.fileno()).st_ino != self._inode:
                return
            file.seek(self._size)
            added = file.read()
        batches, size = _whole_batches(added, copy=True)
        if batches:
            self._changes = Table.merged([self._changes, *(batch.table for batch in batches)])
            self.catalogue = IndexedCatalogue(base, self._changes)
            self._size += size


def _write(file: IO[bytes], batch: _Batch) -> int:
    topic, topic_id, offsets = batch.position
    tree = {"topic": topic, "topic_id": topic_id, "offsets": [*offsets.items()], "rows": batch.table.state()}
    file.writelines(encode(tree))
    file.flush()
    return file.tell()


def _whole_batches(data: Buffer, *, copy: bool) -> tuple[list[_Batch], int]:
    """The batches before the first that is unfinished or damaged, and their size."""
    batches = []
    size = 0
    with contextlib.suppress(DamagedError, *MALFORMED):
        while size < len(data):
            rest = memoryview(data)[size:]
            tree = decode(rest, copy=copy)
            position = TopicPosition(tree["topic"], tree["topic_id"], dict(tree["offsets"]))
            batches.append(_Batch(Table.restored(tree["rows"]), position))
            size += encoded_size(rest)
    return batches, size

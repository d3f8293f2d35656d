"""The remembered orders of a state folder: a journal that checkpoints point into, and a database of it.

A change waits in memory, then goes to the journal, and then to the database. At a start the database is
brought to the checkpoint's position, forwards or back, or is built anew. So it always agrees with the counts.
Nothing is opened or written until an order is remembered.
"""

import contextlib
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from operator import ne
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.state import journal
from pairstream.state.container import DamagedError
from pairstream.state.journal import Change, Entry, Journal, Position

if TYPE_CHECKING:
    from pairstream.state.order_index import OrderIndex

log = logging.getLogger(__name__)

# More at once would outgrow the processor's cache.
_WRITE_AT_CHANGES = 8000
_WRITE_AT_BYTES = 4 << 20
# While the disk refuses, this many times as much may wait.
_PATIENCE = 16
# Taking this many changes back, after a crash, takes a few seconds.
_MOST_UNSAVED = 2_000_000
# A journal that is this many times its live values, or has a file this old, is copied forward.
_MOST_WASTE = 2
_REWRITE_SECONDS = 7 * 86400
_BYTES_PER_KEY = 24
# Two chains of checkpoints are kept, and a backup may be copying a third.
_CHAINS_KEPT = 3
# It is deleted at will, so its name must be one that no user would choose.
DATABASE = "orders.rocksdb"
# While this file is there, the orders are those of a first start that has saved no checkpoint yet.
_FIRST_START = "orders.first-start"
# The position of a database that is being built.
_NOWHERE = Position(segment=0)


class StoreUnavailableError(PairstreamError):
    """The disk refuses more orders for now. Nothing is lost: wait, and try again."""


class _Saved(msgspec.Struct):
    """What a checkpoint holds of the store."""

    end: Position = Position()
    first: tuple[int, int] = (1, 0)
    """The segment and offset before which no value is live."""
    segment_times: list[float] = []
    """When each segment from the first on was begun."""
    needed_from: list[int] = []
    """The first segment of each recent whole checkpoint."""
    journal_bytes: int = 0
    live_bytes: int = 0
    replaced_in: int = 0
    """The last segment in which a value was replaced."""


class OrderStore:
    """Only the holder of the folder's lock may use this. Call `restore` or `clear` first."""

    def __init__(self, folder: Path, now: Callable[[], float]) -> None:
        self._journal = Journal(folder)
        self._now = now
        self._saved = _Saved()
        self._index: OrderIndex | None = None
        self._values: dict[bytes, bytes | None] = {}
        self._replaced: dict[bytes, bytes | None] = {}
        self._waiting_bytes = 0
        self._unsaved = 0
        self._has_checkpoint = False

    @property
    def needs_checkpoint(self) -> bool:
        return self._unsaved > _MOST_UNSAVED

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        values: list[bytes | None] = [None] * len(keys)
        if keys and self._saved.end.offset:
            values = self._stored(keys)
        if self._values.keys().isdisjoint(keys):
            return values
        return list(map(self._values.get, keys, values))

    def put(self, keys: list[bytes], values: list[bytes | None], replaced: list[bytes | None]) -> None:
        """`replaced` is what `get` gave."""
        self._values.update(zip(keys, values, strict=True))
        list(map(self._replaced.setdefault, keys, replaced))
        self._waiting_bytes += sum(map(len, filter(None, values)))

    def make_room(self) -> None:
        """Call it between batches. Raises StoreUnavailableError if no more may be put for now."""
        share = max(len(self._values) / _WRITE_AT_CHANGES, self._waiting_bytes / _WRITE_AT_BYTES)
        try:
            if share >= 1:
                self._write_waiting()
            if self._is_wasteful():
                self._copy_forward()
            if self._saved.end.offset:
                self._opened_index()
        except OSError as error:
            if share >= _PATIENCE or (self._index is None and self._saved.end.offset):
                raise StoreUnavailableError(
                    f"Can't store orders in {self._journal.folder}: {error.strerror}"
                ) from None

    def state(self) -> Tree:
        """Put every change on the disk, and say where. Raises OSError."""
        self._write_waiting()
        self._journal.sync(self._saved.end)
        if self._saved.end.offset:
            self._check_sizes()
        state: Tree = msgspec.to_builtins(self._saved)
        return state

    def note_checkpoint(self, is_whole: bool) -> None:
        """Delete the files that no checkpoint needs any more."""
        self._note_has_checkpoint()
        self._unsaved = 0
        if is_whole and self._saved.end.offset:
            recent = self._saved.needed_from = [*self._saved.needed_from, self._saved.first[0]][
                -_CHAINS_KEPT:
            ]
            for segment in self._journal.segments():
                if len(recent) == _CHAINS_KEPT and segment < recent[0]:
                    with contextlib.suppress(OSError):
                        self._journal.path(segment).unlink()

    def restore(self, state: Tree) -> None:
        """Go on from a checkpoint. Raises DamagedError, and changes nothing, if the journal isn't whole."""
        saved = msgspec.convert(state, _Saved)
        try:
            for _ in self._journal.entries_until(saved.first[0], saved.end):
                pass
        except DamagedError as error:
            raise DamagedError(f"without its orders: {error}") from None
        self._become(saved)
        self._note_has_checkpoint()

    def clear(self, has_checkpoint: bool) -> None:
        """Start with no orders. Raises if those that are there have lost their checkpoints."""
        has_orders = self._journal.segments() or self._index_folder.exists()
        if has_orders and not has_checkpoint and not self._first_start.exists():
            raise PairstreamError(
                f"{self._journal.folder} has orders, but its checkpoints are missing. Restore them from "
                "a backup, or move the folder away to count again from what the topic still holds"
            )
        self._become(_Saved())
        self._has_checkpoint = has_checkpoint

    def load(self, entries: Iterable[list[Change]]) -> None:
        """Put in the orders of a history, or of an earlier format. Raises StoreUnavailableError."""
        for changes in entries:
            keys = [key for key, _, _ in changes]
            self.put(keys, [value for _, value, _ in changes], self.get(keys))
            self.make_room()

    def close(self) -> None:
        if self._index is not None:
            self._index.close()
            self._index = None

    def _note_has_checkpoint(self) -> None:
        self._has_checkpoint = True
        with contextlib.suppress(OSError):
            self._first_start.unlink()

    def _become(self, saved: _Saved) -> None:
        self.close()
        self._saved = saved
        self._values, self._replaced, self._waiting_bytes = {}, {}, 0
        try:
            if saved.end.offset:
                self._opened_index()
            else:
                self._destroy_index()
                self._journal.cut(saved.end)
        except OSError as error:
            log.warning("Can't open the orders in %s yet: %s", self._journal.folder, error.strerror)

    @property
    def _index_folder(self) -> Path:
        return self._journal.folder / DATABASE

    @property
    def _first_start(self) -> Path:
        return self._journal.folder / _FIRST_START

    def _stored(self, keys: list[bytes]) -> list[bytes | None]:
        try:
            return self._opened_index().get(keys)
        except OSError as error:
            self._destroy_index()
            raise PairstreamError(
                f"the database {self._index_folder} can't be read: {error.strerror}. Check the disk, and "
                "start again, which builds it anew"
            ) from None

    def _opened_index(self) -> "OrderIndex":
        # RocksDB takes memory, which those who remember no orders are spared.
        from pairstream.state.order_index import DamagedIndexError

        if self._index is None:
            try:
                self._index = self._index_at_end()
            except DamagedIndexError as error:
                log.warning("Building %s anew from the journal: %s", self._index_folder, error.strerror)
                self._destroy_index()
                self._index = self._index_at_end()
        return self._index

    def _index_at_end(self) -> "OrderIndex":
        from pairstream.state.order_index import DamagedIndexError, OrderIndex

        first, end = self._saved.first[0], self._saved.end
        index = OrderIndex(self._index_folder, _REWRITE_SECONDS)
        try:
            at = index.position
            if at == Position():
                # Until the end it lacks values that were copied forward, so it fits no earlier place.
                for entry in self._journal.entries_until(first, end):
                    index.write(_new_values(entry), end if entry.end == end else _NOWHERE)
            elif at == _NOWHERE:
                raise DamagedError("it was left half built")
            elif at[:2] < end[:2]:
                for entry in self._between(at, end):
                    index.write(_new_values(entry), entry.end)
            elif at != end:
                places = [(entry.start, entry.end) for entry in self._between(end, at)]
                earlier = [end, *(entry_end for _, entry_end in places[:-1])]
                for (start, _), before in zip(places[::-1], earlier[::-1], strict=True):
                    changes = next(self._journal.entries(*start[:2])).changes
                    index.write({key: old for key, _, old in changes if not isinstance(old, bool)}, before)
            # Before the entries that took it back are cut, and so that no later start repeats the work.
            index.flush()
            self._journal.cut(end)
        except BaseException as error:
            index.close()
            if isinstance(error, DamagedError):
                raise DamagedIndexError(0, str(error)) from None
            raise
        return index

    def _between(self, start: Position, end: Position) -> Iterator[Entry]:
        checksum = start.checksum
        for entry in self._journal.entries(*start[:2]):
            if entry.start.checksum != checksum:
                break
            yield entry
            if entry.end == end:
                return
            checksum = entry.end.checksum
        raise DamagedError("it doesn't fit the checkpoint")

    def _destroy_index(self) -> None:
        self.close()
        shutil.rmtree(self._index_folder, ignore_errors=True)

    def _write_waiting(self) -> None:
        values, replaced = self._values, self._replaced
        changes: Iterable[Change] = zip(values, values.values(), replaced.values(), strict=True)
        changes = list(compress(changes, map(ne, values.values(), replaced.values())))
        if changes:
            end = self._append(changes)
            self._saved.live_bytes += _size(values) - _size(replaced)
            if any(replaced.values()):
                self._saved.replaced_in = end.segment
            self._apply(values if len(changes) == len(values) else {key: new for key, new, _ in changes}, end)
        self._values, self._replaced, self._waiting_bytes = {}, {}, 0

    def _append(self, changes: list[Change]) -> Position:
        saved = self._saved
        if saved.end.offset:
            # After a crash, it must first be taken back by the entries that this would overwrite.
            self._opened_index()
        elif not self._has_checkpoint:
            self._first_start.touch()
        is_old = bool(saved.segment_times) and self._is_due(saved.segment_times[-1], saved.end.segment)
        starts_segment = saved.end.offset >= journal.SEGMENT_BYTES or is_old
        end = self._journal.append(saved.end, journal.entry_of(changes), starts_segment)
        if starts_segment or not saved.end.offset:
            saved.segment_times.append(self._now())
        saved.journal_bytes += end.offset - (0 if starts_segment else saved.end.offset)
        saved.end = end
        self._unsaved += len(changes)
        return end

    def _apply(self, values: dict[bytes, bytes | None], end: Position) -> None:
        """If that fails, the database catches up from the journal when it is opened again."""
        if self._index is not None:
            try:
                self._index.write(values, end)
            except OSError as error:
                log.warning("Can't write to %s: %s", self._index_folder, error.strerror)
                self.close()

    def _is_wasteful(self) -> bool:
        saved = self._saved
        if not saved.segment_times:
            return False
        is_large = saved.journal_bytes > _MOST_WASTE * saved.live_bytes + 2 * journal.SEGMENT_BYTES
        return is_large or self._is_due(saved.segment_times[0], saved.first[0])

    def _is_due(self, begun_at: float, segment: int) -> bool:
        """Whether an old segment may hold a replaced value, such as a cancelled order's items."""
        return self._now() - begun_at > _REWRITE_SECONDS and self._saved.replaced_in >= segment

    def _copy_forward(self) -> None:
        """Move the oldest live values to the journal's end, a few at a time, so that their file can go."""
        self._write_waiting()
        saved = self._saved
        segment, offset = saved.first
        if segment == saved.end.segment:
            self._apply({}, self._append([]))
        live: list[Change] = []
        read = 0
        try:
            for entry in self._journal.entries(segment, offset):
                if entry.start.segment > segment or read > _WRITE_AT_BYTES:
                    break
                changes = entry.changes
                current = self._opened_index().get([key for key, _, _ in changes])
                live += [
                    (key, new, True)
                    for (key, new, _), now in zip(changes, current, strict=True)
                    if new and new == now
                ]
                read += entry.end.offset - entry.start.offset
        except DamagedError as error:
            raise PairstreamError(f"in {self._journal.folder}, {error}. Restore it from a backup") from None
        if live:
            self._apply({}, self._append(live))
        saved.journal_bytes -= read
        saved.first = entry.start[:2]
        del saved.segment_times[: entry.start.segment - segment]

    def _check_sizes(self) -> None:
        """Something else, such as a cleaner of old files, may have taken what the checkpoint would need."""
        segment, offset = self._saved.first
        try:
            sizes = [
                self._journal.path(one).stat().st_size for one in range(segment, self._saved.end.segment + 1)
            ]
        except FileNotFoundError as error:
            raise OSError(error.errno, f"{Path(error.filename).name} has been deleted") from None
        if sum(sizes) - offset < self._saved.journal_bytes:
            raise OSError(0, "a file of orders has been cut short")


def stored_changes(folder: Path, state: Tree) -> Iterator[list[Change]]:
    """All that a checkpoint in this folder remembers, in order. Raises DamagedError."""
    saved = msgspec.convert(state, _Saved)
    return (entry.changes for entry in Journal(folder).entries_until(saved.first[0], saved.end))


def _new_values(entry: Entry) -> dict[bytes, bytes | None]:
    return {key: new for key, new, _ in entry.changes}


def _size(values: dict[bytes, bytes | None]) -> int:
    present = list(filter(None, values.values()))
    return sum(map(len, present)) + len(present) * _BYTES_PER_KEY

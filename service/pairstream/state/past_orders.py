"""The orders and customers that a history remembers, and how they follow the counts in a saved miner.

Each batch of changes is a container that names the checksum of the one before, and the last says that it is
the last. So they are written and read in fixed memory, and a file that is cut anywhere is known to be.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from pairstream.common.arrays import Tree
from pairstream.state.container import MALFORMED, DamagedError, decode_next, encode
from pairstream.state.journal import Change, changes_in, entry_of
from pairstream.state.order_store import stored_changes


class PastOrders(NamedTuple):
    memory: Tree
    """For `MessageReader.adopt`."""
    max_repeats: int | None
    """If it knows customers."""
    changes: Iterable[list[Change]]
    """For `OrderStore.load`. They can be read more than once, and that may raise DamagedError."""
    is_complete: bool
    """Whether it has the ids of all the orders that were counted."""

    def described(self) -> Tree:
        return {"memory": self.memory, "max_repeats": self.max_repeats, "is_complete": self.is_complete}

    def encoded(self, follows: int) -> Iterator[bytes | memoryview]:
        """`follows` is the checksum of the counts."""
        for changes in self.changes:
            # Only a store that may be taken back needs the values that were replaced.
            entry = entry_of([(key, value, None) for key, value, _ in changes])
            *pieces, checksum = encode(entry | {"follows": follows})
            yield from (*pieces, checksum)
            follows = int.from_bytes(checksum, "little")
        yield from encode({"kind": "end", "follows": follows})


class InFolder:
    """The changes that a state folder's journal holds up to a position, and then any others."""

    def __init__(
        self, folder: Path, store: Tree, others: Callable[[], Iterable[list[Change]]] = tuple
    ) -> None:
        self._folder = folder.absolute()
        self._store = store
        self._others = others

    def __iter__(self) -> Iterator[list[Change]]:
        yield from stored_changes(self._folder, self._store)
        yield from self._others()


class InFile:
    """The changes from an offset to a file's end. It keeps the file open, so its path may be replaced."""

    def __init__(self, file: IO[bytes], offset: int, follows: int) -> None:
        """Takes the file over. Raises DamagedError unless all are whole."""
        weakref.finalize(self, file.close)
        self._file = file
        self._offset = offset
        self._follows = follows
        for _ in self._entries():
            pass

    def __iter__(self) -> Iterator[list[Change]]:
        try:
            yield from map(changes_in, self._entries())
        except MALFORMED as error:
            raise DamagedError(f"malformed: {error}") from None

    def _entries(self) -> Iterator[Tree]:
        offset, follows = self._offset, self._follows
        while True:
            self._file.seek(offset)
            try:
                entry = decode_next(self._file)
            except DamagedError as error:
                raise DamagedError(f"damaged among its orders' ids, where a part is {error}") from None
            if entry is None:
                raise DamagedError("cut short: the end of its orders' ids is missing")
            if entry.tree.get("follows") != follows:
                raise DamagedError("damaged: its orders' ids don't belong to its counts")
            if entry.tree["kind"] == "end":
                break
            yield entry.tree
            offset += entry.size
            follows = entry.checksum
        if self._file.read(1):
            raise DamagedError("damaged: more bytes follow its end")

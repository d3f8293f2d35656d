"""Every change to the remembered orders, in files `orders-N.bin` that only grow.

A checkpoint names a position in them, and all before it was on disk first. So a copy of the folder that
is taken at any moment holds all that its checkpoints need. Each entry also has the values that it replaced,
so the database can be taken back to an earlier checkpoint.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from pairstream.common.arrays import Tree
from pairstream.state.container import DamagedError, decode_next, encode

SEGMENT_BYTES = 64 << 20

# A key, its new value, and its old one. That is True if the value has only been copied forward.
Change: TypeAlias = tuple[bytes, bytes | None, bytes | bool | None]

_NAME = re.compile(r"orders-([0-9]+)\.bin")
_decode_changes = msgspec.msgpack.Decoder(list[Change]).decode


class Position(NamedTuple):
    """The end of an entry. The checksum covers that entry and, through it, all before it."""

    segment: int = 1
    offset: int = 0
    checksum: int = 0


class Entry(NamedTuple):
    start: Position
    """Only its checksum belongs to the entry before."""
    end: Position
    tree: Tree

    @property
    def changes(self) -> list[Change]:
        return changes_in(self.tree)


def entry_of(changes: list[Change]) -> Tree:
    return {"kind": "orders", "changes": np.frombuffer(msgspec.msgpack.encode(changes), np.uint8)}


def changes_in(tree: Tree) -> list[Change]:
    return _decode_changes(tree["changes"])


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, segment: int) -> Path:
        return self.folder / f"orders-{segment:010d}.bin"

    def segments(self) -> list[int]:
        names = os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208
        return sorted(int(found[1]) for name in names if (found := _NAME.fullmatch(name)))

    def append(self, end: Position, tree: Tree, starts_segment: bool) -> Position:
        """Write after `end`, over anything that is torn. Raises OSError, and may then be called again."""
        segment, offset = (end.segment + 1, 0) if starts_segment else end[:2]
        if starts_segment:
            self.sync(end, cut=True)
        pieces = list(encode(tree | {"follows": end.checksum}))
        with self.path(segment).open("ab") as file:
            if file.tell() < offset:
                raise OSError(0, f"{self.path(segment).name} has been deleted or cut short")
            file.truncate(offset)
            file.writelines(pieces)
        return Position(segment, offset + sum(map(len, pieces)), int.from_bytes(pieces[-1], "little"))

    def sync(self, end: Position, cut: bool = False) -> None:
        """Put all up to `end` on the disk. Writing a checkpoint does that for the folder's list of files."""
        if end.offset:
            with self.path(end.segment).open("r+b") as file:
                if cut:
                    file.truncate(end.offset)
                os.fsync(file.fileno())

    def cut(self, end: Position) -> None:
        """Drop all that follows."""
        for segment in reversed(self.segments()):
            if segment > end.segment or not end.offset:
                self.path(segment).unlink()
        self.sync(end, cut=True)

    def entries(self, segment: int, offset: int = 0) -> Iterator[Entry]:
        """From there to the end of the last file. Raises DamagedError, which names the file."""
        checksum = None
        for number in range(segment, max([segment, *self.segments()]) + 1):
            try:
                for entry in self._entries_of(number, offset if number == segment else 0):
                    if checksum not in (None, entry.start.checksum):
                        raise DamagedError("no sequel to the file before it, which is cut short")
                    checksum = entry.end.checksum
                    yield entry
            except DamagedError as error:
                raise DamagedError(f"{self.path(number).name} is {error}") from None
            except FileNotFoundError:
                raise DamagedError(f"{self.path(number).name} is missing") from None

    def entries_until(self, segment: int, end: Position) -> Iterator[Entry]:
        """All that a checkpoint names, from the start of a file."""
        if not end.offset:
            return
        for entry in self.entries(segment):
            yield entry
            if entry.end == end:
                return
            if entry.end[:2] >= end[:2]:
                raise DamagedError(f"{self.path(end.segment).name} belongs to another checkpoint")
        problem = "cut short" if self.path(end.segment).exists() else "missing"
        raise DamagedError(f"{self.path(end.segment).name} is {problem}")

    def _entries_of(self, segment: int, offset: int) -> Iterator[Entry]:
        with self.path(segment).open("rb") as file:
            file.seek(offset)
            while decoded := decode_next(file):
                start = Position(segment, offset, decoded.tree["follows"])
                offset += decoded.size
                yield Entry(start, Position(segment, offset, decoded.checksum), decoded.tree)
        if not offset:
            raise DamagedError("cut short: it is empty")

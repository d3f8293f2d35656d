"""A file that only grows: containers end to end, of which a crash or a full disk can tear only the last."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pairstream.common.arrays import Tree
from pairstream.state.container import Buffer, decode, encode, encoded_size


def append_entries(path: Path, whole_size: int, entries: Iterable[Tree]) -> int:
    """Write after the whole entries of a file that exists, and return its new size.

    After an OSError, call it again with the same `whole_size`, which drops what was torn.
    """
    with path.open("r+b") as log:
        log.truncate(whole_size)
        log.seek(whole_size)
        for entry in entries:
            log.writelines(encode(entry))
        return log.tell()


def read_entries(data: Buffer, *, copy: bool = False) -> Iterator[tuple[Tree, int]]:
    """Each entry and its size. Raises DamagedError on coming to one that is torn or damaged.

    >>> [entry for entry, _ in read_entries(b"".join([*encode({"first": 1}), *encode({"second": 2})]))]
    [{'first': 1}, {'second': 2}]
    """
    rest = memoryview(data)
    while rest:
        size = encoded_size(rest)
        yield decode(rest, copy=copy), size
        rest = rest[size:]

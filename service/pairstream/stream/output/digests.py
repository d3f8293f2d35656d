"""Hashes of lists that are the same in every process, so that the topic itself says what has been sent."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairstream.catalogue.table import Column
from pairstream.common.arrays import Longs, Words, kernel
from pairstream.common.hashing import hash_text, scramble
from pairstream.mining.items.names import Names
from pairstream.mining.queries.bulk import Lists

HEADER = "pairstream.digest"
# No list has either of these as a digest.
NO_LIST = 0
UNKNOWN = 1
_HEADER_VALUE = re.compile(rb"([0-9a-f]{16})-([0-9a-f]{16})")


class Digests(NamedTuple):
    """`entries` covers each list's items, their order and their names. `figures` covers its numbers."""

    entries: Words
    figures: Words


def header_value(entries: int, figures: int) -> bytes:
    return b"%016x-%016x" % (entries, figures)


def parse_header_value(value: object) -> tuple[int, int] | None:
    found = _HEADER_VALUE.fullmatch(value) if isinstance(value, bytes) else None
    return (int(found[1], 16), int(found[2], 16)) if found else None


def digests_of(lists: Lists, ids: Names, names: Column, transactions: float) -> Digests:
    owners = lists.owners
    texts = [
        _hash_texts(ids, lists.other),
        _hash_texts(names.values, names.codes[lists.other].astype(np.int64) - 1),
        _hash_texts(names.values, names.codes[lists.items].astype(np.int64) - 1)[owners],
    ]
    figures: list[NDArray[Any] | None] = [
        np.full(len(owners), transactions),
        lists.certified[owners],
        None if lists.unlisted_at_most is None else lists.unlisted_at_most[owners],
        *(lists.score, lists.lower, lists.upper, lists.confidence, lists.lift),
        *(lists.together, lists.support, lists.item_support),
    ]
    bits = [one.astype(np.float64).view(np.uint64) for one in figures if one is not None]
    return Digests(_hash_lists(np.stack(texts), lists.sizes), _hash_lists(np.stack(bits), lists.sizes))


@kernel
def _hash_texts(texts: Names, chosen: Longs) -> Words:
    """-1 stands for no text."""
    hashes = np.zeros(len(chosen), np.uint64)
    for at, place in enumerate(chosen):
        if place >= 0:
            start, stop = texts.bounds[place], texts.bounds[place + 1]
            hashes[at] = hash_text(texts.text, start, stop, scramble(np.uint64(stop - start)))
    return hashes


@kernel
def _hash_lists(columns: Words, sizes: Longs) -> Words:
    hashes = np.full(len(sizes), NO_LIST, np.uint64)
    entry = 0
    for at, size in enumerate(sizes):
        hashed = np.uint64(size)
        for _ in range(size):
            for column in range(len(columns)):
                hashed = scramble(hashed ^ columns[column, entry])
            hashes[at] = max(hashed, np.uint64(UNKNOWN + 1))
            entry += 1
    return hashes

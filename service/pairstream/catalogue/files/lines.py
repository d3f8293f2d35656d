"""Passes over the lines that a file had when it was last read, so that only the changed ones are parsed."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Longs
from pairstream.formats.files.containers.decoding import whole_lines
from pairstream.mining.items.index import NameIndex
from pairstream.mining.items.names import Names

NO_HASH = -1
"""For a row that is not exactly one line. Python's `hash` never returns it."""


class Lines(NamedTuple):
    numbers: Longs
    hashes: Longs
    """They hold only within one process."""
    texts: list[str]


class NewLines:
    """Offers each block's new lines to `take_all`, and yields them one by one if that returns False.

    The parser of those calls `end_row` after each row, which may take several lines.
    """

    def __init__(
        self, pieces: Iterable[str], first_line: int, hash_by_row: Longs, take_all: Callable[[Lines], bool]
    ) -> None:
        self.line_of_known_row = np.zeros(len(hash_by_row), np.int64)
        """Where each of the earlier table's rows is now, or 0 if it is gone."""
        self._pieces = pieces
        self._first_line = first_line
        self._take_all = take_all
        self._known_rows = np.flatnonzero(hash_by_row != NO_HASH)
        self._known = NameIndex(_as_names(hash_by_row[self._known_rows]))
        self._latest = (0, "")
        # A line inside a quoted cell is no row, whatever it looks like.
        self._is_inside_row = False

    def __iter__(self) -> Iterator[tuple[int, str]]:
        next_line = 1
        for block in whole_lines(self._pieces):
            texts = block[:-1].split("\n")
            next_line += len(texts)
            del texts[: max(self._first_line - (next_line - len(texts)), 0)]
            numbers = np.arange(next_line - len(texts), next_line)
            hashes = np.fromiter(map(hash, texts), np.int64, len(texts))
            places = self._known.find_packed(_as_names(hashes))
            is_new = places < 0
            new = Lines(numbers[is_new], hashes[is_new], list(compress(texts, is_new.tolist())))
            if self._is_inside_row or (new.texts and not self._take_all(new)):
                yield from self._one_by_one(Lines(numbers, hashes, texts), is_new)
            self.line_of_known_row[self._known_rows[places[~is_new]]] = numbers[~is_new]

    def end_row(self, first_line: int) -> int:
        """Return the hash by which the row can be known next time."""
        self._is_inside_row = False
        number, text = self._latest
        return hash(text) if number == first_line else NO_HASH

    def _one_by_one(self, lines: Lines, is_new: Flags) -> Iterator[tuple[int, str]]:
        """Also marks as new the known lines that turn out to be inside a row."""
        for at, (number, is_unknown) in enumerate(zip(lines.numbers.tolist(), is_new.tolist(), strict=True)):
            if is_unknown or self._is_inside_row:
                is_new[at] = self._is_inside_row = True
                self._latest = (number, lines.texts[at])
                yield self._latest


def _as_names(hashes: Longs) -> Names:
    return Names(hashes.view(np.uint8), np.arange(len(hashes) + 1) * hashes.itemsize)

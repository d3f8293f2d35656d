"""The count and the error of each held pair, in four bytes where they are small whole numbers."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, inline, signed

_COUNT_BITS = 16
_MOST_COUNT = 2**_COUNT_BITS - 1
_MOST_ERROR = 2**15 - 1
# A word with this bit set is an index into `count` and `error`.
_SPILLED = 2**31
NOT_PACKED: Ids = np.empty(0, np.uint32)


class Tallies(NamedTuple):
    """With `packed`, each pair has a word, and `count` and `error` hold only those that don't fit in theirs.

    Without it, as for decayed counts, they hold all pairs in order.
    """

    packed: Ids
    count: Floats  # type: ignore[assignment]
    error: Floats

    @staticmethod
    def plain(count: Floats, error: Floats) -> "Tallies":
        return Tallies(NOT_PACKED, count, error)

    @staticmethod
    def with_room(pairs: int, whole: bool) -> "Tallies":
        """To be filled in order by `write_tally`. Pages that are never written take no memory."""
        packed = np.empty(pairs if whole and pairs < _SPILLED else 0, np.uint32)
        return Tallies(packed, np.empty(pairs), np.empty(pairs))

    def trim(self, pairs: int, spilled: int) -> None:
        """Give back the room that was not filled, in place."""
        unpacked = spilled if len(self.packed) else pairs
        self.packed.resize(min(pairs, len(self.packed)), refcheck=False)
        self.count.resize(unpacked, refcheck=False)
        self.error.resize(unpacked, refcheck=False)

    def reordered(self, order: Longs) -> "Tallies":
        if len(self.packed) and len(order):
            return self._replace(packed=self.packed[order])
        return Tallies.plain(self.count[order], self.error[order])

    def covers(self, pairs: int) -> bool:
        """Whether `read_tally` stays within the arrays for that many pairs."""
        if len(self.count) != len(self.error):
            return False
        if not len(self.packed):
            return len(self.count) == pairs
        return len(self.packed) == pairs and int(self.packed.max()) - _SPILLED < len(self.count)


@inline
def read_tally(tallies: Tallies, pair: int) -> tuple[float, float]:
    at = signed(pair)
    if len(tallies.packed):
        word = signed(tallies.packed[np.uint64(at)])
        if word < _SPILLED:
            return float(word & _MOST_COUNT), float(word >> _COUNT_BITS)
        at = word - _SPILLED
    return tallies.count[np.uint64(at)], tallies.error[np.uint64(at)]


@inline
def write_tally(tallies: Tallies, pair: int, count: float, error: float, spilled: int) -> int:
    """`spilled` is how many earlier pairs didn't fit their word. Return how many don't now."""
    at = signed(pair)
    if len(tallies.packed):
        small_count = signed(min(count, _MOST_COUNT))
        small_error = signed(min(error, _MOST_ERROR))
        if small_count == count and small_error == error:
            tallies.packed[np.uint64(at)] = small_error << _COUNT_BITS | small_count
            return spilled
        tallies.packed[np.uint64(at)] = _SPILLED + spilled
        at = spilled
    tallies.count[np.uint64(at)] = count
    tallies.error[np.uint64(at)] = error
    return at + 1


@inline
def move_tally(tallies: Tallies, source: int, target: int, spilled: int) -> int:
    """To an earlier place, when filling the same arrays anew. `spilled` is as for `write_tally`."""
    if len(tallies.packed) and tallies.packed[np.uint64(source)] < _SPILLED:
        tallies.packed[np.uint64(target)] = tallies.packed[np.uint64(source)]
        return spilled
    count, error = read_tally(tallies, source)
    return write_tally(tallies, target, count, error, spilled)

"""Each code's commonest name. Exports also hold remarks such as `damaged` where the name belongs."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from pairstream.common.arrays import Longs, run_starts
from pairstream.files.rows import texts
from pairstream.files.sieve import holds_bad_bytes
from pairstream.reading.columns import as_texts
from pairstream.reading.gathering import as_arrow, hashes, numbered
from pairstream.reading.names import names

_FEWEST_WAITING = 1 << 18


class ItemNames:
    """
    >>> found = ItemNames()
    >>> found.see(pa.array(["7", "7.0", "7", "8"]), pa.array(["damaged", "Tea", "Tea", ""]))
    >>> found.commonest()
    {'7': 'Tea'}
    """

    def __init__(self) -> None:
        empty = pa.array([], pa.string())
        self._codes, self._names, self._keys = [empty], [empty], [np.zeros(0, np.int64)]
        """The distinct pairs so far, and then the rows that are not counted yet."""
        self._counts = np.zeros(0, np.int64)

    def see(self, codes: pa.Array, names: pa.Array) -> None:
        """Take codes and names as they are written."""
        self._codes.append(codes)
        self._names.append(names)
        self._keys.append(_pair_keys(_hashes_of(codes), _hashes_of(names)))
        if sum(map(len, self._keys)) > max(_FEWEST_WAITING, 8 * len(self._counts)):
            self._count()

    def commonest(self) -> dict[str, str]:
        self._count()
        codes, labels = (names(cells[0])[0] for cells in (self._codes, self._names))
        is_unfit = codes.is_missing | labels.is_missing | holds_bad_bytes(codes) | holds_bad_bytes(labels)
        # Spellings that have one name add up.
        pairs = numbered(_pair_keys(hashes(codes), hashes(labels)))
        rising = np.lexsort((-pairs, np.bincount(pairs, self._counts)[pairs]))
        rising = rising[~is_unfit[rising]]
        return dict(zip(*(as_arrow(one).take(rising).to_pylist() for one in (codes, labels)), strict=True))

    def _count(self) -> None:
        keys = np.concatenate(self._keys)
        pairs = numbered(keys.copy())
        counts = np.bincount(pairs)
        firsts = np.searchsorted(np.maximum.accumulate(pairs, out=pairs), np.arange(len(counts)))
        counts[: len(self._counts)] += self._counts - 1
        self._counts, self._keys = counts, [keys[firsts]]
        bounds = run_starts(np.array(list(map(len, self._codes))))
        rows = [firsts[slice(*np.searchsorted(firsts, ends))] - ends[0] for ends in pairwise(bounds)]
        self._codes, self._names = (
            [pa.concat_arrays([texts(piece.take(some)) for piece, some in zip(cells, rows, strict=True)])]
            for cells in (self._codes, self._names)
        )


def _hashes_of(cells: pa.Array) -> Longs:
    """Only what is written alike need have one hash, so most cells are not spelt out."""
    found: Longs
    if pa.types.is_dictionary(cells.type):
        found = np.append(_hashes_of(cells.dictionary), 0)[cells.indices.cast(pa.int64()).fill_null(-1)]
    else:
        found = hashes(as_texts(cells if cells.type == pa.string() else texts(cells)))
    return found


def _pair_keys(codes: Longs, names: Longs) -> Longs:
    """Of two hashes. Never negative, which would be no key."""
    return (codes + 3 * names) & (2**63 - 1)

"""Packs a column of items into baskets. Each distinct value is turned into a name only once."""

from collections.abc import Sequence

import numpy as np

from pairstream.common.arrays import Longs, run_starts
from pairstream.common.baskets import Baskets
from pairstream.common.items import item_name, item_names


def pack_lines(values: Sequence[object], codes: Longs, owners: Longs, max_size: int) -> tuple[Baskets, Longs]:
    """Line i puts `values[codes[i]]` in transaction `owners[i]`, and the owners ascend.

    Returns the transactions that have an item, and their numbers. Raises BadTransactionError.
    """
    names = [item_name(value) or "" for value in values]
    is_named = np.fromiter(map(bool, names), np.bool_, len(names))
    if not is_named.all():
        owners = owners[is_named[codes]]
        codes = codes[is_named[codes]]
    spelt = Baskets.from_lists([names])
    sizes = np.bincount(owners)
    bounds = run_starts(sizes)
    # Repeats don't count towards the limit, so only a closer look can tell.
    for long in np.flatnonzero(sizes > max_size):
        item_names((names[code] for code in codes[bounds[long] : bounds[long + 1]]), max_size)
    filled = np.flatnonzero(sizes)
    spans = spelt.item_start[codes], spelt.item_stop[codes]
    return Baskets(spelt.text, *spans, bounds[filled], bounds[filled + 1]), filled

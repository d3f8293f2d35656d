"""A batch's lines, gathered by key, so that the open groups are looked at once a run and not once a line."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs, lean_kernel, run_starts
from pairstream.common.baskets import Baskets
from pairstream.formats.messages.outcomes import NO_TIME

# UTF-8 never has this byte.
_PARTING = 0xFF


class Lines(NamedTuple):
    """Each basket is a key followed by items. An arrival is the partition's clock when the line was read."""

    names: Baskets
    times: Longs
    arrivals: Longs
    partitions: Longs


def runs_of(lines: Lines, gap_ms: int) -> Iterator[tuple[str, list[str], int, int, int, int]]:
    """A key, its items, their earliest and latest times, and the latest arrival with its partition.

    A key's lines make one run if they lie within one gap, since they then join the same group in any order.
    Otherwise each is a run of its own. Runs come in the order of their first lines.
    """
    names = lines.names
    if not names.size:
        return iter(())
    keys = _listed(names._replace(basket_stop=names.basket_start + 1))
    first_lines: dict[str, int] = {}
    run_of_line = np.fromiter(map(first_lines.setdefault, keys, count()), np.int64, len(keys))
    earliest = _lowest(run_of_line, lines.times)[run_of_line]
    latest = -_lowest(run_of_line, -lines.times)[run_of_line]
    is_alone = (latest - earliest > gap_ms) | ((earliest == NO_TIME) != (latest == NO_TIME))
    run_of_line[is_alone] = np.flatnonzero(is_alone)
    earliest[is_alone] = latest[is_alone] = lines.times[is_alone]

    order = np.argsort(run_of_line, kind="stable")
    starts = np.flatnonzero(np.diff(run_of_line[order], prepend=-1))
    firsts = order[starts]
    lasts = np.lexsort((lines.arrivals, run_of_line))[np.append(starts[1:], len(order)) - 1]
    items = names._replace(basket_start=names.basket_start + 1).take(order)
    bounds = run_starts(np.add.reduceat(items.basket_stop - items.basket_start, starts)).tolist()
    return zip(
        map(keys.__getitem__, firsts.tolist()),
        map(_listed(items).__getitem__, map(slice, bounds, bounds[1:])),
        earliest[firsts].tolist(),
        latest[firsts].tolist(),
        lines.arrivals[lasts].tolist(),
        lines.partitions[lasts].tolist(),
        strict=True,
    )


def warm_up() -> None:
    _listed(Baskets.from_lists([["a"]]))


def _lowest(run_of_line: Longs, values: Longs) -> Longs:
    """At the place of each run's first line."""
    lowest = values.copy()
    np.minimum.at(lowest, run_of_line, values)
    return lowest


def _listed(baskets: Baskets) -> list[str]:
    """All the names, end to end. Decoding them at once is four times as fast as one by one."""
    parted = np.empty(_copy_parted(baskets, np.empty(0, np.uint8)), np.uint8)
    _copy_parted(baskets, parted)
    text = parted.tobytes()
    if text.replace(b"\xff", b" ").isascii():
        return text.decode("latin-1").split("\xff")[:-1]
    return text.decode(errors="surrogateescape").split("\udcff")[:-1]


@lean_kernel
def _copy_parted(baskets: Baskets, parted: Bytes) -> int:
    """Return the room that it takes. Given none, it only measures."""
    filled = 0
    for basket in range(len(baskets.basket_start)):
        for item in range(baskets.basket_start[basket], baskets.basket_stop[basket]):
            start = baskets.item_start[item]
            size = baskets.item_stop[item] - start
            if len(parted):
                for at in range(size):
                    parted[filled + at] = baskets.text[start + at]
                parted[filled + size] = _PARTING
            filled += size + 1
    return filled

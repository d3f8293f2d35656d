"""Checks saved state before kernels see it: they test no index, so a wrong one would corrupt memory."""

import numpy as np

from pairstream.common.arrays import Tree, saved_array
from pairstream.mining.counts.batch import NONE_REMOVED, Batch
from pairstream.mining.counts.summary import STORED_NAMES, Summary
from pairstream.mining.counts.tallies import NOT_PACKED, Tallies


def saved_summary(state: Tree) -> Summary:
    summary = Summary(
        transactions=float(state["transactions"]),
        row_start=saved_array(state["row_start"], np.int64),
        partner=saved_array(state["partner"], np.uint32),
        tallies=Tallies(
            saved_array(state.get("packed", NOT_PACKED), np.uint32),
            saved_array(state["count"], np.float64),
            saved_array(state[STORED_NAMES["error"]], np.float64),
        ),
        scale=float(state["scale"]),
        bounding=int(state["bounding"]),
        whole=bool(state["whole"]),
        **{
            name: saved_array(state[STORED_NAMES.get(name, name)], np.float64)
            for name in ("support", "error_factor", "error_cap")
        },
    )
    if not summary.is_sound():
        raise ValueError("a summary's arrays contradict each other")
    return summary


def saved_batch(state: Tree, known_items: int, timed: bool) -> Batch:
    items = saved_array(state["items"], np.uint32)
    sizes = saved_array(state["sizes"], np.int64)
    times = saved_array(state["times"], np.int64)
    removed = saved_array(state.get("removed", NONE_REMOVED), np.bool_)
    if (
        ((sizes < 1) | (sizes > len(items))).any()
        or sizes.sum() != len(items)
        or len(times) != (len(sizes) if timed else 0)
        or len(removed) not in (0, len(sizes))
        or (items >= known_items).any()
    ):
        raise ValueError("the waiting transactions' arrays contradict each other")
    ascending = items[1:] > items[:-1]
    ascending[np.cumsum(sizes)[:-1] - 1] = True
    if not ascending.all():
        raise ValueError("a waiting transaction is not a sorted set")
    return Batch(items, sizes, times, removed)

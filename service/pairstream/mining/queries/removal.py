"""Looks for proof that transactions were never counted, before they are taken back.

The counts don't say which items came in one transaction, so some wrong removals can't be noticed.
"""

import numpy as np

from pairstream.common.arrays import Floats, Longs, lean_kernel, signed
from pairstream.common.baskets import Baskets
from pairstream.errors import BadTransactionError
from pairstream.mining import recency
from pairstream.mining.bounded.combined import Totals
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.summary import Summary, padded
from pairstream.mining.items.vocabulary import Vocabulary
from pairstream.mining.queries.adjacency import (
    Adjacency,
    Positions,
    Workspace,
    error_or_bound,
    gather,
    take_back,
)
from pairstream.mining.queries.view import View
from pairstream.mining.queries.waiting import IndexedBatch

_NO_LIMIT = 2**32
_NO_FAULT, _NOT_TOGETHER, _NOT_APART = range(3)


def check_removable(view: View, baskets: Baskets, times: Longs | None = None) -> None:
    """Raise BadTransactionError if the baskets, at these times, can't all have been counted."""
    settings = view.settings
    settings.require_removable()
    counts = view.snapshot.counts
    if times is None or not settings.uses_time:
        times = np.empty(0, np.int64)
    elif times.max(initial=0) > counts.now:
        raise BadTransactionError("never_counted", "a timestamp is later than any that was counted")
    else:
        in_time = times >= recency.window_start(settings, counts.now)
        baskets = baskets.take(in_time)
        times = times[in_time]
    removal = _Removal(view, baskets, times)
    if settings.window is None:
        removal.check(removal.batch, view.adjacency, view.support)
        return
    panes = {pane.time // settings.pane_ms: pane for pane in counts.panes}
    for number in np.unique(times // settings.pane_ms).tolist():
        summary = panes[number].spread() if number in panes else Summary.empty(view.summary.bounding, True)
        summary = summary.widened(view.names.size)
        waiting = counts.waiting.select(counts.waiting.times // settings.pane_ms == number)
        indexed = IndexedBatch.empty().extended(waiting, np.empty(0), view.names.size)
        adjacency = Adjacency(summary, Positions.of(summary), indexed)
        support = Totals.of(summary).plus(waiting, np.empty(0), summary.items).support
        removal.check(removal.batch.select(times // settings.pane_ms == number), adjacency, support)


class _Removal:
    """The baskets in the view's ids. Items that it doesn't know get ids after those."""

    def __init__(self, view: View, baskets: Baskets, times: Longs) -> None:
        self._view = view
        vocabulary = Vocabulary()
        batch = Batch.of_sets(*vocabulary.intern(baskets, _NO_LIMIT), times, np.ones(baskets.size, np.bool_))
        self._names = vocabulary.names
        self._ids = view.name_index().find_packed(self._names)
        unknown = np.flatnonzero(self._ids < 0)
        self._ids[unknown] = view.names.size + np.arange(len(unknown))
        self.batch = batch._replace(items=self._ids[batch.items].astype(np.uint32))
        self._support_error = np.append(view.support_error, np.full(len(unknown), view.unknown_support))
        self._rounding = (
            recency.FADED if view.settings.whole_counts else recency.DECAY_MARGIN * max(view.counted, 1.0)
        )

    def check(self, batch: Batch, adjacency: Adjacency, support: Floats) -> None:
        settings = self._view.settings
        items = len(self._support_error)
        now = self._view.snapshot.counts.now
        weights = batch.signed_weights(recency.weights(settings, batch.times, now))
        change = np.bincount(batch.items, np.repeat(weights, batch.sizes), items)
        most_left = padded(support, items) + self._support_error + change + self._rounding
        if (most_left < 0).any():
            raise self._refusal(f"{self._name(int(most_left.argmin()))} was not counted that often")
        # A long transaction has too many pairs to check, and leaves open how often its items were apart.
        is_short = batch.sizes <= settings.long_transaction_size
        short = batch.select(is_short)
        most_left[batch.select(~is_short).items] = np.inf
        with self._view.workspaces.borrowed(items) as row:
            fault, item, partner = _first_fault(
                adjacency,
                IndexedBatch.empty().extended(short, recency.weights(settings, short.times, now), items),
                np.unique(short.items).astype(np.int64),
                most_left,
                self._support_error + self._rounding,
                row,
            )
        if fault != _NO_FAULT:
            how = "with" if fault == _NOT_TOGETHER else "without"
            raise self._refusal(f"{self._name(item)} was not counted that often {how} {self._name(partner)}")

    def _name(self, item: int) -> str:
        if item < self._view.names.size:
            return repr(self._view.names.name(item))
        return repr(self._names.name(int(np.flatnonzero(self._ids == item)[0])))

    def _refusal(self, fact: str) -> BadTransactionError:
        when = " at that time" if self._view.settings.uses_time else ""
        return BadTransactionError("never_counted", f"nothing was removed, because {fact}{when}")


@lean_kernel
def _first_fault(
    adjacency: Adjacency,
    removal: IndexedBatch,
    items: Longs,
    most_left: Floats,
    uncounted: Floats,
    row: Workspace,
) -> tuple[int, int, int]:
    """A pair whose count would fall below zero, or stay above its item's support."""
    for item in items:
        size = gather(adjacency, item, signed(0), row)[1]
        for at in range(take_back(removal, item, signed(0), row, size)):
            partner = signed(row.partner[at])
            error = error_or_bound(adjacency.summary, item, partner, row.error[at])
            if row.count[at] + error + max(uncounted[item], uncounted[partner]) < 0:
                return _NOT_TOGETHER, item, partner
            if row.count[at] > most_left[item]:
                return _NOT_APART, item, partner
    return _NO_FAULT, 0, 0

"""What has arrived since a summary was made: as entries of a log, and put together again from those."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Tree
from pairstream.mining.counts.batch import NONE_REMOVED, Batch
from pairstream.mining.counts.snapshot import Arrivals, SampledPrefix
from pairstream.mining.items.forgetting import Uncounted
from pairstream.mining.items.names import Names
from pairstream.state.growing import Growing


class Extent(NamedTuple):
    """How much of the arrivals has been written."""

    names: int = 0
    errors: int = 0
    transactions: int = 0

    @staticmethod
    def of(arrivals: Arrivals) -> "Extent":
        transactions = sum(batch.size for batch in arrivals.batches)
        return Extent(arrivals.names.size, len(arrivals.uncounted.support_error), transactions)


def entries_of(arrivals: Arrivals, written: Extent) -> Iterator[Tree]:
    """One for each batch, since joining them would copy both. The first has all the new names."""
    uncounted = arrivals.uncounted
    for batch in arrivals.batches:
        yield {
            "names": arrivals.names.since(written.names)._asdict(),
            "waiting": batch.since(written.transactions)._asdict(),
            "uncounted": uncounted._replace(support_error=uncounted.support_error[written.errors :]).state(),
            "now": arrivals.now,
            "sampled": arrivals.sampled and asdict(arrivals.sampled),
        }
        written = Extent.of(arrivals)._replace(transactions=max(written.transactions - batch.size, 0))


class Assembled:
    """A base's own entry, and those of its log."""

    def __init__(self, entry: Tree, earlier: "Assembled | None") -> None:
        """Takes over the names of `earlier` if these only add to them, so that indexes of them stay valid."""
        names = Names(**entry["names"])
        if earlier is not None and names.starts_with(earlier.names):
            self._text: Growing = earlier._text
            self._bounds: Growing = earlier._bounds
            self._add_names(names.since(self.names.size))
        else:
            self._text = Growing(names.text)
            self._bounds = Growing(names.bounds)
        waiting = Batch(**entry["waiting"])
        self._items = Growing(waiting.items)
        self._sizes = Growing(waiting.sizes)
        self._times = Growing(waiting.times)
        self._removed = Growing(waiting.removed)
        self._errors = Growing(Uncounted.unchecked(entry["uncounted"]).support_error)
        self._note_present(entry)

    @property
    def names(self) -> Names:
        return Names(self._text.values, self._bounds.values)

    @property
    def waiting(self) -> Batch:
        removed = self._removed.values if len(self._removed.values) else NONE_REMOVED
        return Batch(self._items.values, self._sizes.values, self._times.values, removed)

    def add(self, entry: Tree) -> None:
        batch = Batch(**entry["waiting"])
        if len(batch.removed) or len(self._removed.values):
            self._removed.append(np.zeros(len(self._sizes.values) - len(self._removed.values), np.bool_))
            self._removed.append(batch.removed_flags())
        self._items.append(batch.items)
        self._sizes.append(batch.sizes)
        self._times.append(batch.times)
        self._add_names(Names(**entry["names"]))
        self._errors.append(Uncounted.unchecked(entry["uncounted"]).support_error)
        self._note_present(entry)

    def _note_present(self, entry: Tree) -> None:
        self.uncounted = Uncounted.unchecked(entry["uncounted"])._replace(support_error=self._errors.values)
        self.now: int = entry["now"]
        self.sampled = SampledPrefix(**entry["sampled"]) if entry["sampled"] else None

    def _add_names(self, added: Names) -> None:
        self._bounds.append(added.bounds[1:] + len(self._text.values))
        self._text.append(added.text)

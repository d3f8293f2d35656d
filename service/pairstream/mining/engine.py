"""What the miner needs from an engine. Item ids come from the miner, densely, in order of appearance."""

from typing import Protocol

from pairstream.common.arrays import Floats, Longs, Tree
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.snapshot import Counts


class Engine(Protocol):
    """One input order gives one state, however it is split into batches and whenever it is read or saved."""

    def add(self, batch: Batch) -> None: ...

    def counts(self) -> Counts:
        """The state for queries. The summary keeps its `support` array exactly as long as it is unchanged."""

    def settle(self) -> Floats:
        """Finish with whatever is waiting, and return the supports. Items past the array's end have none."""

    def relabel(self, new_ids: Longs, items: int) -> None:
        """After `settle`: call item i `new_ids[i]`, or forget it if that is -1. Ids keep their order."""

    def state(self) -> Tree: ...

    def restore(self, state: Tree, items: int) -> None:
        """Continue from `state`, made with perhaps another budget. Raise ValueError if it is malformed."""

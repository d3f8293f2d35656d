"""What the miner needs from an engine. Item ids come from the miner, densely, in order of appearance."""

from typing import Protocol

from pairstream.common.arrays import Floats, Longs, Tree
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.snapshot import Counts


class Engine(Protocol):
    """One input order gives one state, however it is split into batches and whenever it is read or saved.

    An engine whose counts can't be added to others' raises SettingsError from the three methods for merging.
    """

    now: int
    """The newest record time so far, in milliseconds. It stays 0 without a half-life or a window."""
    folds: int
    fold_seconds: float

    @property
    def is_folding(self) -> bool:
        """Whether `counts` would have to wait."""

    @property
    def will_fold_soon(self) -> bool:
        """Whether the next `add` is likely to start a fold."""

    def add(self, batch: Batch) -> None: ...

    def advance(self, now: int) -> None:
        """Move the present on, and let go of what no longer counts."""

    def counts(self) -> Counts:
        """The state for queries. The summary keeps its `support` array exactly as long as it is unchanged."""

    def unfolded(self) -> tuple[Batch, ...]:
        """During a fold, and without waiting: all the transactions after the summary that `counts` last gave.

        It is empty if that summary and they don't make a state that queries can read.
        """

    def flush(self) -> Floats:
        """Finish with whatever is waiting, and return the supports. Items past the array's end have none."""

    def relabel(self, new_ids: Longs, items: int) -> None:
        """After `flush`: call item i `new_ids[i]`, or forget it if that is -1. Ids keep their order."""

    def segments(self) -> list[Segment]:
        """All that has been counted, for another engine to merge."""

    def check_mergeable(self, segments: list[Segment]) -> None:
        """Raise SettingsError if these can't be added to this engine's counts."""

    def merge(self, segments: list[Segment], now: int) -> None:
        """Add another engine's segments, given in this one's item ids, and take `now` as the present."""

    def state(self) -> Tree: ...

    def restore(self, state: Tree, items: int) -> None:
        """Continue from `state`, made with perhaps another budget. Raise ValueError if it is malformed."""

"""Everything that queries read, frozen at one moment. It may cross to another process as plain arrays."""

from dataclasses import dataclass
from typing import NamedTuple

from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.recent import RecentSales
from pairstream.mining.counts.summary import Summary
from pairstream.mining.items.forgetting import Uncounted
from pairstream.mining.items.names import Names
from pairstream.mining.settings import MiningSettings


@dataclass(frozen=True)
class SampledPrefix:
    """Where `samplecount`'s answer comes from."""

    transactions: int
    """Transactions read so far."""
    prefix: int
    """The answer describes this many, from the start of the stream."""
    lowest_covered_similarity: float | None
    """The paper's analysis covers pairs at least this similar. Above 1, it covers none."""
    tau: float | None
    kappa: int | None


class Counts(NamedTuple):
    """An engine's part of a snapshot: a summary weighted as of `summary_time`, and transactions after it.

    With `sampled` set, the summary has no bounds: `count + error` is a pair's estimated count.
    """

    summary: Summary
    summary_time: int
    waiting: Batch
    now: int
    sampled: SampledPrefix | None = None
    panes: tuple[Segment, ...] = ()
    """What a window's summary is the sum of. They stay in the miner's own process."""
    recent: RecentSales = RecentSales()
    """Of the summary's transactions."""


class Arrivals(NamedTuple):
    """All of a snapshot but its summary. `batches`, end to end, are the transactions after that."""

    revision: int
    names: Names
    batches: tuple[Batch, ...]
    now: int
    uncounted: Uncounted
    sampled: SampledPrefix | None = None


class Snapshot(NamedTuple):
    """While `revision` stays the same, so does the summary; names, error and `waiting` only get longer."""

    revision: int
    settings: MiningSettings
    names: Names
    counts: Counts
    uncounted: Uncounted
    seen: int
    """The transactions ever counted and not taken back. Neither a half-life nor a window lessens it."""

    @property
    def arrivals(self) -> Arrivals:
        counts = self.counts
        batches = (counts.waiting,)
        return Arrivals(self.revision, self.names, batches, counts.now, self.uncounted, counts.sampled)

"""What a worker says of itself: its health, and totals that outlive each summary."""

import time
from collections.abc import Iterator
from dataclasses import replace

from prometheus_client import Metric

from pairstream.mining.settings import MiningSettings
from pairstream.monitoring import metrics
from pairstream.monitoring.problems import Problems
from pairstream.monitoring.usage import usage
from pairstream.state.status import PartitionStatus, ProcessStatus, Totals
from pairstream.stream.counting import MessageCounter

# Longer than a rebalance may wait for a dead worker's transaction.
_STUCK_AFTER_SECONDS = 90


class WorkerReport:
    """The worker's thread writes to it. Any thread may call `is_healthy` and `metrics`."""

    def __init__(self, mining: MiningSettings, problems: Problems) -> None:
        self.summaries = self.summary_bytes = self.rewinds = self.losses = self.lost_messages = 0
        self._budgets = mining.model_dump(include={"max_pairs", "max_items"})
        self._problems = problems
        self._totals = Totals()
        self._folds = 0
        self._fold_seconds = 0.0
        self._status: ProcessStatus | None = None
        self._turned_at = -float("inf")

    def is_healthy(self) -> bool:
        return time.monotonic() - self._turned_at < _STUCK_AFTER_SECONDS

    def metrics(self) -> Iterator[Metric]:
        yield from metrics.worker_metrics(self.is_healthy(), self.summaries, self.summary_bytes, self.rewinds)
        if self._status is not None:
            yield from metrics.reader_metrics(self._status)

    def carry_over(self, counter: MessageCounter) -> None:
        """Keep the figures of a counter that is about to be emptied."""
        folds, seconds = counter.miner.folding
        self._folds = self._folds + folds
        self._fold_seconds = self._fold_seconds + seconds
        self._totals.add(counter.totals)

    def note_turn(self, counter: MessageCounter, partitions: list[PartitionStatus]) -> None:
        status = ProcessStatus(
            phase="running",
            problems=dict(self._problems.current),
            settings=self._budgets,
            totals=Totals(),
            partitions=partitions,
            data_losses=self.losses,
            lost_messages=self.lost_messages,
            **usage(counter.miner),
        )
        status.totals.add(self._totals)
        status.totals.add(counter.totals)
        self._status = replace(
            status, folds=status.folds + self._folds, fold_seconds=status.fold_seconds + self._fold_seconds
        )
        self._turned_at = time.monotonic()

"""What a worker says of itself: its health, and totals that outlive each summary."""

import time
from collections.abc import Iterator
from dataclasses import replace

from prometheus_client import Metric

from pairstream.mining.settings import MiningSettings
from pairstream.monitoring import metrics
from pairstream.monitoring.problems import BLOCKING, Problems
from pairstream.monitoring.usage import usage
from pairstream.state.status import PartitionStatus, ProcessStatus, Totals
from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.gaps import Gap
from pairstream.stream.kafka.partitions import Partition
from pairstream.stream.kafka.topic_metadata import Metadata
from pairstream.stream.worker.membership import Membership
from pairstream.stream.worker.progress import Progress

# Longer than a rebalance may wait for a dead worker's transaction.
_STUCK_AFTER_SECONDS = 90


class WorkerReport:
    """The worker's thread writes to it. Any thread may call `is_healthy`, `stalls` and `metrics`."""

    def __init__(self, mining: MiningSettings, problems: Problems) -> None:
        self.summaries = 0
        self.summary_bytes = 0
        self.rewinds = 0
        self._losses = 0
        self._lost_messages = 0
        self._truncated_messages = 0
        # Both outlive an assignment that ended in a failed commit.
        self._progress = Progress({})
        self._fetched_ends: dict[Partition, int] = {}
        self._metadata = Metadata(0.0, {}, {})
        self._without_leader: set[Partition] = set()
        self._budgets = mining.model_dump(include={"max_pairs", "max_items"})
        self._problems = problems
        self._totals = Totals()
        self._folds = 0
        self._fold_seconds = 0.0
        self._status: ProcessStatus | None = None
        self._turned_at = -float("inf")

    def is_healthy(self) -> bool:
        return time.monotonic() - self._turned_at < _STUCK_AFTER_SECONDS

    def stalls(self) -> list[str]:
        """Why some or all of its partitions are not counted. These quote no message."""
        problems = self._problems.current
        return [problems[kind] for kind in (*BLOCKING, "partitions") if kind in problems]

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

    def note_gap(self, gap: Gap) -> None:
        self._losses += 1
        self._lost_messages += gap.lost
        self._truncated_messages += gap.truncated

    def note_metadata(self, metadata: Metadata, without_leader: set[Partition]) -> None:
        self._metadata = metadata
        self._without_leader = without_leader

    def note_turn(self, counter: MessageCounter, membership: Membership | None) -> None:
        status = ProcessStatus(
            phase="running",
            problems=self._problems.current,
            settings=self._budgets,
            totals=Totals(),
            partitions=self._partitions(membership),
            data_losses=self._losses,
            lost_messages=self._lost_messages,
            truncated_messages=self._truncated_messages,
            **usage(counter.miner),
        )
        status.totals.add(self._totals)
        status.totals.add(counter.totals)
        self._status = replace(
            status, folds=status.folds + self._folds, fold_seconds=status.fold_seconds + self._fold_seconds
        )
        self._turned_at = time.monotonic()

    def _partitions(self, membership: Membership | None) -> list[PartitionStatus]:
        """While commits fail, what is counted will be read again: it is lag, also between two tries."""
        is_failing = "commit" in self._problems.current
        if membership is not None and membership.assigned_at is not None:
            self._progress = membership.progress
            self._fetched_ends = {one: membership.last_end(one) for one in membership.assigned}
        elif not is_failing:
            self._fetched_ends = {}
        places = self._progress.published if is_failing else self._progress.counted
        found = []
        for partition, fetched_end in self._fetched_ends.items():
            offset = places[partition].offset if partition in places else None
            _, end = self._metadata.watermarks(partition) or (-1, -1)
            end = max(end, fetched_end)
            is_known = end >= 0 and partition not in self._without_leader
            lag = max(end - offset, 0) if offset is not None and is_known else None
            found.append(PartitionStatus(partition.number, offset or 0, lag, partition.topic))
        return found

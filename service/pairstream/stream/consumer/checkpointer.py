"""What a checkpoint holds: counts, offsets and totals, always saved and restored together."""

import logging
import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
from pydantic import SecretStr

from pairstream.common.arrays import Tree
from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.reading.messages.settings import MessageSettings
from pairstream.state.checkpoints import Checkpoints
from pairstream.state.status import CheckpointStatus, Totals
from pairstream.stream.consumer.history import begin_with_history, check_overlap, check_resumed_history
from pairstream.stream.consumer.source_offsets import SourceOffsets
from pairstream.stream.counting import MessageCounter
from pairstream.stream.first_offsets import FirstOffsets
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.processor import Processor
from pairstream.stream.settings import ConsumerSettings
from pairstream.stream.summaries.merging import SummaryMerger
from pairstream.stream.summaries.worker_summary import counting_settings, differences

log = logging.getLogger(__name__)


class Checkpoint(NamedTuple):
    processor: Processor
    offsets: SourceOffsets
    saved_at: datetime


class Checkpointer:
    def __init__(
        self,
        folder: Path,
        subscription: Subscription,
        start_from: str,
        settings: ConsumerSettings,
        messages: MessageSettings,
        mining: MiningSettings,
        dead_letters: DeadLetters | None,
        problems: Problems,
    ) -> None:
        def new_processor() -> Processor:
            if settings.summaries_topic:
                return SummaryMerger(CoreMiner(mining), settings.accept_data_loss)
            miner = CoreMiner(mining, fold_in_background=True)
            return MessageCounter(miner, messages, settings.bad_start_limit, dead_letters)

        # Fixed settings decide what the counts mean. Adjustable ones may change for later messages.
        self._fixed = mining.meaning() | {
            "summaries_topic": settings.summaries_topic,
            "group_by": messages.group_by,
            "id_path": messages.id_path,
        }
        if messages.id_path is not None:
            # The remembered ids' times can't be compared with those of another clock.
            self._fixed["time_path"] = messages.time_path
        if settings.summaries_topic:
            self._fixed |= counting_settings(mining)
        self._adjustable = messages.meaning() | {
            "schema_registry_url": _without_login(messages.schema_registry_url),
            "max_transaction_size": messages.max_transaction_size,
        }
        self._folder = folder
        self._files = Checkpoints(folder, REAL_CLOCK)
        self._subscription = subscription
        self._start_from = start_from
        self._given_history = None if settings.history is None else str(settings.history)
        self._history: str | None = None
        self._first_start: SourceOffsets | None = None
        self._problems = problems
        self.new_processor = new_processor
        self.last_checkpoint: CheckpointStatus | None = None
        self.failures = 0

    def load(self) -> Checkpoint | None:
        """The newest good checkpoint, or None if counting starts afresh. Raises if it can't be used."""
        restored = self._files.load(self._restore)
        if self._files.latest and (damaged := "; ".join(self._files.passed_over)):
            name = self._files.latest.name
            self._problems.report("recovery", f"Fell back to {name} and replayed, because {damaged}")
        if restored is None and self._first_start is not None:
            log.info("Nothing is counted in %s yet: reading again from where it first began", self._folder)
            processor = self.new_processor()
            self.add_history(processor)
            return Checkpoint(processor, self._first_start, datetime.now(UTC))
        if restored is None or self._files.latest is None:
            log.info(
                "Nothing is counted in %s yet: reading %s from %s",
                self._folder,
                self._subscription,
                self._start_from,
            )
            return None
        self.last_checkpoint = CheckpointStatus(restored.saved_at, self._files.latest.size, None)
        log.info(
            "Resuming from %s, after %s messages",
            self._folder / self._files.latest.name,
            f"{restored.processor.totals.messages:,}",
        )
        return restored

    def add_history(self, processor: Processor) -> bool:
        """On a first start. False if there is none to add."""
        self._history = self._given_history
        if self._history is not None:
            is_merger = bool(self._fixed["summaries_topic"])
            begin_with_history(processor.miner, Path(self._history), is_merger=is_merger)
            check_overlap(Path(self._history), self._subscription, self._start_from)
            if isinstance(processor, MessageCounter):
                processor.reader.note_history()
        return self._history is not None

    def save(self, processor: Processor, offsets: SourceOffsets) -> bool:
        """A failure is reported, and leaves the last checkpoint good."""
        try:
            self._save(processor, offsets, whole=False)
        except OSError as error:
            self.failures += 1
            self._problems.report(
                "checkpoint", f"Can't save a checkpoint in {self._folder}: {error.strerror}"
            )
            return False
        self._problems.report("checkpoint", None)
        return True

    def consolidate(self, processor: Processor, offsets: SourceOffsets) -> None:
        """At a stop, when all is saved: leave it in one file, which is then a complete backup."""
        try:
            if self._files.latest and self._files.latest.changes:
                self._save(processor, offsets, whole=True)
        except OSError as error:
            log.warning("All is saved in %s, but not as one file: %s", self._folder, error.strerror)

    def _save(self, processor: Processor, offsets: SourceOffsets, *, whole: bool) -> None:
        started = time.perf_counter()
        saved_at = datetime.now(UTC)
        tree = {
            "saved_at": saved_at.isoformat(),
            "fixed_settings": self._fixed,
            "adjustable_settings": self._adjustable,
            "mining_settings": processor.miner.settings.model_dump(),
            "start_from": self._start_from,
            "history": self._history,
            "position": offsets.state(),
            "tally": msgspec.to_builtins(processor.totals),
            "intake": processor.state(),
            "miner": processor.miner.state(),
        }
        saved = self._files.save(tree, whole=whole)
        self.last_checkpoint = CheckpointStatus(saved_at, saved.size, time.perf_counter() - started)

    def _restore(self, tree: Tree) -> Checkpoint | None:
        offsets = SourceOffsets.restored(tree["position"])
        totals = msgspec.convert(tree["tally"], Totals)
        dropped = [topic for topic in offsets.topics if not self._subscription.selects(topic)]
        refused = differences(tree["adjustable_settings"] | tree["fixed_settings"], self._fixed)
        # Topics may come and go, but counts that share none with ours are most likely another pipeline's.
        is_foreign = dropped == list(offsets.topics) and set(offsets.subscribed).isdisjoint(
            self._subscription.values
        )
        if is_foreign and not refused:
            setting = "--summaries-topic" if self._fixed["summaries_topic"] else "--topic"
            refused = f"{setting} {', '.join(offsets.subscribed)}, not {self._subscription}"
        starts_elsewhere = tree.get("start_from", "earliest") != self._start_from
        adjusted = differences(tree["adjustable_settings"], self._adjustable)
        self._history = tree.get("history")
        has_other_history = self._given_history not in (None, self._history)
        would_lose_counts = totals.transactions or (self._history and not self._given_history)
        # Settings that counted nothing were probably wrong, so their messages deserve another reading.
        if (refused or adjusted or starts_elsewhere or has_other_history) and not would_lose_counts:
            # `latest` or `30d` would now mean a later place, and what lies between would be skipped.
            if not starts_elsewhere and self._start_from != "earliest":
                self._first_start = self._rewound(offsets, tree["intake"].get("first_offsets", []))
            return None
        if refused:
            raise PairstreamError(
                f"the checkpoint in {self._folder} was made with {refused}. Go back to that, or give "
                "another --state-dir to count again from the start of the topic"
            )
        check_resumed_history(self._given_history, self._history, self._folder)
        if adjusted:
            log.warning(
                "The counts so far were made with %s. The change applies to later messages; "
                "to count the earlier ones again, give a new --state-dir",
                adjusted,
            )
        if dropped:
            log.warning("No longer reading %s. What was counted there stays counted", ", ".join(dropped))
        if starts_elsewhere:
            log.warning("--start-from applies only to a --topic that is new to %s", self._folder)
        processor = self.new_processor()
        processor.totals = totals
        processor.miner.restore(tree["miner"])
        processor.restore(tree["intake"])
        return Checkpoint(processor, offsets, datetime.fromisoformat(tree["saved_at"]))

    def _rewound(self, offsets: SourceOffsets, first_offsets: object) -> SourceOffsets | None:
        """Where the topics that are still wanted began. A partition that gave nothing has not moved."""
        topics = {name: one for name, one in offsets.topics.items() if self._subscription.selects(name)}
        subscribed = [value for value in offsets.subscribed if value in self._subscription.values]
        places = FirstOffsets.restored(first_offsets).places
        kept = {partition: place for partition, place in places.items() if partition.topic in topics}
        return SourceOffsets(topics, subscribed).moved(kept) if topics or subscribed else None


def _without_login(url: SecretStr | None) -> str | None:
    return None if url is None else re.sub("//.*@", "//", url.get_secret_value())

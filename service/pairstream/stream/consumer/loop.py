"""The consumer process: topic → miner → checkpoints and published results.

Each message counts once, because offsets move only with the counts and are saved with them.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError, SettingsError
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.monitoring.usage import usage
from pairstream.process.runtime import tune_runtime
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import RegistryUnavailableError
from pairstream.state.files import sole_writer
from pairstream.state.status import Phase, ProcessStatus, Totals
from pairstream.stream.consumer.backlog import Backlog
from pairstream.stream.consumer.checkpoint_schedule import CheckpointSchedule
from pairstream.stream.consumer.checkpointer import Checkpointer
from pairstream.stream.consumer.jobs import Job, running
from pairstream.stream.consumer.publisher import Publisher
from pairstream.stream.consumer.source import TopicSource
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.gaps import DataLossError
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.settings import ConsumerSettings, SourceSettings
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.2
_FOLD_PATIENCE = 3.0
_DEAD_LETTER_SECONDS = 1.0
_LAST_DEAD_LETTER_SECONDS = 5.0


def consume(
    state_dir: Path,
    kafka: SourceSettings,
    settings: ConsumerSettings,
    messages: MessageSettings,
    mining: MiningSettings,
    stop: threading.Event,
    jobs: Sequence[Job] = (),
) -> None:
    """Run until `stop` is set, and then save a last checkpoint."""
    if settings.summaries_topic:
        mining.require_mergeable()
        if messages.id_path is not None:
            raise SettingsError(
                "a merger can't honour --id-path: it adds up the workers' summaries, which hold no ids. "
                "Use a single `pairstream consume` without --summaries-topic"
            )
    own_topics = {f"{job.kind}_topic": job.topic for job in jobs}
    subscription = _subscription(kafka, settings, own_topics)
    connection = Connection.of(kafka)
    problems = Problems()
    dead_letters = DeadLetters.to(settings.dead_letter_topic, connection, problems)
    shown = kafka.model_dump(include={"bootstrap_servers", "start_from"}) | {"topic": ",".join(kafka.topic)}
    shown |= settings.shown() | messages.shown() | mining.shown()
    shown |= own_topics
    with sole_writer(state_dir), running(jobs, problems):
        _Consumer(
            source=TopicSource(connection, subscription, kafka.start_time(), settings, problems),
            checkpointer=Checkpointer(
                state_dir, subscription, kafka.start_from, settings, messages, mining, dead_letters, problems
            ),
            schedule=CheckpointSchedule(settings.checkpoint_interval),
            publisher=Publisher(state_dir, problems, REAL_CLOCK),
            dead_letters=dead_letters,
            problems=problems,
            shown_settings=shown,
        ).run(stop)


def _subscription(
    kafka: SourceSettings, settings: ConsumerSettings, own_topics: dict[str, str]
) -> Subscription:
    others = {"dead_letter_topic": settings.dead_letter_topic, **own_topics}
    transactions = Subscription(kafka.topic, others)
    if settings.summaries_topic is None:
        return transactions
    if settings.summaries_topic in others.values():
        raise SettingsError("--summaries-topic must not be used for anything else")
    return Subscription([settings.summaries_topic])


class _Consumer:
    def __init__(
        self,
        source: TopicSource,
        checkpointer: Checkpointer,
        schedule: CheckpointSchedule,
        publisher: Publisher,
        dead_letters: DeadLetters | None,
        problems: Problems,
        shown_settings: dict[str, object],
    ) -> None:
        self._source = source
        self._checkpointer = checkpointer
        self._schedule = schedule
        self._publisher = publisher
        self._dead_letters = dead_letters
        self._problems = problems
        self._shown_settings = shown_settings
        self._processor = checkpointer.new_processor()
        self._resumed_from = Totals()
        self._phase: Phase = "starting"
        self._save_by = 0.0
        self._backlog = Backlog()

    def run(self, stop: threading.Event) -> None:
        try:
            self._start()
            try:
                while not stop.is_set():
                    self._turn(stop)
            except DataLossError:
                with contextlib.suppress(PairstreamError):
                    self._finish()
                raise
            self._finish()
        except PairstreamError as error:
            self._phase = "failed"
            self._problems.report("fatal", str(error))
            self._publisher.publish(self._status, None)
            raise
        finally:
            self._publisher.close()
            self._source.close()

    def _start(self) -> None:
        self._publisher.publish(self._status, None)
        with compile_notice():
            checkpoint = self._checkpointer.load()
            if checkpoint is None and self._checkpointer.add_history(self._processor):
                self._publisher.note_change()
            warm_up_mining(self._processor.miner.settings)
            self._processor.warm_up()
        if checkpoint is not None:
            self._processor = checkpoint.processor
            self._resumed_from.add(checkpoint.processor.totals)
            self._source.seek(checkpoint.offsets)
            self._schedule.note_saved()
        tune_runtime()
        self._phase = "running"

    def _turn(self, stop: threading.Event) -> None:
        before = self._progress()
        if self._source.watch():
            self._schedule.note_new_partitions()
        has_read = (self._dead_letters is None or self._dead_letters.has_room()) and self._read()
        if self._progress() != before:
            self._schedule.note_change()
            self._publisher.note_change()
        has_backlog = has_read and self._backlog.lasts([one.lag for one in self._source.partitions()])
        self._publisher.publish_if_due(
            self._status, self._processor.miner, has_backlog, self._backlog.is_draining
        )
        # Both wait for the end of a fold. In this order, the results are written while the checkpoint is.
        if self._is_time_to_save():
            self._checkpoint(_DEAD_LETTER_SECONDS)
            self._publisher.note_status_change()
        if not has_read:
            stop.wait(_WAIT_SECONDS)

    def _is_time_to_save(self) -> bool:
        """A checkpoint would wait for a fold, so it is better to read on until that is over."""
        now = time.monotonic()
        if not self._schedule.is_due():
            self._save_by = now + _FOLD_PATIENCE
            return False
        return not self._processor.miner.is_folding or now >= self._save_by

    def _read(self) -> bool:
        """Count one batch. False if it must wait for the schema registry."""
        batch = self._source.read()
        self._processor.first_numbers = self._source.offsets.first_numbers
        self._processor.assign(self._source.numbers())
        self._processor.note_unread(self._source.unread())
        try:
            if batch:
                self._processor.process(batch)
        except RegistryUnavailableError as error:
            self._problems.report("registry", str(error))
            return False
        self._source.advance()
        self._processor.poll(self._source.caught_up())
        if (ahead := self._processor.partitions_ahead()) is not None:
            self._source.hold_back(ahead)
        self._problems.report("registry", None)
        self._problems.report("messages", self._processor.warning)
        return True

    def _progress(self) -> object:
        totals = self._processor.totals
        skipped = sum(totals.skipped.values())
        return self._source.offsets, totals.transactions, skipped, self._processor.status()

    def _checkpoint(self, timeout: float) -> bool:
        """No checkpoint may pass a bad message whose dead letter could still be lost."""
        are_delivered = self._dead_letters is None or self._dead_letters.confirm(timeout)
        if not (are_delivered and self._checkpointer.save(self._processor, self._source.offsets)):
            self._schedule.note_failure()
            return False
        self._schedule.note_saved()
        self._source.commit()
        return True

    def _finish(self) -> None:
        saved = not self._schedule.is_due(is_stopping=True) or self._checkpoint(_LAST_DEAD_LETTER_SECONDS)
        if saved:
            self._checkpointer.consolidate(self._processor, self._source.offsets)
        self._phase = "stopped"
        self._publisher.publish(self._status, self._processor.miner.snapshot)
        if not saved:
            cause = self._problems.current.get("checkpoint", "Dead letters are still undelivered")
            raise PairstreamError(
                f"stopped without a last checkpoint, so the next start will replay. {cause}"
            )
        log.info("Stopped after %s messages", f"{self._processor.totals.messages:,}")

    def _status(self) -> ProcessStatus:
        topics = self._source.offsets.topics.values()
        return ProcessStatus(
            phase="waiting" if self._phase == "running" and self._problems.hold_up_reading else self._phase,
            problems=self._problems.current,
            settings=self._shown_settings,
            totals=self._processor.totals,
            resumed_from=self._resumed_from,
            partitions=self._source.partitions(),
            data_losses=sum(topic.losses for topic in topics),
            lost_messages=sum(topic.lost_messages for topic in topics),
            truncated_messages=sum(topic.truncated_messages for topic in topics)
            + self._processor.totals.truncated,
            last_checkpoint=self._checkpointer.last_checkpoint,
            checkpoint_failures=self._checkpointer.failures,
            unsaved_since=self._schedule.unsaved_since,
            **vars(self._processor.status()),
            **usage(self._processor.miner),
        )

"""The consumer process: topic → miner → checkpoints and published results.

Each message counts once, because offsets move only with the counts and are saved with them.
"""

import contextlib
import logging
import threading
import time
from pathlib import Path

from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.messages import MessageSettings, RegistryUnavailableError
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.monitoring.usage import usage
from pairstream.process.runtime import tune_runtime
from pairstream.state.files import sole_writer
from pairstream.state.status import Phase, ProcessStatus
from pairstream.stream.consumer.checkpointer import Ledger
from pairstream.stream.consumer.publisher import Publisher
from pairstream.stream.consumer.source import TopicSource
from pairstream.stream.counting import Intake
from pairstream.stream.kafka.clients import BATCH_SIZE, Connection
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.offsets import DataLossError
from pairstream.stream.settings import ConsumerSettings, KafkaSettings
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.2
_RETRY_CHECKPOINT_SECONDS = 5.0
_BACKLOG_MESSAGES = 20 * BATCH_SIZE


def consume(
    state_dir: Path,
    kafka: KafkaSettings,
    settings: ConsumerSettings,
    messages: MessageSettings,
    mining: MiningSettings,
    stop: threading.Event,
) -> None:
    """Run until `stop` is set, and then save a last checkpoint."""
    if settings.summaries_topic:
        mining.require_mergeable()
    if settings.dead_letter_topic in (kafka.topic, settings.summaries_topic or kafka.topic):
        raise SettingsError("--dead-letter-topic must not be a topic that is read")
    connection, problems = Connection.of(kafka), Problems()
    letters = DeadLetters.to(settings.dead_letter_topic, connection, problems)
    shown = kafka.model_dump(include={"bootstrap_servers", "topic"})
    shown |= settings.shown() | messages.shown() | mining.shown()
    with sole_writer(state_dir):
        ledger = Ledger(state_dir, kafka.topic, settings, messages, mining, letters, problems)
        publisher = Publisher(state_dir, problems)
        _Consumer(connection, settings, ledger, publisher, letters, problems, shown).run(stop)


class _Consumer:
    def __init__(
        self,
        connection: Connection,
        settings: ConsumerSettings,
        ledger: Ledger,
        publisher: Publisher,
        letters: DeadLetters | None,
        problems: Problems,
        shown_settings: dict[str, object],
    ) -> None:
        self._settings, self._shown_settings = settings, shown_settings
        self._ledger, self._publisher, self._letters, self._problems = ledger, publisher, letters, problems
        self._source = TopicSource(connection, ledger.position, settings, problems)
        self._phase: Phase = "starting"
        self._checkpoint_due = 0.0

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
            self._phase, self._problems.current["fatal"] = "failed", str(error)
            self._publisher.publish(self._status, None)
            raise
        finally:
            self._publisher.close()
            self._source.close()

    def _start(self) -> None:
        self._publisher.publish(self._status, None)
        with compile_notice():
            self._ledger.load()
            warm_up_mining(self._ledger.intake.miner.settings)
            if isinstance(self._ledger.intake, Intake):
                self._ledger.intake.reader.warm_up()
        tune_runtime()
        self._source.position, self._phase = self._ledger.position, "running"
        # A new state is saved at once, so that even an early crash can tell if its first offsets expire.
        if self._ledger.last_checkpoint:
            self._checkpoint_due = time.monotonic() + self._settings.checkpoint_interval

    def _turn(self, stop: threading.Event) -> None:
        before = self._progress()
        self._source.watch()
        has_read = (self._letters is None or self._letters.has_room()) and self._read()
        if self._progress() != before:
            self._ledger.note_change()
            self._publisher.note_change()
        if self._ledger.unsaved_since and time.monotonic() >= self._checkpoint_due:
            interval = self._settings.checkpoint_interval
            pause = interval if self._checkpoint(1.0) else min(interval, _RETRY_CHECKPOINT_SECONDS)
            self._checkpoint_due = time.monotonic() + pause
            self._publisher.note_status_change()
        has_backlog = has_read and sum(one.lag or 0 for one in self._source.partitions()) > _BACKLOG_MESSAGES
        miner = self._ledger.intake.miner
        if self._publisher.is_due(has_backlog, miner.is_folding):
            self._publisher.publish(self._status, miner.snapshot)
        if not has_read:
            stop.wait(_WAIT_SECONDS)

    def _read(self) -> bool:
        """Count one batch. False if it must wait for the schema registry."""
        intake = self._ledger.intake
        batch = self._source.read()
        if isinstance(intake, Intake) and intake.reader.needs_origins:
            intake.reader.watch_partitions(set(self._ledger.position.offsets))
        try:
            if batch:
                intake.take(batch)
        except RegistryUnavailableError as error:
            self._problems.report("registry", str(error))
            return False
        self._source.advance()
        if isinstance(intake, Intake) and intake.reader.needs_origins:
            intake.close_quiet_groups(self._source.caught_up())
        self._problems.report("registry", None)
        self._problems.report("messages", intake.warning)
        return True

    def _progress(self) -> object:
        position, tally = self._ledger.position, self._ledger.intake.tally
        return dict(position.offsets), position.losses, tally.transactions, sum(tally.skipped.values())

    def _checkpoint(self, patience: float) -> bool:
        saved = (self._letters is None or self._letters.confirm(patience)) and self._ledger.save()
        if saved:
            self._source.commit()
        return saved

    def _finish(self) -> None:
        saved = not self._ledger.unsaved_since or self._checkpoint(5.0)
        self._phase = "stopped"
        self._publisher.publish(self._status, self._ledger.intake.miner.snapshot)
        if not saved:
            cause = self._problems.current.get("checkpoint", "Dead letters are still undelivered")
            raise PairstreamError(
                f"stopped without a last checkpoint, so the next start will replay. {cause}"
            )
        log.info("Stopped after %s transactions", f"{self._ledger.intake.tally.transactions:,}")

    def _status(self) -> ProcessStatus:
        ledger, intake = self._ledger, self._ledger.intake
        reader = intake.reader if isinstance(intake, Intake) else None
        return ProcessStatus(
            phase="waiting" if self._phase == "running" and self._problems.hold_up_reading else self._phase,
            problems=self._problems.current,
            settings=self._shown_settings,
            tally=intake.tally,
            resumed_from=ledger.resumed_from,
            partitions=self._source.partitions(),
            open_groups=reader.open_groups if reader else 0,
            groups_closed_early=reader.groups_closed_early if reader else 0,
            lost_messages=ledger.position.lost_messages,
            losses=ledger.position.losses,
            last_checkpoint=ledger.last_checkpoint,
            unsaved_since=ledger.unsaved_since,
            checkpoint_failures=ledger.failures,
            **usage(intake.miner),
        )

"""The consumer process. It commits by saving a checkpoint, and publishes its results in between."""

import contextlib
import logging
import threading
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from pairstream.common.arrays import Tree
from pairstream.common.clock import Clock
from pairstream.errors import PairstreamError, SettingsError
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.usage import usage
from pairstream.process.runtime import tune_runtime
from pairstream.reading.settings import MessageSettings
from pairstream.state.files import sole_writer
from pairstream.state.status import Phase, ProcessStatus, Totals
from pairstream.stream.consumer.checkpointer import Checkpointer
from pairstream.stream.consumer.jobs import Job, running
from pairstream.stream.consumer.publisher import Backlog, Publisher
from pairstream.stream.consumer.source import TopicSource
from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.partitions import DataLossError
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.loop import Loop
from pairstream.stream.settings import ConsumerSettings, SourceSettings
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_FOLD_PATIENCE = 3.0
_RETRY_SECONDS = 5.0
_DEAD_LETTER_SECONDS = 1.0
_LAST_DEAD_LETTER_SECONDS = 5.0


def consume(
    state_dir: Path,
    kafka: SourceSettings,
    settings: ConsumerSettings,
    messages: MessageSettings,
    mining: MiningSettings,
    stop: threading.Event,
    clock: Clock,
    jobs: Sequence[Job] = (),
) -> None:
    """Run until `stop` is set, and then save a last checkpoint."""
    own_topics = {f"{job.kind}_topic": job.topic for job in jobs if job.topic}
    others = {"dead_letter_topic": settings.dead_letter_topic, **own_topics}
    subscription = Subscription(kafka.topic, others)
    if settings.summaries_topic:
        mining.require_mergeable()
        if messages.id_path is not None or messages.customer_path is not None:
            refused = "--id-path" if messages.id_path else "--customer-path"
            raise SettingsError(
                f"a merger can't honour {refused}: it adds up the workers' summaries, which hold no ids. "
                "Use a single `pairstream consume` without --summaries-topic"
            )
        if settings.summaries_topic in others.values():
            raise SettingsError("--summaries-topic must not be used for anything else")
        subscription = Subscription([settings.summaries_topic])
    loop = Loop(kafka, subscription, settings, stop, clock)
    shown = kafka.model_dump(include={"bootstrap_servers", "start_from"}) | {"topic": ",".join(kafka.topic)}
    shown |= settings.shown() | messages.shown() | mining.shown() | own_topics
    shown |= {name: value for job in jobs for name, value in job.shown.items()}
    with sole_writer(state_dir), running(jobs, loop.problems, clock):
        checkpointer = Checkpointer(loop, state_dir, settings, messages, mining)
        _Consumer(loop, checkpointer, state_dir, settings, shown).run()


class _Consumer:
    """A checkpoint is written once each interval, if anything has changed, and at a stop."""

    def __init__(
        self, loop: Loop, checkpointer: Checkpointer, folder: Path, settings: ConsumerSettings, shown: Tree
    ) -> None:
        self._loop = loop
        self._checkpointer = checkpointer
        self._source = TopicSource(loop, settings.group)
        self._publisher = Publisher(folder, loop.problems, loop.clock)
        self._interval = settings.checkpoint_interval
        self._shown_settings = shown
        self._step = checkpointer.new_step()
        self._resumed_from = Totals()
        self._phase: Phase = "starting"
        self._backlog = Backlog(loop.clock.monotonic)
        self._last_progress: object = None
        self._first_starts = 0
        self._unsaved_since: datetime | None = None
        self._due_at = self._save_by = 0.0
        self._has_failed = False

    def run(self) -> None:
        try:
            self._start()
            try:
                self._loop.run(self._source, self._step, self._commit_if_due)
            except DataLossError:
                with contextlib.suppress(PairstreamError):
                    self._finish()
                raise
            self._finish()
        except PairstreamError as error:
            self._phase = "failed"
            self._loop.problems.report("fatal", str(error))
            self._publisher.publish(self._status, None)
            raise
        finally:
            self._publisher.close()
            self._source.close()
            self._checkpointer.store.close()

    def _start(self) -> None:
        self._publisher.publish(self._status, None)
        with compile_notice():
            step, offsets = self._checkpointer.load()
            warm_up_mining(step.miner.settings)
            if isinstance(self._step, MessageCounter):
                self._step.reader.warm_up()
        self._step = step
        self._resumed_from.add(step.totals)
        self._source.seek(offsets)
        self._last_progress = self._progress()
        self._due_at = self._loop.clock.monotonic() + self._interval
        # Before reading can stop it, so that the next --accept-data-loss is known to be new.
        if self._source.offsets != offsets:
            self._checkpoint(_DEAD_LETTER_SECONDS)
        tune_runtime()
        self._phase = "running"

    def _commit_if_due(self, has_read: bool) -> None:
        if self._source.first_starts != self._first_starts:
            # Saved at once, so that after a crash they start where they did, and an expiry is noticed.
            self._first_starts = self._source.first_starts
            self._due_at = 0.0
        if (progress := self._progress()) != self._last_progress:
            self._last_progress = progress
            self._unsaved_since = self._unsaved_since or self._loop.clock.now()
            self._publisher.note_change()
        has_backlog = has_read and self._backlog.lasts([one.lag for one in self._source.partitions()])
        if has_read and self._backlog.has_just_ended:
            self._publisher.hurry()
        self._publisher.publish_if_due(self._status, self._step.miner, has_backlog, self._backlog.is_draining)
        # Both wait for the end of a fold. In this order, the results are written while the checkpoint is.
        if self._is_time_to_save():
            self._checkpoint(_DEAD_LETTER_SECONDS)
            self._publisher.note_status_change()

    def _is_time_to_save(self) -> bool:
        """A checkpoint would wait for a fold, so it is better to read on until that is over."""
        now = self._loop.clock.monotonic()
        is_due = now >= self._due_at or (self._checkpointer.store.needs_checkpoint and not self._has_failed)
        if self._unsaved_since is None or not is_due:
            self._save_by = now + _FOLD_PATIENCE
            return False
        return not self._step.miner.is_folding or now >= self._save_by

    def _progress(self) -> object:
        totals = self._step.totals
        return self._source.offsets, totals.transactions, sum(totals.skipped.values()), self._step.status()

    def _checkpoint(self, timeout: float) -> bool:
        is_saved = self._loop.may_commit(timeout) and self._checkpointer.save(
            self._step, self._source.offsets
        )
        self._has_failed = not is_saved
        pause = self._interval if is_saved else min(self._interval, _RETRY_SECONDS)
        self._due_at = self._loop.clock.monotonic() + pause
        if is_saved:
            self._unsaved_since = None
            self._source.commit()
        return is_saved

    def _finish(self) -> None:
        is_saved = self._unsaved_since is None or self._checkpoint(_LAST_DEAD_LETTER_SECONDS)
        if is_saved:
            self._checkpointer.consolidate(self._step, self._source.offsets)
        self._phase = "stopped"
        self._publisher.publish(self._status, self._step.miner.snapshot)
        if not is_saved:
            cause = self._loop.problems.current.get("checkpoint", "Dead letters are still undelivered")
            raise PairstreamError(
                f"stopped without a last checkpoint, so the next start will replay. {cause}"
            )
        log.info("Stopped after %s messages", f"{self._step.totals.messages:,}")

    def _status(self) -> ProcessStatus:
        problems = self._loop.problems
        totals = self._step.totals
        topics = self._source.offsets.topics.values()
        return ProcessStatus(
            phase="waiting" if self._phase == "running" and problems.hold_up_reading else self._phase,
            problems=problems.current,
            settings=self._shown_settings,
            totals=totals,
            resumed_from=self._resumed_from,
            partitions=self._source.partitions(),
            caught_up=not self._source.offsets.is_catching_up,
            data_losses=sum(topic.losses for topic in topics),
            lost_messages=sum(topic.lost_messages for topic in topics) + totals.lost,
            truncated_messages=sum(topic.truncated_messages for topic in topics) + totals.truncated,
            last_checkpoint=self._checkpointer.last_checkpoint,
            checkpoint_failures=self._checkpointer.failures,
            unsaved_since=self._unsaved_since,
            **vars(self._step.status()),
            **usage(self._step.miner),
        )

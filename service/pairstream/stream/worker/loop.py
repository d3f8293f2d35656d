"""A stateless worker: mines its share of a topic, publishes a summary, forgets it, and starts again."""

import logging
import threading
import time
import uuid
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

from confluent_kafka import KafkaException, Message

from pairstream.errors import SettingsError
from pairstream.formats.messages import MessageSettings, RegistryUnavailableError
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MAX_ITEMS, MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.process.runtime import tune_runtime
from pairstream.state.status import BadMessage, Tally
from pairstream.stream.counting import Intake
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.topic_metadata import Survey, Surveyor
from pairstream.stream.settings import KafkaSettings, WorkerSettings
from pairstream.stream.summaries.coverage import Stretch
from pairstream.stream.summaries.worker_summary import WorkerSummary, counting_settings, reading_settings
from pairstream.stream.worker.committed_offsets import Bookmarks, Start
from pairstream.stream.worker.membership import Share, ShareLostError
from pairstream.stream.worker.report import WorkerReport
from pairstream.stream.worker.summary_producer import Outbox
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.2
_REWIND_SECONDS = 1
_DEAD_LETTER_SECONDS = 5


class Worker:
    def __init__(
        self,
        kafka: KafkaSettings,
        settings: WorkerSettings,
        messages: MessageSettings,
        mining: MiningSettings,
        stop: threading.Event,
    ) -> None:
        _refuse_conflicts(kafka, settings, messages, mining)
        self._topic, self._settings, self._mining, self._stop = kafka.topic, settings, mining, stop
        self._counting, self._reading = counting_settings(mining), reading_settings(messages, mining)
        self._connection, self._problems = Connection.of(kafka), Problems()
        self._letters = DeadLetters.to(settings.dead_letter_topic, self._connection, self._problems)
        self._intake = Intake(self._new_miner(), messages, settings.bad_start_limit, self._letters)
        self._surveyor = Surveyor(self._connection, kafka.topic)
        self.report = WorkerReport(mining, self._problems)

    def run(self) -> None:
        with compile_notice():
            warm_up_mining(self._mining)
            self._intake.reader.warm_up()
        tune_runtime()
        topic, own_id = self._settings.summaries_topic or "", f"{self._settings.group}-{uuid.uuid4()}"
        while not self._stop.is_set():
            try:
                with closing(Outbox(self._connection, topic, own_id)) as outbox:
                    if (survey := self._wait_until_ready(outbox)) is not None:
                        with closing(self._join(survey, outbox)) as share:
                            self._work(share, outbox)
            except (KafkaException, ShareLostError) as error:
                log.warning("Going back to the committed offsets: %s", self._connection.explain(error))
                self.report.rewinds += 1
                self._start_afresh()
                self._stop.wait(_REWIND_SECONDS)

    def _wait_until_ready(self, outbox: Outbox) -> Survey | None:
        """A worker that could not publish would only hold partitions that others can read."""
        while not self._stop.is_set():
            self.report.note_turn(self._intake, [])
            if isinstance(news := self._surveyor.poll(), str):
                self._problems.report("kafka", news)
            elif news is not None and self._letters_have_room():
                self._problems.report("kafka", obstacle := outbox.open())
                if obstacle is None:
                    return news
            self._stop.wait(_WAIT_SECONDS)
        return None

    def _join(self, survey: Survey, outbox: Outbox) -> Share:
        bookmarks = Bookmarks(self._topic, survey.topic_id, self._settings, self._counting, self._reading)
        hand_over = partial(self._hand_over, outbox=outbox)
        return Share(self._connection, bookmarks, self._stop, self._note_start, hand_over)

    def _work(self, share: Share, outbox: Outbox) -> None:
        batch, due = list[Message](), time.monotonic() + self._settings.publish_interval
        while not self._stop.is_set():
            self._watch_topic(share)
            outbox.poll()
            batch = self._count(batch, share)
            # Publishing early, rather than forgetting items, keeps every support exact.
            if time.monotonic() >= due or self._intake.miner.items_held >= self._mining.max_items:
                next_due = time.monotonic() + self._settings.publish_interval
                due = next_due if self._publish(share, outbox) else due
            self.report.note_turn(self._intake, share.partitions())
        self._hand_over(share, outbox)

    def _watch_topic(self, share: Share) -> None:
        if (news := self._surveyor.poll()) is not None:
            self._problems.report("kafka", news if isinstance(news, str) else None)
        if isinstance(news, Survey):
            self._check_topic_id(share, news.topic_id)

    def _check_topic_id(self, share: Share, topic_id: str | None) -> None:
        # The client would read on in the new topic, from the old one's offsets.
        if topic_id != share.bookmarks.topic_id:
            raise ShareLostError(f"the topic {self._topic} was re-created")

    def _count(self, batch: list[Message], share: Share) -> list[Message]:
        """Count a batch, or return it if it must wait."""
        if not self._letters_have_room():
            self._stop.wait(_WAIT_SECONDS)
            return batch
        try:
            if batch := batch or share.read():
                self._intake.take(batch)
        except RegistryUnavailableError as error:
            self._problems.report("registry", str(error))
            self._stop.wait(_WAIT_SECONDS)
            return batch
        share.progress.note_counted()
        self._problems.report("registry", None)
        self._problems.report("messages", self._intake.warning)
        return []

    def _note_start(self, start: Start) -> None:
        if start.is_proven:
            self._intake.bad_from_start = None
        if (loss := start.loss) is not None:
            self.report.losses += 1
            self.report.lost_messages += loss.messages
            # In the tally it reaches the merger, once, with the offsets that pass the gap.
            bad = BadMessage(loss.partition, loss.offset, "deleted_unread", loss.detail, datetime.now(UTC))
            self._intake.tally.add(Tally(skipped={bad.reason: loss.messages}, bad_messages=[bad]))

    def _hand_over(self, share: Share, outbox: Outbox) -> None:
        if not self._publish(share, outbox):
            raise ShareLostError("dead letters are still undelivered")

    def _publish(self, share: Share, outbox: Outbox) -> bool:
        """False if dead letters are still undelivered."""
        intake, bookmarks, spans = self._intake, share.bookmarks, share.progress.unpublished()
        if not spans and intake.tally == Tally():
            return True
        if self._letters is not None and not self._letters.confirm(_DEAD_LETTER_SECONDS):
            return False
        stretch, counts = Stretch(self._topic, bookmarks.topic_id, spans), intake.miner.portable_counts()
        summary = WorkerSummary(self._counting, self._reading, stretch, intake.tally, counts).encoded()
        outbox.publish(summary, bookmarks.at(share.progress.counted), share.membership)
        share.progress.note_published()
        self.report.summaries += 1
        self.report.summary_bytes += len(summary)
        self._start_afresh()
        return True

    def _letters_have_room(self) -> bool:
        return self._letters is None or self._letters.has_room()

    def _start_afresh(self) -> None:
        self.report.carry_over(self._intake)
        self._intake.miner, self._intake.tally = self._new_miner(), Tally()

    def _new_miner(self) -> CoreMiner:
        return CoreMiner(self._mining.model_copy(update={"max_items": MAX_ITEMS}))


def _refuse_conflicts(
    kafka: KafkaSettings, settings: WorkerSettings, messages: MessageSettings, mining: MiningSettings
) -> None:
    mining.require_mergeable()
    if messages.group_by is not None:
        raise SettingsError(
            "workers can't honour --group-by: they keep nothing, so a rebalance would cut open groups. "
            "Use a single `pairstream consume`, or gather the lines into orders upstream"
        )
    topics = [topic for topic in (kafka.topic, settings.summaries_topic, settings.dead_letter_topic) if topic]
    if len(set(topics)) < len(topics):
        raise SettingsError("--topic, --summaries-topic and --dead-letter-topic must be different topics")

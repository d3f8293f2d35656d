"""A stateless worker: mines its partitions of a topic, publishes a summary, forgets it, and starts again."""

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
from pairstream.state.status import BadMessage, Totals
from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.topic_metadata import MetadataPoller, TopicMetadata
from pairstream.stream.settings import SourceSettings, WorkerSettings
from pairstream.stream.summaries.coverage import OffsetRanges
from pairstream.stream.summaries.worker_summary import WorkerSummary, counting_settings, reading_settings
from pairstream.stream.worker.committed_offsets import CommittedOffsets, Start
from pairstream.stream.worker.membership import AssignmentLostError, Membership
from pairstream.stream.worker.report import WorkerReport
from pairstream.stream.worker.summary_producer import SummaryProducer
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.2
_REWIND_SECONDS = 1
_DEAD_LETTER_SECONDS = 5


class Worker:
    def __init__(
        self,
        kafka: SourceSettings,
        settings: WorkerSettings,
        messages: MessageSettings,
        mining: MiningSettings,
        stop: threading.Event,
    ) -> None:
        _refuse_conflicts(kafka, settings, messages, mining)
        self._topic = kafka.topic
        self._settings = settings
        self._mining = mining
        self._stop = stop
        self._counting = counting_settings(mining)
        self._reading = reading_settings(messages, mining)
        self._connection = Connection.of(kafka)
        self._problems = Problems()
        self._dead_letters = DeadLetters.to(settings.dead_letter_topic, self._connection, self._problems)
        self._counter = MessageCounter(
            self._new_miner(), messages, settings.bad_start_limit, self._dead_letters
        )
        self._poller = MetadataPoller(self._connection, kafka.topic)
        self.report = WorkerReport(mining, self._problems)

    def run(self) -> None:
        with compile_notice():
            warm_up_mining(self._mining)
            self._counter.warm_up()
        tune_runtime()
        topic = self._settings.summaries_topic or ""
        own_id = f"{self._settings.group}-{uuid.uuid4()}"
        while not self._stop.is_set():
            try:
                with closing(SummaryProducer(self._connection, topic, own_id)) as producer:
                    if (metadata := self._wait_until_ready(producer)) is not None:
                        with closing(self._join(metadata, producer)) as membership:
                            self._work(membership, producer)
            except (KafkaException, AssignmentLostError) as error:
                log.warning("Going back to the committed offsets: %s", self._connection.explain(error))
                self.report.rewinds += 1
                self._start_afresh()
                self._stop.wait(_REWIND_SECONDS)

    def _wait_until_ready(self, producer: SummaryProducer) -> TopicMetadata | None:
        """A worker that could not publish would only hold partitions that others can read."""
        while not self._stop.is_set():
            self.report.note_turn(self._counter, [])
            if isinstance(news := self._poller.poll(), str):
                self._problems.report("kafka", news)
            elif news is not None and self._dead_letters_have_room():
                self._problems.report("kafka", obstacle := producer.open())
                if obstacle is None:
                    return news
            self._stop.wait(_WAIT_SECONDS)
        return None

    def _join(self, metadata: TopicMetadata, producer: SummaryProducer) -> Membership:
        committed = CommittedOffsets(
            self._topic, metadata.topic_id, self._settings, self._counting, self._reading
        )
        hand_over = partial(self._hand_over, producer=producer)
        return Membership(self._connection, committed, self._stop, self._note_start, hand_over)

    def _work(self, membership: Membership, producer: SummaryProducer) -> None:
        batch = list[Message]()
        due = time.monotonic() + self._settings.publish_interval
        while not self._stop.is_set():
            self._watch_topic(membership)
            producer.poll()
            batch = self._count(batch, membership)
            # Publishing early, rather than forgetting items, keeps every support exact.
            if time.monotonic() >= due or self._counter.miner.items_held >= self._mining.max_items:
                next_due = time.monotonic() + self._settings.publish_interval
                due = next_due if self._publish(membership, producer) else due
            self.report.note_turn(self._counter, membership.partitions())
        self._hand_over(membership, producer)

    def _watch_topic(self, membership: Membership) -> None:
        if (news := self._poller.poll()) is not None:
            self._problems.report("kafka", news if isinstance(news, str) else None)
        if isinstance(news, TopicMetadata):
            self._check_topic_id(membership, news.topic_id)

    def _check_topic_id(self, membership: Membership, topic_id: str | None) -> None:
        # The client would read on in the new topic, from the old one's offsets.
        if topic_id != membership.committed.topic_id:
            raise AssignmentLostError(f"the topic {self._topic} was re-created")

    def _count(self, batch: list[Message], membership: Membership) -> list[Message]:
        """Count a batch, or return it if it must wait."""
        if not self._dead_letters_have_room():
            self._stop.wait(_WAIT_SECONDS)
            return batch
        try:
            if batch := batch or membership.read():
                self._counter.process(batch)
        except RegistryUnavailableError as error:
            self._problems.report("registry", str(error))
            self._stop.wait(_WAIT_SECONDS)
            return batch
        membership.progress.note_counted()
        self._problems.report("registry", None)
        self._problems.report("messages", self._counter.warning)
        return []

    def _note_start(self, start: Start) -> None:
        if start.is_proven:
            self._counter.bad_from_start = None
        if (loss := start.loss) is not None:
            self.report.losses += 1
            self.report.lost_messages += loss.messages
            # In the totals it reaches the merger, once, with the offsets that pass the gap.
            bad = BadMessage(loss.partition, loss.offset, "deleted_unread", loss.detail, datetime.now(UTC))
            self._counter.totals.add(Totals(skipped={bad.reason: loss.messages}, bad_messages=[bad]))

    def _hand_over(self, membership: Membership, producer: SummaryProducer) -> None:
        if not self._publish(membership, producer):
            raise AssignmentLostError("dead letters are still undelivered")

    def _publish(self, membership: Membership, producer: SummaryProducer) -> bool:
        """False if dead letters are still undelivered."""
        counter = self._counter
        committed = membership.committed
        spans = membership.progress.unpublished()
        if not spans and counter.totals == Totals():
            return True
        if self._dead_letters is not None and not self._dead_letters.confirm(_DEAD_LETTER_SECONDS):
            return False
        ranges = OffsetRanges(self._topic, committed.topic_id, spans)
        counts = counter.miner.portable_counts()
        summary = WorkerSummary(self._counting, self._reading, ranges, counter.totals, counts).encoded()
        producer.publish(summary, committed.at(membership.progress.counted), membership.group_metadata)
        membership.progress.note_published()
        self.report.summaries += 1
        self.report.summary_bytes += len(summary)
        self._start_afresh()
        return True

    def _dead_letters_have_room(self) -> bool:
        return self._dead_letters is None or self._dead_letters.has_room()

    def _start_afresh(self) -> None:
        self.report.carry_over(self._counter)
        self._counter.miner = self._new_miner()
        self._counter.totals = Totals()

    def _new_miner(self) -> CoreMiner:
        return CoreMiner(self._mining.model_copy(update={"max_items": MAX_ITEMS}))


def _refuse_conflicts(
    kafka: SourceSettings, settings: WorkerSettings, messages: MessageSettings, mining: MiningSettings
) -> None:
    mining.require_mergeable()
    if messages.group_by is not None:
        raise SettingsError(
            "workers can't honour --group-by: they keep nothing, so a rebalance would cut open groups. "
            "Use a single `pairstream consume`, or gather the lines into orders upstream"
        )
    if messages.id_path is not None:
        raise SettingsError(
            "workers can't honour --id-path or --cancel-where: they keep nothing, so none knows what was "
            "counted for an id. Use a single `pairstream consume`"
        )
    topics = [topic for topic in (kafka.topic, settings.summaries_topic, settings.dead_letter_topic) if topic]
    if len(set(topics)) < len(topics):
        raise SettingsError("--topic, --summaries-topic and --dead-letter-topic must be different topics")

"""A stateless worker: mines its partitions of a topic, publishes a summary, forgets it, and starts again."""

import logging
import threading
import time
import uuid
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message

from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MAX_ITEMS, MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.process.runtime import tune_runtime
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import RegistryUnavailableError
from pairstream.state.status import BadMessage, Totals
from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.stalls import Stalls
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.kafka.topic_metadata import Metadata, SubscriptionPoller
from pairstream.stream.settings import SourceSettings, WorkerSettings
from pairstream.stream.summaries.worker_summary import WorkerSummary, counting_settings, reading_settings
from pairstream.stream.worker.committed_offsets import CommittedOffsets, Start
from pairstream.stream.worker.membership import Membership
from pairstream.stream.worker.refusals import refuse_conflicts
from pairstream.stream.worker.report import WorkerReport
from pairstream.stream.worker.starts import AssignmentLostError, StartFinder
from pairstream.stream.worker.summary_producer import SummaryProducer
from pairstream.warm_up import compile_notice, warm_up_mining

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.2
_REWIND_SECONDS = 1
_DEAD_LETTER_SECONDS = 5
# With nothing to publish, this long in the group shows that the last rewind's cause is gone.
_SETTLED_SECONDS = 5
_OWN_TOPICS = {"summaries_topic", "dead_letter_topic", "catalogue_topic", "output_topic"}


class Worker:
    def __init__(
        self,
        kafka: SourceSettings,
        settings: WorkerSettings,
        messages: MessageSettings,
        mining: MiningSettings,
        stop: threading.Event,
    ) -> None:
        refuse_conflicts(kafka, messages, mining)
        self._subscription = Subscription(kafka.topic, settings.model_dump(include=_OWN_TOPICS))
        self._start_time = kafka.start_time()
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
        self._poller = SubscriptionPoller(self._connection, self._subscription)
        self._stalls = Stalls(self._connection, self._subscription, self._problems)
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
                self._problems.report("commit", self._why_uncommitted(error))
                self.report.rewinds += 1
                self._start_afresh()
                self._stop.wait(_REWIND_SECONDS)

    def _wait_until_ready(self, producer: SummaryProducer) -> Metadata | None:
        """A worker that could not publish would only hold partitions that others can read."""
        while not self._stop.is_set():
            self.report.note_turn(self._counter, None)
            if isinstance(news := self._poller.poll(), str):
                self._problems.report("kafka", news)
            elif news is not None and not news.topics:
                self._stalls.report(news, [])
            elif news is not None and self._dead_letters_have_room():
                self._problems.report("kafka", obstacle := producer.open())
                if obstacle is None:
                    return news
            self._stop.wait(_WAIT_SECONDS)
        return None

    def _join(self, metadata: Metadata, producer: SummaryProducer) -> Membership:
        topic_ids = {name: topic.topic_id for name, topic in metadata.topics.items()}
        self.report.note_metadata(metadata, self._stalls.without_leader)
        committed = CommittedOffsets(topic_ids, self._settings, self._counting, self._reading)
        starts = StartFinder(committed, self._poller, self._start_time, self._stop)
        hand_over = partial(self._hand_over, producer=producer)
        return Membership(self._connection, starts, self._stalls, self._note_start, hand_over)

    def _work(self, membership: Membership, producer: SummaryProducer) -> None:
        batch: list[Message] = []
        due = self._next_due()
        while not self._stop.is_set() and not self._should_rejoin(membership):
            producer.poll()
            batch = self._count(batch, membership)
            # Publishing early, rather than forgetting items, keeps every support exact.
            if time.monotonic() >= due or self._counter.miner.items_held >= self._mining.max_items:
                next_due = self._next_due()
                due = next_due if self._publish(membership, producer) else due
            self.report.note_turn(self._counter, membership)
        self._hand_over(membership, producer)

    def _next_due(self) -> float:
        """After a rewind, soon: only a commit shows whether its cause is gone."""
        interval = self._settings.publish_interval
        is_in_doubt = "commit" in self._problems.current
        return time.monotonic() + (min(interval, _SETTLED_SECONDS) if is_in_doubt else interval)

    def _should_rejoin(self, membership: Membership) -> bool:
        news = self._poller.poll()
        if isinstance(news, str):
            self._problems.report("kafka", news)
        if not isinstance(news, Metadata):
            return False
        self._stalls.report(news, membership.assigned)
        self.report.note_metadata(news, self._stalls.without_leader)
        return membership.should_rejoin(news)

    def _why_uncommitted(self, error: Exception) -> str:
        code = error.args[0].code() if isinstance(error, KafkaException) else None
        group = self._settings.group
        advice = {
            KafkaError.TOPIC_AUTHORIZATION_FAILED: (
                f". It needs Write on {self._settings.summaries_topic}, and Read on {self._subscription}"
            ),
            KafkaError.GROUP_AUTHORIZATION_FAILED: f". It needs Read on the group {group}",
            None: "",
        }
        cause = self._connection.explain(error)
        return f"Nothing is published since the worker last had to start over: {cause}{advice.get(code, '')}"

    def _count(self, batch: list[Message], membership: Membership) -> list[Message]:
        """Count a batch, or return it if it must wait."""
        if not self._dead_letters_have_room():
            self._stop.wait(_WAIT_SECONDS)
            return batch
        batch = batch or membership.read()
        if not membership.may_count(batch):
            self._stop.wait(_WAIT_SECONDS)
            return batch
        try:
            if batch:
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
        if (gap := start.gap) is not None:
            self.report.note_gap(gap)
            # In the totals it reaches the merger, once, with the offsets that pass the gap.
            topic, number = start.partition
            reason = "deleted_unread" if gap.lost else "truncated"
            offset = gap.resume_at.offset - gap.lost
            bad = BadMessage(number, offset, reason, gap.description, datetime.now(UTC), topic)
            skipped = {reason: gap.lost} if gap.lost else {}
            self._counter.totals.add(Totals(skipped=skipped, bad_messages=[bad], truncated=gap.truncated))

    def _hand_over(self, membership: Membership, producer: SummaryProducer) -> None:
        if not self._publish(membership, producer):
            raise AssignmentLostError("dead letters are still undelivered")

    def _publish(self, membership: Membership, producer: SummaryProducer) -> bool:
        """False if dead letters are still undelivered."""
        counter = self._counter
        committed = membership.committed
        spans = membership.progress.unpublished()
        if not spans and counter.totals == Totals():
            if membership.assigned_at and time.monotonic() - membership.assigned_at > _SETTLED_SECONDS:
                self._problems.report("commit", None)
            return True
        if self._dead_letters is not None and not self._dead_letters.confirm(_DEAD_LETTER_SECONDS):
            return False
        ranges = committed.ranges(spans)
        counts = counter.miner.portable_counts()
        summary = WorkerSummary(self._counting, self._reading, ranges, counter.totals, counts).encoded()
        producer.publish(summary, committed.at(membership.progress.to_commit()), membership.group_metadata)
        membership.progress.note_published()
        self._problems.report("commit", None)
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

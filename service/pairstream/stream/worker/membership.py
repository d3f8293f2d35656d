"""A worker's membership of its group.

It lasts only while all goes well. After any doubt the worker drops it with whatever is unpublished, and joins
again at the committed offsets.
"""

import logging
import time
from collections.abc import Callable

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from pairstream.stream.kafka.clients import (
    BATCH_SECONDS,
    BATCH_SIZE,
    READING_DEFAULTS,
    READING_FIXED,
    Connection,
    close_in_time,
)
from pairstream.stream.kafka.gaps import gap_in_error
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition, check_epochs
from pairstream.stream.kafka.stalls import Stalls
from pairstream.stream.kafka.topic_metadata import Metadata
from pairstream.stream.worker.committed_offsets import Start
from pairstream.stream.worker.progress import Progress
from pairstream.stream.worker.starts import AssignmentLostError, StartFinder

log = logging.getLogger(__name__)

_DEFAULTS = {
    "session.timeout.ms": 15_000,
    "heartbeat.interval.ms": 1000,
    # A worker that waits for the registry or for dead letters holds up every rebalance for this long.
    "max.poll.interval.ms": 60_000,
    "topic.metadata.refresh.interval.ms": 20_000,
}
_FIXED = {
    # Every rebalance must take all partitions away, because a summary can't be split by partition.
    "group.protocol": "classic",
    "partition.assignment.strategy": "roundrobin",
    "enable.partition.eof": True,
}
# Another try at a partition that has failed takes a rebalance.
_RETRY_SECONDS = 15


class Membership:
    """Both callbacks run within `read`."""

    def __init__(
        self,
        connection: Connection,
        starts: StartFinder,
        stalls: Stalls,
        on_start: Callable[[Start], None],
        publish: Callable[["Membership"], None],
    ) -> None:
        self.committed = starts.committed
        self.progress = Progress({})
        self.assigned: list[Partition] = []
        self.assigned_at: float | None = None
        self.group_metadata: object = None
        """As of the assignment. The broker refuses it once the group has moved on."""
        self._starts = starts
        self._stalls = stalls
        self._on_start = on_start
        self._publish = publish
        self._failed: set[Partition] = set()
        self._failure: Exception | None = None
        self._revocations = 0
        fixed = READING_FIXED | _FIXED | {"group.id": self.committed.group}
        self._consumer = connection.client(Consumer, READING_DEFAULTS | _DEFAULTS, fixed)
        self._consumer.subscribe(
            list(self.committed.topic_ids),
            on_assign=self._guarded(self._on_assign),
            on_revoke=self._guarded(self._on_revoke),
            on_lost=self._guarded(self._on_lost),
        )

    def read(self) -> list[Message]:
        """Messages not seen before. Tell `progress` once they are counted."""
        revocations = self._revocations
        messages = self._consumer.consume(BATCH_SIZE, BATCH_SECONDS)
        if self._failure is not None:
            raise self._failure
        events = [(one, error) for one in filter(Message.error, messages) if (error := one.error())]
        if not events:
            return self.progress.unseen(messages, {})
        ends = {Partition.of(one): one.offset() or 0 for one, error in events if _is_end(error)}
        if errors := {Partition.of(one): error for one, error in events if not _is_end(error)}:
            self._handle(errors)
        messages = [message for message in messages if message.error() is None]
        # An end met under an earlier assignment says nothing of this one.
        return self.progress.unseen(
            messages, self._with_epochs(ends) if revocations == self._revocations else {}
        )

    def may_count(self, messages: list[Message]) -> bool:
        """False if they must wait. Raises if a topic was re-created, since they would count again."""
        return self._starts.confirm_topics(messages)

    def should_rejoin(self, metadata: Metadata) -> bool:
        """Whether there are topics or partitions to take up. Raises if a topic was re-created."""
        self._starts.check_topic_ids(metadata)
        if metadata.topics.keys() != self.committed.topic_ids.keys():
            return True
        if self.assigned_at is None or metadata.started < self.assigned_at:
            return False
        left_out = (partition for partition in self.assigned if partition not in self.progress.counted)
        return any(map(metadata.watermarks, left_out)) or not all(map(self._stalls.is_resting, self._failed))

    def last_end(self, partition: Partition) -> int:
        """The partition's end as of the last fetch, or a negative number."""
        if partition not in self.progress.counted:
            return -1
        return self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)[1]

    def close(self) -> None:
        """Leave the group, without publishing."""
        self._failure = AssignmentLostError("closed")
        close_in_time(self._consumer.close)

    def _guarded(self, step: Callable[[list[TopicPartition]], None]) -> Callable[..., None]:
        # An exception would leave the client's rebalance half done, so it is raised afterwards.
        def callback(_: Consumer, partitions: list[TopicPartition]) -> None:
            try:
                if self._failure is None:
                    step(partitions)
            except Exception as error:
                self._failure = error

        return callback

    def _on_assign(self, partitions: list[TopicPartition]) -> None:
        self.group_metadata = self._consumer.consumer_group_metadata()
        # The broker fences members only: it takes offsets from a client that has no id on trust.
        if not self._consumer.memberid():
            self._on_lost(partitions)
        self.assigned = sorted(Partition(place.topic, place.partition) for place in partitions)
        starts = self._starts.find(self._consumer, partitions)
        self.progress = Progress({start.partition: start.place for start in starts})
        places = self.committed.at(self.progress.counted)
        self._consumer.assign(places)
        check_epochs(self._consumer, places)
        self.assigned_at = time.monotonic()
        for start in starts:
            self._on_start(start)
        for topic in self.committed.topic_ids:
            numbers = sorted(number for name, number in self.progress.counted if name == topic)
            log.info("Reading partitions %s of %s", numbers, topic)

    def _on_revoke(self, _: list[TopicPartition]) -> None:
        self._revocations += 1
        self._publish(self)
        if self._failed:
            self._consumer.resume([TopicPartition(*partition) for partition in self._failed])
        self.progress = Progress({})
        self.assigned = []
        self.assigned_at = None
        self._failed = set()

    def _on_lost(self, _: list[TopicPartition]) -> None:
        raise AssignmentLostError("the group gave this worker's partitions to others")

    def _handle(self, errors: dict[Partition, KafkaError]) -> None:
        """Set aside the partitions that can't be read, or raise if more than that is wrong."""
        is_reset = any(error.code() == KafkaError._AUTO_OFFSET_RESET for error in errors.values())
        if not is_reset and errors.keys() <= self.progress.counted.keys():
            for partition, error in errors.items():
                self._stalls.note_error(partition, error, _RETRY_SECONDS)
                self.progress.stop(partition)
            self._failed.update(errors)
            self._consumer.pause([TopicPartition(*partition) for partition in errors])
            return
        # What is counted may be gone from Kafka by now, so it is worth an attempt.
        self._publish(self)
        if is_reset:
            self._pass_truncations(errors)
        raise KafkaException(next(iter(errors.values())))

    def _pass_truncations(self, errors: dict[Partition, KafkaError]) -> None:
        """Commit the offsets at which the logs were cut, together with the news of it."""
        metadata = self._starts.fresh_metadata()
        for partition in errors.keys() & self.progress.counted.keys():
            _, end = metadata.watermarks(partition) or (None, None)
            if gap := gap_in_error(partition, self.progress.counted[partition], errors[partition], end):
                self._on_start(self.committed.past(partition, gap))
                self.progress.go_back(partition, gap.resume_at)
        self._publish(self)

    def _with_epochs(self, ends: dict[Partition, int]) -> dict[Partition, OffsetAndEpoch]:
        places = {partition: OffsetAndEpoch(end) for partition, end in ends.items()}
        for position in self._consumer.position([TopicPartition(*partition) for partition in ends]):
            if ends[partition := Partition(position.topic, position.partition)] == position.offset:
                places[partition] = OffsetAndEpoch.of(position)
        return places


def _is_end(error: KafkaError) -> bool:
    return bool(error.code() == KafkaError._PARTITION_EOF)

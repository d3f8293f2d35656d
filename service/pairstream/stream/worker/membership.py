"""A worker's membership of its group.

It lasts only while all goes well. After any doubt the worker drops it with whatever is unpublished, and joins
again at the committed offsets.
"""

import logging
import threading
import time
from collections.abc import Callable

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from pairstream.state.status import PartitionStatus
from pairstream.stream.kafka.clients import (
    BATCH_SECONDS,
    BATCH_SIZE,
    READING_DEFAULTS,
    READING_FIXED,
    Connection,
    close_in_time,
)
from pairstream.stream.worker.committed_offsets import CommittedOffsets, Start
from pairstream.stream.worker.progress import Progress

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
# Committed offsets are withheld while a dead worker's transaction is still open.
_OFFSETS_SECONDS = 45
_REQUEST_SECONDS = 3
_WATERMARK_SECONDS = 10


class AssignmentLostError(Exception):
    """What is unpublished may be, or may become, another worker's."""


class Membership:
    """Both callbacks run within `read`."""

    def __init__(
        self,
        connection: Connection,
        committed: CommittedOffsets,
        stop: threading.Event,
        on_start: Callable[[Start], None],
        publish: Callable[["Membership"], None],
    ) -> None:
        self.committed = committed
        self.progress = Progress({})
        self.group_metadata: object = None
        """As of the assignment. The broker refuses it once the group has moved on."""
        self._stop = stop
        self._on_start = on_start
        self._publish = publish
        self._failure: Exception | None = None
        self._revocations = 0
        fixed = READING_FIXED | _FIXED | {"group.id": committed.group}
        self._consumer = connection.client(Consumer, READING_DEFAULTS | _DEFAULTS, fixed)
        self._consumer.subscribe(
            [committed.topic],
            on_assign=self._guarded(self._on_assign),
            on_revoke=self._guarded(self._on_revoke),
            on_lost=self._guarded(self._on_lost),
        )

    def read(self) -> list[Message]:
        """Messages not seen before. Tell `progress` once they are counted."""
        revocations = self._revocations
        messages = self._consumer.consume(BATCH_SIZE, BATCH_SECONDS)
        ends = {}
        if self._failure is not None:
            raise self._failure
        if events := [(one, error) for one in filter(Message.error, messages) if (error := one.error())]:
            for event, error in events:
                if error.code() != KafkaError._PARTITION_EOF:
                    # What is counted may be gone from Kafka by now, so it is worth an attempt.
                    self._publish(self)
                    raise KafkaException(error)
                # An end met under an earlier assignment says nothing of this one.
                if revocations == self._revocations:
                    ends[event.partition() or 0] = event.offset() or 0
            messages = [message for message in messages if message.error() is None]
        return self.progress.unseen(messages, ends)

    def partitions(self) -> list[PartitionStatus]:
        found = []
        for place in self.committed.at(self.progress.counted):
            _, end = self._consumer.get_watermark_offsets(place, cached=True)
            lag = max(end - place.offset, 0) if end >= 0 else None
            found.append(PartitionStatus(place.partition, place.offset, lag))
        return found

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
        starts = {place.partition: self._start_of(place) for place in self._fetch_committed(partitions)}
        self.progress = Progress({partition: start.offset for partition, start in starts.items()})
        self._consumer.assign(self.committed.at(self.progress.counted))
        for start in starts.values():
            self._on_start(start)
        log.info("Reading partitions %s of %s", sorted(starts), self.committed.topic)

    def _fetch_committed(self, partitions: list[TopicPartition]) -> list[TopicPartition]:
        deadline = time.monotonic() + _OFFSETS_SECONDS
        while partitions:
            try:
                found = self._consumer.committed(partitions, timeout=_REQUEST_SECONDS)
                if error := next(filter(None, (place.error for place in found)), None):
                    raise KafkaException(error)
                return found
            except KafkaException as error:
                may_pass = error.args[0].code() in (KafkaError._TIMED_OUT, KafkaError.UNSTABLE_OFFSET_COMMIT)
                if not may_pass or self._stop.wait(0.1):
                    raise
            if time.monotonic() > deadline:
                raise AssignmentLostError(
                    f"Kafka still withholds the offsets of group {self.committed.group}. If this repeats "
                    "while the brokers are up, look for a hanging transaction with kafka-transactions.sh"
                )
            log.info("Waiting for the offsets, which Kafka withholds while a transaction on them is open")
        return []

    def _start_of(self, place: TopicPartition) -> Start:
        first, end = self._consumer.get_watermark_offsets(place, timeout=_WATERMARK_SECONDS)
        return self.committed.resume(place, first, end)

    def _on_revoke(self, _: list[TopicPartition]) -> None:
        self._revocations += 1
        self._publish(self)
        self.progress = Progress({})

    def _on_lost(self, _: list[TopicPartition]) -> None:
        raise AssignmentLostError("the group gave this worker's partitions to others")

"""Where a worker begins in each partition that its group gives it."""

import logging
import threading
import time

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition
from pairstream.stream.kafka.topic_metadata import Metadata, SubscriptionPoller
from pairstream.stream.settings import EARLIEST
from pairstream.stream.worker.committed_offsets import CommittedOffsets, Start

log = logging.getLogger(__name__)

# Committed offsets are withheld while a dead worker's transaction is still open.
_OFFSETS_SECONDS = 45
_REQUEST_SECONDS = 3
_LEADER_SECONDS = 5


class AssignmentLostError(Exception):
    """What is unpublished may be, or may become, another worker's."""


class StartFinder:
    def __init__(
        self, committed: CommittedOffsets, poller: SubscriptionPoller, start_time: int, stop: threading.Event
    ) -> None:
        self.committed = committed
        self._poller = poller
        self._start_time = start_time
        self._stop = stop

    def find(self, consumer: Consumer, partitions: list[TopicPartition]) -> list[Start]:
        """A partition whose leader doesn't answer is left out."""
        places = self._fetch_committed(consumer, partitions)
        metadata = self.fresh_metadata()
        starts = []
        unread: dict[Partition, tuple[int, int]] = {}
        for place in places:
            partition = Partition(place.topic, place.partition)
            if watermarks := metadata.watermarks(partition):
                if start := self.committed.resume(place, *watermarks):
                    starts.append(start)
                else:
                    unread[partition] = watermarks
        if self._start_time == EARLIEST:
            offsets = {partition: first for partition, (first, _) in unread.items()}
        else:
            offsets = self._poller.offsets_at(
                self._start_time, {one: end for one, (_, end) in unread.items()}
            )
        return starts + [Start(partition, OffsetAndEpoch(offset)) for partition, offset in offsets.items()]

    def fresh_metadata(self) -> Metadata:
        metadata = self._poller.fetch(self.committed.topic_ids, _LEADER_SECONDS)
        self.check_topic_ids(metadata)
        return metadata

    def check_topic_ids(self, metadata: Metadata) -> None:
        for name, topic in metadata.topics.items():
            self._check_topic_id(name, topic.topic_id)

    def confirm_topics(self, messages: list[Message]) -> bool:
        """Ask whether these came from the topics that we joined. False if the brokers can't say yet."""
        topics = set(map(Message.topic, messages))
        with_ids = [name for name, known in self.committed.topic_ids.items() if known and name in topics]
        for name, asked in self._poller.ask_ids(with_ids).items():
            if asked.exception():
                return False
            self._check_topic_id(name, asked.result())
        return True

    def _check_topic_id(self, name: str, topic_id: str | None) -> None:
        # The client would read on in the new topic, from the old one's offsets.
        if topic_id != self.committed.topic_ids.get(name, topic_id):
            raise AssignmentLostError(f"the topic {name} was re-created")

    def _fetch_committed(self, consumer: Consumer, partitions: list[TopicPartition]) -> list[TopicPartition]:
        deadline = time.monotonic() + _OFFSETS_SECONDS
        while partitions:
            try:
                found = consumer.committed(partitions, timeout=_REQUEST_SECONDS)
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

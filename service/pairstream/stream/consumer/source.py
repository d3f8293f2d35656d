"""Reads every partition of a topic from known offsets, through whatever the brokers do.

After any trouble it lets go of all partitions, and takes them up again at its own offsets once later metadata
shows that those are still there. The client would read on in a re-created topic without a word, so each batch
is held back until the brokers have confirmed the topic's id.
"""

import logging
import time
from collections import deque
from concurrent.futures import Future, wait
from itertools import takewhile
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from pairstream.monitoring.problems import Problems
from pairstream.state.status import PartitionStatus
from pairstream.stream.kafka.clients import (
    BATCH_SECONDS,
    BATCH_SIZE,
    READING_DEFAULTS,
    READING_FIXED,
    Connection,
    close_in_time,
)
from pairstream.stream.kafka.offsets import TopicOffsets
from pairstream.stream.kafka.topic_metadata import MetadataPoller, TopicMetadata
from pairstream.stream.settings import ConsumerSettings

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.02
_METADATA_GOOD_FOR_SECONDS = 4.0
_ERROR_OVER_AFTER_SECONDS = 5.0


class _Fetched(NamedTuple):
    """`reached` has the next offsets after the messages, and `error` is what cut them short."""

    messages: list[Message]
    reached: dict[int, int]
    error: KafkaError | None
    topic_id: Future[str | None] | None


class TopicSource:
    """The one owner of the offsets: they move only here."""

    def __init__(
        self, connection: Connection, topic: str, settings: ConsumerSettings, problems: Problems
    ) -> None:
        self._counted = TopicOffsets(topic)
        self._connection = connection
        self._settings = settings
        self._problems = problems
        self._consumer = connection.client(
            Consumer, READING_DEFAULTS, READING_FIXED | {"group.id": settings.group}
        )
        self._poller = MetadataPoller(connection, topic)
        self._metadata = TopicMetadata(0.0, None, [], {})
        self._is_assigned = self._is_handed_out = False
        self._unassigned_at = 0.0
        self._ends: dict[int, int] = {}
        self._fetched: deque[_Fetched] = deque()
        self._read_error: str | None = None

    @property
    def offsets(self) -> TopicOffsets:
        """How far the topic has been counted."""
        return self._counted

    def seek(self, offsets: TopicOffsets) -> None:
        """Go on from a checkpoint. Call it before the first `watch`."""
        self._counted = offsets

    def watch(self) -> None:
        """Follow the topic. Call it often, but not between `read` and `advance`. May raise DataLossError."""
        news = self._poller.poll()
        if isinstance(news, str):
            self._problems.report("kafka", news)
            self._unassign()
        elif news is not None and news.started > self._unassigned_at:
            self._follow(news)

    def read(self) -> list[Message]:
        """The next batch, perhaps empty. It comes again until `advance` says that it is counted."""
        self._is_handed_out = False
        if not self._is_assigned:
            self._consumer.poll(0)
            time.sleep(_PAUSE_SECONDS)
            return []
        # In a backlog, one batch is confirmed while the one before it is counted.
        while not self._fetched or (len(self._fetched) == 1 and len(self._fetched[0].messages) == BATCH_SIZE):
            self._fetched.append(self._fetch())
        if (asked := self._fetched[0].topic_id) is not None:
            if not wait([asked], BATCH_SECONDS).done:
                return []
            if asked.exception() or asked.result() != self._counted.topic_id:
                self._unassign()
                return []
        self._is_handed_out = True
        return self._fetched[0].messages

    def advance(self) -> None:
        if self._is_handed_out:
            batch = self._fetched.popleft()
            self._is_handed_out = False
            self._counted = self._counted.advanced(batch.reached)
            if batch.error:
                cause = self._connection.explain(batch.error)
                self._read_error = f"Can't read {self._counted.topic}: {cause}"
                self._unassign()

    def partitions(self) -> list[PartitionStatus]:
        found = []
        for partition in self._assignment():
            number = partition.partition
            offset = partition.offset
            if self._is_assigned and number in self._ends:
                fetched = self._consumer.get_watermark_offsets(partition, cached=True)
                self._ends[number] = max(self._ends[number], fetched[1] if fetched else 0)
            lag = max(self._ends[number] - offset, 0) if number in self._ends else None
            found.append(PartitionStatus(number, offset, lag))
        return found

    def caught_up(self) -> set[int]:
        """The partitions whose leaders have just said that there is no more. An outage is not idleness."""
        if not self._is_assigned or time.monotonic() - self._metadata.started > _METADATA_GOOD_FOR_SECONDS:
            return set()
        return {one.partition for one in self.partitions() if one.lag == 0} & self._metadata.watermarks.keys()

    def commit(self) -> None:
        """Show the offsets to lag tools. Nothing depends on it, so nothing waits for it."""
        try:
            if self._is_assigned:
                self._consumer.commit(offsets=self._assignment(), asynchronous=True)
        except KafkaException as error:
            log.warning("Could not commit to the group: %s", self._connection.explain(error))

    def close(self) -> None:
        close_in_time(self._consumer.close)

    def _assignment(self) -> list[TopicPartition]:
        return [
            TopicPartition(self._counted.topic, *place) for place in sorted(self._counted.offsets.items())
        ]

    def _fetch(self) -> _Fetched:
        messages = self._consumer.consume(BATCH_SIZE, BATCH_SECONDS)
        if error := next(filter(None, map(Message.error, messages)), None):
            # The client moves its position past an error, and skips records that it can't unpack.
            messages = list(takewhile(lambda message: message.error() is None, messages))
            places = {message.partition() or 0: (message.offset() or 0) + 1 for message in messages}
        else:
            # The client's position, unlike the messages, moves past transaction markers and aborted records.
            places = {one.partition: one.offset for one in self._consumer.position(self._assignment())}
        reached = {
            number: offset for number, offset in places.items() if offset > self._counted.offsets[number]
        }
        asked = self._poller.ask_id() if reached and self._metadata.topic_id else None
        return _Fetched(messages, reached, error, asked)

    def _follow(self, metadata: TopicMetadata) -> None:
        self._metadata = metadata
        if not self._is_assigned:
            self._assign(metadata)
        elif not self._counted.matches(metadata):
            self._unassign()
            return
        self._ends |= {partition: end for partition, (_, end) in metadata.watermarks.items()}
        is_calm = metadata.started - self._unassigned_at > _ERROR_OVER_AFTER_SECONDS
        if is_calm or not any(one.lag for one in self.partitions()):
            self._read_error = None
        waiting = None if self._is_assigned else f"Waiting for the leaders of {self._counted.topic}"
        self._problems.report("kafka", self._read_error or waiting)

    def _assign(self, metadata: TopicMetadata) -> None:
        readable = self._counted.reconciled(metadata, self._settings.accept_data_loss)
        if readable is None:
            return
        if len(readable.offsets) != len(self._counted.offsets):
            log.info("Reading %d partitions of %s", len(readable.offsets), readable.topic)
        self._counted = readable
        self._consumer.assign(self._assignment())
        self._is_assigned = True
        self._ends = {}

    def _unassign(self) -> None:
        self._consumer.unassign()
        self._fetched.clear()
        self._is_assigned = False
        self._unassigned_at = time.monotonic()

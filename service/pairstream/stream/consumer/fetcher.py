"""Fetches batches from the partitions that it is given, and hands over only those of the right topics.

The client would read on in a re-created topic without a word, so each batch is held back until the brokers
have confirmed its topics' ids.
"""

import logging
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future, wait
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

from confluent_kafka import KafkaException, Message, TopicPartition

from pairstream.stream.consumer.offsets import SourceOffsets
from pairstream.stream.kafka.batches import Batches
from pairstream.stream.kafka.clients import BATCH_SECONDS, Connection, close_in_time
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition, check_epochs
from pairstream.stream.kafka.topic_metadata import SubscriptionPoller

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.02
# The client uses the reply even if it comes later than this.
_ASKING_SECONDS = 0.005
# Longer than a fetch waits, since a request that times out behind one would cost the connection.
_WAKING_SECONDS = 1.0
# When more resume at once, there is plenty to read meanwhile.
_MOST_WOKEN = 3
# Each batch has a fixed cost, so a topic that has been quiet for some seconds gets fewer of them.
_SMALL_BATCH = 50
_QUIET_AFTER_BATCHES = 50
_QUIET_BATCH_SECONDS = 0.4


class Fetched(NamedTuple):
    messages: list[Message]
    reached: dict[Partition, OffsetAndEpoch]
    """The places after the messages."""
    errors: list[Message]
    """The events that cut the batch short."""
    topic_ids: dict[str, Future[str | None]]
    is_full: bool


class Fetcher:
    def __init__(self, connection: Connection, group: str, poller: SubscriptionPoller) -> None:
        self.assigned: dict[Partition, TopicPartition] = {}
        self.unassigned_at = 0.0
        self._connection = connection
        self._poller = poller
        self._consumer = connection.consumer(group)
        self._taker = Batches(self._consumer)
        self._batches: deque[Fetched] = deque()
        self._is_held_up = False
        self._paused: set[Partition] = set()
        self._just_resumed: set[Partition] = set()
        self._small_batches = 0
        self._topics_met: set[str] = set()

    def assign(self, partitions: Collection[Partition], counted: SourceOffsets) -> None:
        """Read these too. The client checks each leader epoch with the partition's leader."""
        added = {partition: counted.at(partition).for_client(partition) for partition in partitions}
        if not added:
            return
        self._consumer.incremental_assign(list(added.values()))
        self.assigned |= added
        try:
            check_epochs(self._consumer, added.values())
        except KafkaException as error:
            # As when the client starts no partition while a commit is under way. The caller will try again.
            log.info("Not reading yet: %s", self._connection.explain(error))
            self.unassign()
        self._ask_for_leaders({partition.topic for partition in self.assigned} - self._topics_met)

    def unassign(self) -> None:
        """Drop all partitions, and all that has been fetched."""
        # The client would remember a pause through the next assignment.
        self.pause_only(set())
        self._just_resumed = set()
        self._consumer.unassign()
        self._taker.rest.clear()
        self._batches.clear()
        self._is_held_up = False
        self.assigned = {}
        self.unassigned_at = self._connection.clock.monotonic()

    def pause_only(self, partitions: set[Partition]) -> None:
        """The client drops what it has fetched of them, and resumes after the last that it handed over."""
        # In this order, or the client could begin a long wait for idle partitions in between.
        if resumed := self._paused - partitions:
            self._consumer.resume([TopicPartition(*partition) for partition in resumed])
        if paused := partitions - self._paused:
            self._consumer.pause([TopicPartition(*partition) for partition in paused])
        self._paused = partitions
        self._just_resumed = resumed

    def peek(self, counted: SourceOffsets) -> Fetched | None:
        """The next batch, if one is ready. Until `pop` it comes again, with what has followed and fits."""
        if not self.assigned:
            self._consumer.poll(0)
            self._connection.clock.wait(_PAUSE_SECONDS)
            return None
        if self._is_held_up and len(self._batches) == 1 and not self._batches[0].errors:
            self._batches[0] = self._fetch(counted, self._batches[0])
        self._is_held_up = False
        while not self._batches or self._should_fetch_ahead():
            self._batches.append(self._fetch(counted))
        batch = self._batches[0]
        if wait(batch.topic_ids.values(), BATCH_SECONDS).not_done:
            return None
        for topic, asked in batch.topic_ids.items():
            if asked.exception() or asked.result() not in (None, counted.topics[topic].topic_id):
                self.unassign()
                return None
        self._is_held_up = True
        return batch

    def pop(self) -> None:
        self._batches.popleft()
        self._is_held_up = False

    def last_end(self, partition: Partition) -> int:
        """The partition's end as of the last fetch, or a negative number."""
        place = self.assigned.get(partition)
        watermarks = place and self._consumer.get_watermark_offsets(place, cached=True)
        return watermarks[1] if watermarks else -1

    def commit(self, counted: SourceOffsets) -> None:
        """Show the offsets to lag tools. Nothing depends on it, so nothing waits for it."""
        try:
            if self.assigned:
                places = [counted.at(partition).for_client(partition) for partition in self.assigned]
                self._consumer.commit(offsets=places, asynchronous=True)
        except KafkaException as error:
            log.warning("Could not commit to the group: %s", self._connection.explain(error))

    def close(self) -> None:
        close_in_time(self._consumer.close)

    def _should_fetch_ahead(self) -> bool:
        """In a backlog, one batch is confirmed while the one before it is counted.

        Not while partitions take turns, since the next batch may have to come from another.
        """
        return len(self._batches) == 1 and self._batches[0].is_full and not self._paused

    def _ask_for_leaders(self, topics: set[str]) -> None:
        """Left alone, the client asks about a new topic only at its next scan, up to a second later."""
        for topic in topics:
            with suppress(KafkaException):
                self._consumer.list_topics(topic, timeout=_ASKING_SECONDS)
        self._topics_met |= topics

    def _wake_leaders(self) -> None:
        """The client's thread for a broker with nothing to fetch sleeps for up to a second, unless asked."""
        resumed, self._just_resumed = self._just_resumed, set()
        with suppress(KafkaException):
            for partition in sorted(resumed)[:_MOST_WOKEN]:
                self._consumer.get_watermark_offsets(TopicPartition(*partition), timeout=_WAKING_SECONDS)

    def _fetch(self, counted: SourceOffsets, held: Fetched | None = None) -> Fetched:
        self._wake_leaders()
        seconds = _QUIET_BATCH_SECONDS if self._small_batches > _QUIET_AFTER_BATCHES else BATCH_SECONDS
        # Nothing is waited for after a full batch, which may be the last of a backlog.
        seconds = 0 if self._taker.was_full else seconds
        messages = self._taker.take(seconds, held.messages if held else ())
        if held is not None:
            if not messages:
                return held
            messages = held.messages + messages
        self._small_batches = self._small_batches + 1 if len(messages) < _SMALL_BATCH else 0
        errors = list(filter(Message.error, messages))
        if errors or self._taker.rest:
            # The client's position is past those. After an error it skips records that it can't unpack.
            messages = list(takewhile(lambda message: message.error() is None, messages))
            places = {Partition.of(message): OffsetAndEpoch.after(message) for message in messages}
        else:
            # The client's position, unlike the messages, moves past transaction markers and aborted records.
            positions = self._consumer.position([TopicPartition(*partition) for partition in self.assigned])
            places = {Partition(one.topic, one.partition): OffsetAndEpoch.of(one) for one in positions}
        reached = {one: place for one, place in places.items() if place.offset > counted.at(one).offset}
        topics = {partition.topic for partition in (*reached, *map(Partition.of, errors))}
        with_ids = [topic for topic in topics & counted.topics.keys() if counted.topics[topic].topic_id]
        return Fetched(
            messages, reached, errors, self._poller.ask_ids(with_ids), self._taker.was_full and not errors
        )

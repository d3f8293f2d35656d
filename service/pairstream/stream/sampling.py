"""Reads the newest messages of some topics. It joins no group, commits nothing and creates no topic."""

import heapq
import time
from collections import defaultdict
from typing import Any, NamedTuple

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from pairstream.errors import PairstreamError
from pairstream.stream.kafka.clients import READING_DEFAULTS, READING_FIXED, Connection, close_in_time
from pairstream.stream.kafka.partitions import Partition
from pairstream.stream.kafka.subscription import Subscription

MOST_BYTES = 64 << 20

_FIXED = READING_FIXED | {
    "enable.partition.eof": True,
    "allow.auto.create.topics": False,
    # Retention may take the first messages away while they are being asked for.
    "auto.offset.reset": "earliest",
}
# The client insists on a group's name, although it never joins.
_DEFAULTS = READING_DEFAULTS | {"group.id": "pairstream", "fetch.wait.max.ms": 50}
_POLL_SECONDS = 0.1
_ASKING_SECONDS = 3.0
_WIDENING = 8
_Spec: Any = OffsetSpec


class Sample(NamedTuple):
    """`messages` are in each partition's order, and otherwise by time."""

    messages: list[Message]
    partitions: int
    unfinished: list[Partition]
    """The partitions that were not read to their end, for want of time, memory or a leader."""


def read_sample(connection: Connection, subscription: Subscription, size: int, seconds: float) -> Sample:
    """Read about `size` messages, evenly from all partitions, or raise PairstreamError if there are none."""
    deadline = time.monotonic() + seconds
    admin = connection.client(AdminClient, fixed={"allow.auto.create.topics": False})
    leaders = _find_leaders(admin, connection, subscription, deadline)
    held = _held_offsets(admin, leaders, deadline)
    unfinished = leaders.keys() - held.keys()
    messages: list[Message] = []
    reach = size
    # The last offsets may hold only the markers of transactions, aborted messages, or compacted gaps.
    while any(held.values()) and time.monotonic() < deadline:
        tails = newest_offsets(held, reach)
        by_partition, unread = _read(connection, tails, deadline)
        if unread and messages:
            break
        messages = list(heapq.merge(*by_partition, key=lambda message: message.timestamp()[1]))
        unfinished |= unread
        if unread or len(messages) >= size / 4 or sum(map(len, tails.values())) < reach:
            break
        reach *= _WIDENING
    if not messages and (unfinished or time.monotonic() >= deadline):
        raise PairstreamError(
            f"no message of {subscription} came in {seconds:g} s. Check that the brokers' advertised "
            "addresses can be reached from here, or raise --timeout"
        )
    if not messages:
        raise PairstreamError(f"the topic {subscription} is empty: it holds no committed message to look at")
    return Sample(messages[-2 * size :], len(leaders), sorted(unfinished))


def newest_offsets(held: dict[Partition, range], size: int) -> dict[Partition, range]:
    """Share `size` out evenly. What a short partition can't use goes to the longer ones."""
    tails = {}
    filled = sorted((one for one in held if held[one]), key=lambda one: len(held[one]))
    for done, partition in enumerate(filled):
        tails[partition] = held[partition][-max(size // (len(filled) - done), 1) :]
        size -= len(tails[partition])
    return tails


def _find_leaders(
    admin: AdminClient, connection: Connection, subscription: Subscription, deadline: float
) -> dict[Partition, int]:
    def ask(name: str | None) -> Any:
        while True:
            try:
                topics = admin.list_topics(name, timeout=min(_left(deadline), _ASKING_SECONDS)).topics
            except KafkaException:
                admin.poll(0)
                connection.check_credentials()
                if time.monotonic() >= deadline:
                    advice = "If it is running, check --bootstrap-servers and -X security.protocol"
                    raise PairstreamError(f"{connection.unreachable()}. {advice}") from None
            else:
                connection.note_success()
                return topics

    admin.poll(0)  # Serves the first OAuth token.
    topics = {name: ask(name)[name] for name in subscription.names}
    if subscription.patterns:
        topics |= {name: topic for name, topic in ask(None).items() if subscription.selects(name)}
    if not topics:
        raise PairstreamError(f"no topic at {connection.address} matches {subscription}")
    for name, topic in topics.items():
        if topic.error is not None and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise PairstreamError(f"the topic {name} does not exist at {connection.address}. Check --topic")
        if topic.error is not None:
            raise PairstreamError(connection.unusable(name, topic.error))
    return {
        Partition(name, number): partition.leader
        for name, topic in topics.items()
        for number, partition in topic.partitions.items()
    }


def _held_offsets(
    admin: AdminClient, leaders: dict[Partition, int], deadline: float
) -> dict[Partition, range]:
    """One request fails as a whole for want of any one leader, so each leader gets its own."""
    by_leader: dict[int, list[TopicPartition]] = defaultdict(list)
    for partition, leader in leaders.items():
        if leader >= 0:
            by_leader[leader].append(TopicPartition(*partition))
    firsts: dict[TopicPartition, Any] = {}
    ends: dict[TopicPartition, Any] = {}
    for places in by_leader.values():
        for answers, spec in ((firsts, _Spec.earliest()), (ends, _Spec.latest())):
            answers |= admin.list_offsets(
                dict.fromkeys(places, spec),
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=_left(deadline) / 2,
            )
    return {
        Partition(place.topic, place.partition): range(first.result().offset, ends[place].result().offset)
        for place, first in firsts.items()
        if not first.exception() and not ends[place].exception()
    }


def _read(
    connection: Connection, tails: dict[Partition, range], deadline: float
) -> tuple[list[list[Message]], set[Partition]]:
    """Return each partition's messages, and the partitions that were not read to their end."""
    read: dict[Partition, list[Message]] = {partition: [] for partition in tails}
    unread = set(tails)
    room = MOST_BYTES
    consumer = connection.client(Consumer, _DEFAULTS, _FIXED)
    try:
        consumer.assign([TopicPartition(*partition, tail.start) for partition, tail in tails.items()])
        while unread and room > 0 and time.monotonic() < deadline:
            message = consumer.poll(_POLL_SECONDS)
            if message is None:
                continue
            partition = Partition.of(message)
            error = message.error()
            if error is not None and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise PairstreamError(f"can't read the topic {partition.topic}: {connection.explain(error)}")
            if partition not in unread or (error is not None and error.code() != KafkaError._PARTITION_EOF):
                continue
            offset = message.offset() or 0
            if error is None and offset < tails[partition].stop:
                read[partition].append(message)
                room -= len(message)
            if error is not None or offset >= tails[partition].stop - 1:
                unread.remove(partition)
                consumer.pause([TopicPartition(*partition)])
    finally:
        close_in_time(consumer.close)
    return list(read.values()), unread


def _left(deadline: float) -> float:
    return max(deadline - time.monotonic(), _POLL_SECONDS)

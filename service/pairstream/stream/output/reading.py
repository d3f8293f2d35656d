"""Reads the output topic back, to learn what earlier processes have sent."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition, murmur2

from pairstream.errors import PairstreamError
from pairstream.stream.kafka.clients import READING_DEFAULTS, READING_FIXED, close_in_time
from pairstream.stream.output.digests import HEADER, NO_LIST, UNKNOWN, parse_header_value
from pairstream.stream.output.sent import SentKeys
from pairstream.stream.output.topic import Topic

_BATCH_SIZE = 2000
_POLL_SECONDS = 0.1
_ENOUGH_TO_JUDGE = 10_000
_FIXED = READING_FIXED | {"enable.partition.eof": True, "auto.offset.reset": "earliest"}


class ForeignTopicError(PairstreamError):
    """Writing would replace or delete someone else's messages."""


class Contents(NamedTuple):
    sent: SentKeys
    misplaced: dict[int, SentKeys]
    """By partition, the keys that were sent there before partitions were added, and now belong elsewhere."""


def read_back(topic: Topic, group: str, between_batches: Callable[[], None]) -> Contents:
    """Nothing is committed to the `group`, but a Kafka client must name one."""
    consumer = topic.connection.client(Consumer, READING_DEFAULTS, _FIXED | {"group.id": group})
    reading = _Reading(topic)
    try:
        consumer.assign([TopicPartition(topic.name, one, OFFSET_BEGINNING) for one in topic.partitions])
        while len(reading.ends) < len(topic.partitions):
            reading.take(consumer.consume(_BATCH_SIZE, _POLL_SECONDS))
            reading.require_ours(_ENOUGH_TO_JUDGE)
            between_batches()
    finally:
        close_in_time(consumer.close)
    reading.require_ours(1)
    topic.note_read(reading.ends)
    return Contents(
        reading.keys.pop(None, SentKeys()), {at: one for at, one in reading.keys.items() if at is not None}
    )


class _Reading:
    def __init__(self, topic: Topic) -> None:
        self.keys: dict[int | None, SentKeys] = defaultdict(SentKeys)
        """Misplaced keys are under their partition, and the others under None."""
        self.ends: dict[int, int] = {}
        self._topic = topic
        self._messages = 0
        self._has_ours = False

    def take(self, messages: list[Message]) -> None:
        partitions = len(self._topic.partitions)
        latest: dict[int | None, dict[bytes, tuple[int, int]]] = defaultdict(dict)
        for message in messages:
            partition = message.partition() or 0
            error = message.error()
            if error is None:
                self._messages += 1
                digests = self._digests(message)
                if key := message.key():
                    latest[None if murmur2(key, partitions) == partition else partition][key] = digests
            elif error.code() == KafkaError._PARTITION_EOF:
                self.ends[partition] = message.offset() or 0
            else:
                cause = self._topic.connection.explain(error)
                raise PairstreamError(f"Can't read the output topic {self._topic.name} back: {cause}")
        for place, by_key in latest.items():
            self.keys[place].note_read(list(by_key), list(by_key.values()))

    def require_ours(self, enough: int) -> None:
        if self._messages >= enough and not self._has_ours:
            raise ForeignTopicError(
                f"Nothing is written to {self._topic.name}, because it holds messages that pairstream did "
                "not write, which would be lost. Give --output-topic a topic of its own, or empty this one"
            )

    def _digests(self, message: Message) -> tuple[int, int]:
        try:
            digests = parse_header_value(dict(message.headers() or ()).get(HEADER))
        except (UnicodeError, SystemError):
            # The client can't represent a header whose name is not UTF-8.
            digests = None
        self._has_ours |= digests is not None
        if message.value() is None:
            return NO_LIST, NO_LIST
        return digests if digests and digests[0] != NO_LIST else (UNKNOWN, UNKNOWN)

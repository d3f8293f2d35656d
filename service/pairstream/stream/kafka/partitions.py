"""A partition, and a place in it."""

from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import Consumer, Message, TopicPartition


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"partition {self.number} of {self.topic}"

    @staticmethod
    def of(message: Message) -> "Partition":
        """An error's event may have no topic, which is then empty, or no partition, which is then -1."""
        number = message.partition()
        return Partition(message.topic() or "", -1 if number is None else number)


class OffsetAndEpoch(NamedTuple):
    """The next offset to read, and the leader epoch of the record before it, if that is known.

    An offset alone can't tell a log that was cut back, and has grown again, from the one that was read.
    """

    offset: int
    leader_epoch: int | None = None

    @staticmethod
    def after(message: Message) -> "OffsetAndEpoch":
        return OffsetAndEpoch((message.offset() or 0) + 1, _known(message.leader_epoch()))

    @staticmethod
    def of(place: TopicPartition) -> "OffsetAndEpoch":
        return OffsetAndEpoch(place.offset, _known(place.leader_epoch))

    def for_client(self, partition: Partition, note: str = "") -> TopicPartition:
        epoch = -1 if self.leader_epoch is None else self.leader_epoch
        return TopicPartition(partition.topic, partition.number, self.offset, note, epoch)


def check_epochs(consumer: Consumer, assigned: Iterable[TopicPartition]) -> None:
    """Have the leaders say, through an error in reading, if a log was cut back. Raises KafkaException.

    Call it straight after assigning. That alone checks only in a client that has never seen the topic.
    """
    for place in assigned:
        if _known(place.leader_epoch) is not None:
            consumer.seek(place)


def _known(epoch: int | None) -> int | None:
    return None if epoch is None or epoch < 0 else epoch

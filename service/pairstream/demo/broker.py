"""The demo's broker: librdkafka's own mock cluster, which lives in this process and listens on loopback."""

from collections.abc import Callable, Iterable

from confluent_kafka import Consumer, Producer, TopicPartition

from pairstream.common.clock import REAL_CLOCK
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.producer import TransactionProducer, as_messages

# The mock keeps 5 MiB a partition, and drops older messages without a word.
_UNREAD_BYTES_PER_PARTITION = 3 * 2**20
_BYTES_PER_RECORD = 80


class EmbeddedBroker:
    def __init__(self, topic: str) -> None:
        self._cluster = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._cluster.list_topics(topic, timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
        self.topic = topic
        connection = Connection(
            {"bootstrap.servers": self.address, "message.max.bytes": "90000000"}, REAL_CLOCK
        )
        self._watcher = connection.client(Consumer, fixed={"group.id": "pairstream-demo"})
        self._producer = TransactionProducer(connection, topic)
        self._unread_bytes = [0] * self._producer.partitions

    @property
    def sent(self) -> int:
        return self._producer.sent

    def send(
        self,
        transactions: Iterable[list[str]],
        times: Iterable[int] | None,
        wait_until_read: Callable[[dict[int, int]], None],
    ) -> None:
        """Pauses, whenever the broker could overflow, until the consumer has reached the given offsets."""

        def held_back() -> Iterable[bytes]:
            for message in as_messages(transactions):
                partition = self.sent % len(self._unread_bytes)
                size = len(message) + _BYTES_PER_RECORD
                if self._unread_bytes[partition] + size > _UNREAD_BYTES_PER_PARTITION:
                    wait_until_read(self.ends())
                    self._unread_bytes = [0] * len(self._unread_bytes)
                self._unread_bytes[partition] += size
                yield message

        self._producer.send(held_back(), times)

    def ends(self) -> dict[int, int]:
        """Each partition's end offset, once all that was sent has arrived."""
        self._producer.finish()
        keys = [TopicPartition(self.topic, partition) for partition in range(len(self._unread_bytes))]
        return {key.partition: self._watcher.get_watermark_offsets(key, timeout=30)[1] for key in keys}

"""A real Kafka broker, and what tests do to it."""

import itertools
import json
import logging
import uuid

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec

from tests.support.nodes import BorrowedNode, new_node
from tests.support.waiting import free_port, is_listening, wait_until

TIMEOUT = 60
TEST_PROPERTIES = {
    # Old timestamps are safe, yet a topic's own retention.ms takes effect in a second or so.
    "log.retention.ms": -1,
    "log.retention.check.interval.ms": 1000,
    "log.initial.task.delay.ms": 0,
    # Let tests stamp records with any time, and see a dead member or its transaction go quickly.
    "log.message.timestamp.after.max.ms": 2**63 - 1,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
}


class Broker:
    """One node at `address`. It makes a topic of 4 partitions when a producer names a missing one."""

    def __init__(self, folder, *, protocols=(), properties=None, node=new_node):
        self.ports = {protocol: free_port() for protocol in ("PLAINTEXT", *protocols)}
        self.address = f"127.0.0.1:{self.ports['PLAINTEXT']}"
        self.admin = None
        self._node = node(folder, self.ports, TEST_PROPERTIES | (properties or {}))
        self._frozen = False

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.admin = None
        self._node.remove()

    def __getstate__(self):
        """A copy in another process can `connect` and use the node, but cannot stop it."""
        return vars(self) | {"admin": None, "_node": BorrowedNode()}

    def start(self):
        """Bring the node back from any state, with its address and data, and wait until it serves."""
        self.thaw()
        if not self._node.is_running():
            self._node.start()
            # The first start on a machine also downloads Kafka.
            wait_until(self._is_listening, "Kafka to listen", timeout=300)
            self.connect()
        self._wait_until_served()

    def connect(self):
        self.admin = AdminClient(self._client_config({"allow.auto.create.topics": False}))

    def stop(self, *, kill=False):
        """Shut down in good order, or with `kill` as in a crash."""
        self.thaw()
        self.admin = None
        self._node.stop(kill)

    def freeze(self):
        """Stop answering, while every connection stays open."""
        self._node.freeze()
        self._frozen = True

    def thaw(self):
        if self._frozen:
            self._node.thaw()
            self._frozen = False

    def create_topic(self, partitions=4, *, name=None, replicas=-1, **config):
        """Make a topic and return its name. `retention_ms=1` sets `retention.ms`."""
        name = name or f"test-{uuid.uuid4().hex[:12]}"
        config = {key: str(value) for key, value in _dotted(config).items()}
        topic = NewTopic(name, partitions, replicas, config=config)
        self.admin.create_topics([topic])[name].result(TIMEOUT)
        self._wait_for_partitions(name, partitions)
        return name

    def delete_topic(self, topic):
        self.admin.delete_topics([topic])[topic].result(TIMEOUT)
        wait_until(lambda: not _partitions(self.admin, topic), f"{topic} to be deleted")

    def add_partitions(self, topic, total):
        """Grow the topic to `total` partitions."""
        self.admin.create_partitions([NewPartitions(topic, total)])[topic].result(TIMEOUT)
        self._wait_for_partitions(topic, total)

    def delete_records(self, topic, partition=None, before=OFFSET_END):
        """Drop the records below the offset `before`, as retention does. By default all, everywhere."""
        partitions = _partitions(self.admin, topic) if partition is None else [partition]
        cuts = [TopicPartition(topic, number, before) for number in partitions]
        for deletion in self.admin.delete_records(cuts).values():
            deletion.result(TIMEOUT)

    def produce(self, topic, values, *, partition=None, timestamps=None, **producer_config):
        """Send the values and wait until the broker has them all.

        Bytes, text and None (a tombstone) go as they are, anything else as JSON. Without `partition`
        they are dealt round the partitions in turn. `timestamps` are in milliseconds, one a value.
        `compression_type="zstd"` sets `compression.type`.
        """
        errors = []
        config = {"enable.idempotence": True, "delivery.report.only.error": True} | _dotted(producer_config)
        producer = Producer(self._client_config(config), on_delivery=lambda error, _: errors.append(error))
        # The producer's own look-up also spares it a second's wait for metadata.
        known = wait_until(lambda: _partitions(producer, topic), f"the producer to find {topic}")
        partitions = known if partition is None else [partition]
        now = 0  # librdkafka's word for it
        stamped = ((v, now) for v in values) if timestamps is None else zip(values, timestamps, strict=True)
        for (value, timestamp), number in zip(stamped, itertools.cycle(partitions)):
            payload = value if isinstance(value, bytes | str | None) else json.dumps(value)
            while True:
                try:
                    producer.produce(topic, payload, partition=number, timestamp=int(timestamp))
                    break
                except BufferError:
                    producer.poll(0.05)
        unsent = producer.flush(TIMEOUT)
        assert not unsent and not errors, f"{unsent} messages unsent, {len(errors)} refused: {errors[:1]}"

    def read_all(self, topic):
        """Every committed message that the topic holds now, by partition and then offset."""
        config = {
            "group.id": "read-all",
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 10,
            "fetch.queue.backoff.ms": 10,
        }
        messages = []
        with Consumer(self._client_config(config)) as consumer:
            # Its own look-up spares the consumer half a second's wait for the leaders.
            unread = set(_partitions(consumer, topic))
            assert unread, f"there is no topic {topic}"
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
            while unread:
                message = consumer.poll(TIMEOUT)
                assert message is not None, f"partitions {unread} of {topic} gave nothing for {TIMEOUT} s"
                if not message.error():
                    messages.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
                else:
                    raise KafkaException(message.error())
        return sorted(messages, key=lambda message: (message.partition(), message.offset()))

    def _client_config(self, config):
        quick = {"reconnect.backoff.max.ms": 200, "retry.backoff.ms": 20, "retry.backoff.max.ms": 200}
        return {"bootstrap.servers": self.address, "logger": logging.getLogger(__name__), **quick, **config}

    def _is_listening(self):
        assert self._node.is_running(), f"Kafka ended while starting:\n{self._node.log()[-4000:]}"
        return is_listening(self.ports["PLAINTEXT"])

    def _wait_for_partitions(self, topic, count):
        wait_until(lambda: len(_partitions(self.admin, topic)) == count, f"{count} partitions in {topic}")
        self._wait_until_served(topic)

    def _wait_until_served(self, topic=None):
        # Metadata names a leader a moment before the leader answers, so ask each for an offset.
        def served():
            try:
                metadata = self.admin.list_topics(topic, timeout=2)
                ends = {
                    TopicPartition(name, number): OffsetSpec.latest()
                    for name, described in metadata.topics.items()
                    for number in described.partitions
                }
                answers = self.admin.list_offsets(ends, request_timeout=2) if ends else {}
                return metadata.brokers and not any(answer.exception() for answer in answers.values())
            except KafkaException:
                return False

        wait_until(lambda: self._is_listening() and served(), f"Kafka to serve {topic or 'its topics'}")


def _partitions(client, topic):
    return sorted(client.list_topics(topic, timeout=TIMEOUT).topics[topic].partitions)


def _dotted(config):
    return {key.replace("_", "."): value for key, value in config.items()}

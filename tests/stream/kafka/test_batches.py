import gzip

from confluent_kafka import TopicPartition

from pairstream.stream.kafka.batches import MOST_BATCH_BYTES, Batches, values_of
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.settings import ConnectionSettings

MIB = 1 << 20


def test_a_batch_ends_at_its_bytes_however_they_are_packed_and_nothing_is_lost(kafka):
    plain = b"a" * (MIB // 2)
    # The last member of several gives only its own size.
    packed = [gzip.compress(b"a" * 4 * MIB), gzip.compress(b"a" * 4 * MIB) + gzip.compress(b"")]
    values = [b"tea"] * 100 + packed * 10 + [None] + [plain] * 80 + [b"jam"] * 100
    topic = kafka.create_topic(1)
    kafka.produce(topic, values, compression_type="zstd")
    consumer = Connection.of(ConnectionSettings(bootstrap_servers=kafka.address)).consumer(topic)
    consumer.assign([TopicPartition(topic, 0, 0)])
    batches = Batches(consumer)
    read = []
    while len(read) < len(values):
        batch = values_of(messages := batches.take(0.1))
        assert batch == [message.value() for message in messages]
        sizes = [4 * MIB if value in packed else len(value or b"") for value in batch]
        assert sum(sizes) <= MOST_BATCH_BYTES
        read += batch
    consumer.close()
    assert read == values

"""A sample has the newest messages of every partition, or a clear reason why there is none."""

import pytest
from confluent_kafka import Producer

from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.sampling import read_sample
from tests.support.waiting import free_port


def sample(address, *topics, size=100, seconds=60, login=None):
    connection = Connection({"bootstrap.servers": address} | (login or {}), REAL_CLOCK)
    return read_sample(connection, Subscription(topics), size, seconds)


def numbers(messages, partition):
    return [int(one.value()) for one in messages if one.partition() == partition]


def test_the_newest_of_every_partition(kafka):
    topic = kafka.create_topic()
    for partition, count in enumerate([500, 10, 300]):
        kafka.produce(topic, range(count), partition=partition)
    read = sample(kafka.address, topic)
    assert numbers(read.messages, 0) == list(range(455, 500))
    assert numbers(read.messages, 1) == list(range(10))
    assert numbers(read.messages, 2) == list(range(255, 300))
    assert read.partitions == 4
    assert not read.unfinished


def test_a_pattern_and_a_name(kafka):
    topics = [kafka.create_topic(1), kafka.create_topic(1)]
    for topic in topics:
        kafka.produce(topic, [1])
    read = sample(kafka.address, topics[0], f"^{topics[1][:-1]}.")
    assert {one.topic() for one in read.messages} == set(topics)


def test_it_looks_behind_aborted_messages(kafka):
    topic = kafka.create_topic(1)
    kafka.produce(topic, range(20))
    producer = Producer({"bootstrap.servers": kafka.address, "transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    for _ in range(50):
        producer.produce(topic, b"-1")
    producer.flush(60)
    producer.abort_transaction(60)
    read = numbers(sample(kafka.address, topic, size=10).messages, 0)
    assert read[-10:] == list(range(10, 20))


def test_an_empty_topic(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [1])
    kafka.delete_records(topic)
    with pytest.raises(PairstreamError, match=f"the topic {topic} is empty"):
        sample(kafka.address, topic)


def test_a_missing_topic_is_not_created(kafka):
    with pytest.raises(PairstreamError, match="the topic never-made does not exist"):
        sample(kafka.address, "never-made")
    with pytest.raises(PairstreamError, match=r"no topic at .* matches \^never-"):
        sample(kafka.address, "^never-")
    assert "never-made" not in kafka.admin.list_topics(timeout=60).topics


def test_it_needs_no_right_to_a_group(kafka):
    topic = kafka.create_topic(1)
    kafka.produce(topic, range(5))
    with kafka.denying("all", "group", topic):
        read = sample(kafka.address, topic, login=kafka.sasl | {"group.id": topic})
    assert numbers(read.messages, 0) == list(range(5))


def test_a_topic_that_may_not_be_read(kafka):
    topic = kafka.create_topic(1)
    kafka.produce(topic, range(5))
    with kafka.denying("read", "topic", topic), pytest.raises(PairstreamError, match=f"{topic}: .*authoriz"):
        sample(kafka.address, topic, login=kafka.sasl)


def test_a_wrong_password(kafka):
    with pytest.raises(PairstreamError, match="refused the login"):
        sample(kafka.address, "orders", login=kafka.sasl | {"sasl.password": "wrong"})


def test_no_broker():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(PairstreamError, match=f"Kafka at {address} does not answer.*--bootstrap-servers"):
        sample(address, "orders", seconds=0.5)

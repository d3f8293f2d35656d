from types import SimpleNamespace

from confluent_kafka import KafkaError

from pairstream.common.clock import REAL_CLOCK
from pairstream.stream.consumer.fetcher import Fetcher
from pairstream.stream.consumer.offsets import SourceOffsets, TopicOffsets
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.partitions import Partition
from tests.support.waiting import wait_until


def test_the_leader_epoch_is_checked_also_when_a_partition_is_taken_up_again(kafka):
    """As after an outage, during which there may have been an election."""
    topic = kafka.create_topic(1)
    kafka.produce(topic, [["gin"]] * 3)
    no_ids = SimpleNamespace(ask_ids=lambda topics: {})
    fetcher = Fetcher(Connection({"bootstrap.servers": kafka.address}, REAL_CLOCK), topic, no_ids)

    def first_batch(epoch):
        counted = SourceOffsets().with_topics(TopicOffsets(topic, offsets={0: 1}, leader_epochs={0: epoch}))

        def fetched():
            fetcher.assign({Partition(topic, 0)} - fetcher.assigned.keys(), counted)
            if batch := fetcher.peek(counted):
                fetcher.pop()
            return batch and (batch.messages or batch.errors) and batch

        batch = wait_until(fetched, "a batch")
        fetcher.unassign()
        return batch

    assert first_batch(epoch=0).reached == {Partition(topic, 0): (3, 0)}
    foreign = first_batch(epoch=5)
    assert (foreign.messages, foreign.errors[0].error().code()) == ([], KafkaError._AUTO_OFFSET_RESET)
    fetcher.close()


def test_a_pause_skips_nothing_that_was_fetched_and_ends_with_the_assignment(kafka):
    topic = kafka.create_topic(1)
    kafka.produce(topic, range(25_000))
    partition = Partition(topic, 0)
    counted = SourceOffsets().with_topics(TopicOffsets(topic, offsets={0: 7}))
    no_ids = SimpleNamespace(ask_ids=lambda topics: {})
    fetcher = Fetcher(Connection({"bootstrap.servers": kafka.address}, REAL_CLOCK), topic, no_ids)

    def next_values():
        batch = fetcher.peek(counted)
        fetcher.pop()
        return [int(message.value()) for message in batch.messages]

    fetcher.assign([partition], counted)
    wait_until(lambda: fetcher.last_end(partition) > 0, "a fetch")
    fetcher.pause_only({partition})
    assert next_values() == []
    read = []
    while len(read) < 25_000 - 7:
        fetcher.pause_only(set())
        read += wait_until(next_values, "a batch")
        fetcher.pause_only({partition})
    assert read == list(range(7, 25_000))
    fetcher.unassign()
    fetcher.assign([partition], counted)
    assert wait_until(next_values, "a batch")[0] == 7
    fetcher.close()

"""Backlogs whose partitions the client would read far out of step."""

from itertools import count

import pytest
from confluent_kafka import Producer

from pairstream.stream.consumer.alignment import Alignment
from tests.stream.consumer.pipeline import Pipeline
from tests.support.waiting import wait_until

ORDERS = 150_000
GROUPING = {"group_by": "order", "items_path": "sku", "group_gap": "1s", "max_open_groups": 60_000}
START_MS = 3_600_000


def in_real_time(service):
    """On a fast clock, a busy machine would exhaust the patience for a slow partition."""
    service.speed = 1
    return service


def send_orders(pipeline, partitions):
    """Each order has a line in each of these partitions. The larger the lines, the fewer in a fetch."""
    orders = [[f"{place}-{number % 7}" for place in range(len(partitions))] for number in range(ORDERS)]
    for place, partition in enumerate(partitions):
        note = "x" * 100 * place
        lines = [{"order": key, "sku": items[place], "note": note} for key, items in enumerate(orders)]
        times = range(START_MS, START_MS + 100 * ORDERS, 100)
        pipeline.send_raw(lines, partition=partition, timestamps=times)
    pipeline.expected += orders


def assert_no_order_is_cut(pipeline):
    pipeline.api.wait_read(pipeline.messages)
    pipeline.api.wait_status(lambda status: status["open_groups"] == 0, "the last groups to close")
    assert pipeline.assert_exact()["groups_closed_early"] == 0


def test_partitions_that_drift_apart_cut_no_order(pipeline):
    in_real_time(pipeline.service)
    send_orders(pipeline, [0, 1, 3])
    consumer = pipeline.consume(**GROUPING, checkpoint_interval="1m")
    assert_no_order_is_cut(pipeline)
    assert "ahead in time wait for partition" in consumer.log


def test_pauses_lose_and_repeat_nothing_around_crashes_and_aborted_lines(forking_service, kafka):
    pipeline = Pipeline(in_real_time(forking_service), kafka, kafka.create_topic(3))
    producer = Producer({"bootstrap.servers": kafka.address, "transactional.id": pipeline.topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    for number in range(3000):
        producer.produce(pipeline.topic, b'{"order": 1, "sku": "aborted"}', partition=number % 3)
    producer.flush(60)
    producer.abort_transaction(60)
    send_orders(pipeline, [0, 1, 2])
    for share in (0.2, 0.5):
        consumer = pipeline.consume(**GROUPING)
        least = share * pipeline.messages
        wait_until(lambda least=least: pipeline.saved_messages() >= least, "a checkpoint")
        consumer.kill()
    pipeline.consume(**GROUPING)
    assert_no_order_is_cut(pipeline)


def test_a_partition_that_cannot_be_read_holds_up_the_others_only_for_a_while(forking_service, kafka):
    pipeline = Pipeline(forking_service, kafka, kafka.create_topic(2))
    unfinished = Producer({"bootstrap.servers": kafka.address, "transactional.id": pipeline.topic})
    unfinished.init_transactions(60)
    unfinished.begin_transaction()
    unfinished.produce(pipeline.topic, b"{}", partition=1)
    unfinished.flush(60)
    send_orders(pipeline, [0])
    pipeline.consume(**GROUPING | {"group_gap": "1m"})
    pipeline.api.wait_status(lambda status: status["messages"] == ORDERS, "all that can be read")
    unfinished.abort_transaction(60)


def pauses(*turns, seconds_each=1):
    """A turn is which partitions moved, and the lag of "slow". "fast" is always ahead."""
    alignment = Alignment(count(0, seconds_each).__next__)
    return [
        alignment.to_pause({"fast", "done"}, moved, {"fast": 10**6, "slow": lag, "done": 0})
        for moved, lag in turns
    ]


def test_a_partition_waits_for_as_long_as_a_slower_one_is_catching_up():
    assert pauses(*[(["slow"], 50_000)] * 30) == [{"fast"}] * 30


@pytest.mark.parametrize("turn", [([], 50_000), (["slow"], 3)], ids=["stuck", "live, with old times"])
def test_it_gives_up_on_one_that_is_not_until_that_changes(turn):
    catching_up = (["slow"], 50_000)
    found = pauses(catching_up, *[turn] * 11, (["fast"], 50_000), catching_up)
    assert found == [{"fast"}] * 11 + [set(), set(), {"fast"}]


def test_a_trickle_elsewhere_does_not_keep_a_partition_waiting_for_a_stuck_one():
    alignment = Alignment(count().__next__)
    lags = {"fast": 10**6, "stuck": 50_000, "live": 0}
    found = [alignment.to_pause({"fast"}, ["live"], lags) for _ in range(13)]
    assert found == [{"fast"}] * 11 + [set()] * 2


def test_a_burst_over_many_partitions_is_aligned_however_long_the_topic_was_quiet():
    alignment = Alignment(count().__next__)
    for _ in range(60):
        alignment.to_pause(set(), [], dict.fromkeys(range(100), 0))
    lags = dict.fromkeys(range(100), 9000)
    assert alignment.to_pause(set(), [0], lags) == set()
    assert alignment.to_pause({0, 1}, [1], lags) == {0, 1}


def test_time_that_the_consumer_spent_elsewhere_is_not_held_against_a_partition():
    assert pauses(([], 50_000), ([], 50_000), seconds_each=60) == [{"fast"}] * 2


def test_cancellations_in_their_own_topic_outlast_a_long_backlog(forking_service, kafka):
    pipeline = Pipeline(in_real_time(forking_service), kafka, kafka.create_topic(2))
    cancellations = kafka.create_topic(1)
    times = range(START_MS, START_MS + ORDERS)
    pipeline.send_raw([{"id": number, "items": ["a", "b"]} for number in range(ORDERS)], timestamps=times)
    cancelled = [{"id": number, "status": "void"} for number in range(0, ORDERS, 100)]
    pipeline.send_raw(cancelled, topic=cancellations, timestamps=[time + 1 for time in times[::100]])
    consumer = pipeline.consume(
        topic=[pipeline.topic, cancellations], id_path="id", cancel_where="status=void"
    )
    pipeline.expected += [["a", "b"]] * (ORDERS - len(cancelled))
    pipeline.assert_exact()
    assert "WARNING" not in consumer.log

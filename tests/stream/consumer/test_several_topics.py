"""Several topics, patterns of topics, and where a first start begins."""

import time
import uuid
from datetime import UTC, datetime

import pytest

from tests.stream.consumer.pipeline import last_words
from tests.support.streams import baskets

DAY_MS = 86_400_000


@pytest.fixture
def prefix():
    return f"shop-{uuid.uuid4().hex[:8]}"


def topics_of(status):
    return {partition["topic"] for partition in status["partitions"]}


def test_a_topic_can_be_added_dropped_and_added_again_and_each_message_counts_once(pipeline, kafka):
    first = pipeline.topic
    second = kafka.create_topic(2)
    pipeline.send()
    pipeline.send(60, topic=second)
    alone = pipeline.consume()
    pipeline.api.wait_read(100)
    assert 'pairstream_next_offset{partition="0"} 25' in pipeline.api.http.get("/metrics").text
    assert alone.stop() == 0

    both = pipeline.consume(topic=[first, second], checkpoint_interval="1h")
    assert topics_of(pipeline.assert_exact()) == {first, second}
    offsets = [pipeline.metric("next_offset", partition="0", topic=topic) for topic in (first, second)]
    assert offsets == [25, 30]
    both.kill()

    pipeline.send(60, topic=second)
    only_second = pipeline.consume(topic=second)
    assert topics_of(pipeline.assert_exact()) == {second}
    assert f"No longer reading {first}" in only_second.log
    assert only_second.stop() == 0

    pipeline.send()
    pipeline.run_to_checkpoint(topic=f"{second},{first}")
    pipeline.api.assert_exact(pipeline.expected)
    pipeline.send_and_lose(10, topic=second, partition=1)
    kafka.delete_records(second)
    assert f"offsets 60 to 69 of partition 1 of {second}" in pipeline.refusal(topic=[first, second])


def test_a_pattern_finds_new_topics_but_never_our_own_and_lets_deleted_ones_go(pipeline, kafka, prefix):
    dead = kafka.create_topic(1, name=f"{prefix}-dead")
    settings = {"topic": f"^{prefix}-.*", "dead_letter_topic": dead, "start_from": "latest"}
    consumer = pipeline.consume(**settings)
    assert f"matches ^{prefix}" in pipeline.problem("kafka")
    north, south, west = (
        kafka.create_topic(2, name=f"{prefix}-{name}") for name in ("north", "south", "west")
    )
    for topic in (north, south, west):
        pipeline.send(topic=topic)
    pipeline.send_raw(["[cut"], topic=south)
    status = pipeline.assert_exact()
    assert topics_of(status) == {north, south, west}
    assert status["skipped"] == {"invalid_json": 1}

    kafka.delete_topic(north)
    pipeline.api.wait_status(lambda status: north not in topics_of(status), "the topic to go")
    pipeline.send(topic=south)
    assert pipeline.assert_exact()["data_losses"] == 0
    pipeline.wait_untroubled()
    assert consumer.stop() == 0
    assert len(kafka.read_all(dead)) == 1

    # Nobody knows what this one held when it went.
    kafka.delete_topic(west)
    pipeline.send(topic=kafka.create_topic(1, name=north))
    consumer = pipeline.consume(**settings)
    assert f"{west} was deleted" in pipeline.problem("partitions")
    pipeline.api.wait_status(lambda status: status["messages"] == pipeline.messages, "the others to go on")
    assert consumer.stop() == 0
    pipeline.consume(accept_data_loss=True, **settings)
    assert pipeline.assert_exact()["data_losses"] == 1
    pipeline.wait_untroubled()


def test_a_topic_that_is_missing_or_may_not_be_read_is_named_and_the_others_go_on(pipeline, kafka, prefix):
    secret = kafka.create_topic(2)
    pipeline.send(30, topic=secret)
    pipeline.send()
    with kafka.denying("read", "topic", secret):
        pipeline.consume(topic=[secret, pipeline.topic, prefix], X=kafka.sasl)
        problem = pipeline.problem("partitions", f"Can't read partitions 0, 1 of {secret}")
        assert "authorization" in problem.lower()
        assert f"Waiting for the topic {prefix}" in problem
        pipeline.send()
        status = pipeline.api.wait_status(lambda status: status["messages"] == 200, "the healthy topic")
        assert status["consumer"] == "running"
    pipeline.send(topic=kafka.create_topic(name=prefix))
    pipeline.assert_exact()
    pipeline.wait_untroubled()


def test_groups_wait_for_the_same_partition_number_in_another_topic(pipeline, kafka):
    """With one clock for both, the topic that is ahead would close the other's order after its first line."""
    ahead, behind = (kafka.create_topic(1) for _ in range(2))
    start = int(time.time() * 1000) - 10 * DAY_MS
    settings = {"topic": [ahead, behind], "group_by": "order", "items_path": "sku", "group_gap": "1h"}

    def send_line(topic, order, sku, day):
        pipeline.send_raw([{"order": order, "sku": sku}], topic=topic, timestamps=[start + day * DAY_MS])
        return pipeline.api.wait_read(pipeline.messages)

    pipeline.consume(**settings)
    send_line(behind, 1, "gin", 0)
    send_line(ahead, 2, "tea", 1)
    send_line(ahead, 3, "jam", 2)
    send_line(behind, 1, "tonic", 0)
    for day in (5, 6):
        for topic in (behind, ahead):
            send_line(topic, f"{topic} {day}", "salt", day)
    pairs = pipeline.api.get("/pairs", min_support=1)["pairs"]
    assert [(pair["a"], pair["b"]) for pair in pairs] == [("gin", "tonic")]


def test_latest_passes_over_only_what_was_there_at_the_first_start(pipeline, kafka):
    pipeline.send_and_lose(40)
    consumer = pipeline.consume(start_from="latest", checkpoint_interval="1h")
    pipeline.status_when(lambda status: status["last_checkpoint"], "the first checkpoint")
    consumer.kill()
    pipeline.send()
    pipeline.run_to_checkpoint(start_from="latest")
    pipeline.api.assert_exact(pipeline.expected)

    added = kafka.create_topic(1)
    pipeline.send_and_lose(40, topic=added)
    pipeline.send()
    pipeline.consume(topic=[pipeline.topic, added], start_from="latest")
    assert topics_of(pipeline.assert_exact()) == {pipeline.topic, added}
    pipeline.send(topic=added)
    assert pipeline.assert_exact()["data_losses"] == 0


@pytest.mark.parametrize("form", ["duration", "date"])
def test_a_start_at_a_time_counts_from_the_first_message_since(pipeline, form):
    now = int(time.time() * 1000)
    recent = baskets(1, 30)
    pipeline.send_and_lose(40, timestamps=[now - 40 * DAY_MS] * 40)
    pipeline.send_raw(recent, counting_as=recent, timestamps=[now - 20 * DAY_MS] * 30, partition=1)
    date = datetime.fromtimestamp(now / 1000 - 30 * 86_400, UTC).date()
    pipeline.consume(start_from="30d" if form == "duration" else date)
    assert [one["offset"] for one in pipeline.assert_exact()["partitions"]] == [10, 40, 10, 10]


def test_a_start_that_has_counted_nothing_can_be_moved(pipeline):
    pipeline.send()
    consumer = pipeline.consume(start_from="latest")
    pipeline.status_when(lambda status: status["last_checkpoint"], "the first checkpoint")
    assert consumer.stop() == 0
    pipeline.consume()
    pipeline.assert_exact()


def test_topics_and_starts_that_make_no_sense_are_refused(pipeline):
    for settings, words in [
        ({"topic": "orders-*"}, "starts with ^"),
        ({"topic": "^orders("}, "is no regular expression"),
        (
            {"topic": ["a", "b"], "dead_letter_topic": "b"},
            "--topic and --dead-letter-topic must be different",
        ),
        ({"summaries_topic": "sums", "id_path": "id"}, "a merger can't honour --id-path"),
        ({"start_from": "yesterday"}, "earliest, latest, a date"),
        ({"start_from": "2999-01-01"}, "in the future"),
    ]:
        assert words in last_words(pipeline.consume(**settings), code=2)

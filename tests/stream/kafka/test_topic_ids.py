import gc

import pytest
from confluent_kafka import Uuid

from pairstream.stream.kafka import topic_metadata


def ids_left_behind(kafka):
    def held():
        gc.collect()
        return sum(type(one) is Uuid for one in gc.get_objects())

    topic = kafka.create_topic(1)
    before = held()
    (topic_id,) = {topic_metadata.ask_topic_ids(kafka.admin, [topic])[topic].result(60) for _ in range(100)}
    assert topic_id
    return held() - before


def test_asking_for_a_topics_id_leaves_nothing_behind(kafka):
    """It is asked for every batch, and some releases of the client lose a reference to each answer."""
    assert ids_left_behind(kafka) < 10


def test_the_workaround_is_used_only_where_there_is_a_leak(kafka, monkeypatch):
    is_used = topic_metadata._LEAKS
    monkeypatch.setattr(topic_metadata, "_LEAKS", False)
    monkeypatch.setattr(
        topic_metadata, "_free_id", lambda _: pytest.fail("touched an unknown release's internals")
    )
    assert (ids_left_behind(kafka) > 90) == is_used

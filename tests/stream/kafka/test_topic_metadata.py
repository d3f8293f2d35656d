import gc

from confluent_kafka import Uuid

from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.topic_metadata import Surveyor


def test_asking_for_the_topics_id_leaves_nothing_behind(kafka, monkeypatch):
    """It is asked for every batch, and the client has lost a reference to each answer."""
    monkeypatch.setattr(Surveyor, "_keep_surveying", lambda _: None)
    surveyor = Surveyor(Connection({"bootstrap.servers": kafka.address}), kafka.create_topic(1))
    (topic_id,) = {surveyor.ask_id().result(60) for _ in range(100)}
    assert topic_id
    gc.collect()
    assert sum(type(one) is Uuid for one in gc.get_objects()) < 10

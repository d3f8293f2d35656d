import gc

from confluent_kafka import Uuid

from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.topic_metadata import MetadataPoller


def test_asking_for_the_topics_id_leaves_nothing_behind(kafka, monkeypatch):
    """It is asked for every batch, and the client has lost a reference to each answer."""
    monkeypatch.setattr(MetadataPoller, "_keep_polling", lambda _: None)
    poller = MetadataPoller(Connection({"bootstrap.servers": kafka.address}), kafka.create_topic(1))
    (topic_id,) = {poller.ask_id().result(60) for _ in range(100)}
    assert topic_id
    gc.collect()
    assert sum(type(one) is Uuid for one in gc.get_objects()) < 10

"""Follows --catalogue-topic beside the consumer's loop, and keeps its rows in the state folder."""

import threading
from functools import cached_property
from pathlib import Path

from pydantic import Field

from pairstream.common.clock import REAL_CLOCK, Clock
from pairstream.common.settings import Settings
from pairstream.monitoring.problems import Problems
from pairstream.stream.kafka.clients import READING_TO_THE_END, Connection, close_in_time
from pairstream.stream.kafka.topic_metadata import MetadataPoller
from pairstream.stream.settings import ConnectionSettings, TopicName


class CatalogueTopicSettings(Settings):
    catalogue_topic: TopicName | None = Field(
        default=None,
        description="A compacted topic that describes the items: the key is the item, and the value a JSON "
        "object with attributes such as name, hidden and category. A tombstone removes it.",
    )


class CatalogueTopic:
    def __init__(
        self, kafka: ConnectionSettings, group: str, topic: str, state_dir: Path, clock: Clock = REAL_CLOCK
    ) -> None:
        """Nothing is committed to the `group`, but a Kafka client must name one."""
        self._connection = Connection.of(kafka, clock)
        self._group = group
        self._topic = topic
        self._state_dir = state_dir

    @cached_property
    def _poller(self) -> MetadataPoller:
        """One for every run, because it lives as long as the process."""
        return MetadataPoller(self._connection, self._topic)

    def run(self, problems: Problems, stop: threading.Event) -> None:
        # It loads pyarrow, which a consumer without a catalogue has no use for.
        from pairstream.stream.catalogue_reader import CatalogueReader

        # Compaction and retention remove messages, and rows that came from them stay.
        consumer = self._connection.consumer(self._group, fixed=READING_TO_THE_END)
        try:
            reader = CatalogueReader(consumer, self._connection, self._topic, self._state_dir)
            while not stop.is_set():
                reader.note(self._poller.poll())
                reader.read()
                problems.report("catalogue", reader.problem)
        finally:
            close_in_time(consumer.close)

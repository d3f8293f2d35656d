"""Asks the brokers about a topic once a second, in the background, for as long as the process lives."""

import ctypes
import sys
import threading
import time
from collections import deque
from concurrent.futures import Future
from importlib.metadata import version
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from pairstream.stream.kafka.clients import Connection

# This release forgets a reference to each topic id, which would add up to gigabytes in a year.
_LEAKS_IDS = version("confluent-kafka").startswith("2.16.")
_INTERVAL_SECONDS = 1.0
_METADATA_SECONDS = 4.0
_OFFSETS_SECONDS = 1.5
_FIRST_CONTACT_ADVICE = ". If it is running, check --bootstrap-servers and -X security.protocol"


class TopicMetadata(NamedTuple):
    """`watermarks` has each partition's first offset and its end, where its leader answered."""

    started: float
    topic_id: str | None
    partitions: list[int]
    watermarks: dict[int, tuple[int, int]]


class MetadataPoller:
    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection = connection
        self._topic = topic
        self._admin = connection.client(AdminClient, fixed={"allow.auto.create.topics": False})
        self._news: deque[TopicMetadata | Exception] = deque(maxlen=1)
        threading.Thread(target=self._keep_polling, name="metadata", daemon=True).start()

    def poll(self) -> TopicMetadata | str | None:
        """The latest metadata, or why it failed, or None if there is no news since the last call."""
        self._admin.poll(0)
        self._connection.check_credentials()
        news = self._news.pop() if self._news else None
        if isinstance(news, KafkaException):
            return self._explain(news)
        if isinstance(news, Exception):
            raise news
        return news

    def ask_id(self) -> Future[str | None]:
        """The id of the topic that has the name at present. Or, within seconds, a KafkaException."""
        answer: Future[str | None] = Future()

        def finish(asked: Future[Any]) -> None:
            try:
                answer.set_result(_take_id(asked.result()))
            except Exception as error:
                answer.set_exception(error)

        asked = self._admin.describe_topics(TopicCollection([self._topic]), request_timeout=_METADATA_SECONDS)
        asked[self._topic].add_done_callback(finish)
        return answer

    def _keep_polling(self) -> None:
        while True:
            started = time.monotonic()
            try:
                self._news.append(self._fetch(started))
            except Exception as error:
                self._news.append(error)
            time.sleep(max(started + _INTERVAL_SECONDS - time.monotonic(), 0))

    def _fetch(self, started: float) -> TopicMetadata:
        cluster = self._admin.list_topics(self._topic, timeout=_METADATA_SECONDS)
        self._connection.note_success()
        topic = cluster.topics[self._topic]
        if topic.error is not None or not topic.partitions:
            raise KafkaException(topic.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
        # Only a controller can be asked for the id, and the embedded broker has none.
        is_embedded = str(cluster.cluster_id).startswith("mockCluster")
        partitions = sorted(topic.partitions)
        firsts, ends = (
            self._offsets(partitions, spec)
            for spec in (OffsetSpec.earliest(), OffsetSpec.latest())  # type: ignore[no-untyped-call]
        )
        watermarks = {
            partition: (first, ends[partition]) for partition, first in firsts.items() if partition in ends
        }
        return TopicMetadata(started, None if is_embedded else self.ask_id().result(), partitions, watermarks)

    def _offsets(self, partitions: list[int], spec: Any) -> dict[int, int]:
        wanted = {TopicPartition(self._topic, partition): spec for partition in partitions}
        answers = self._admin.list_offsets(wanted, request_timeout=_OFFSETS_SECONDS)
        return {key.partition: one.result().offset for key, one in answers.items() if not one.exception()}

    def _explain(self, error: KafkaException) -> str:
        if error.args[0].code() in (
            KafkaError._TIMED_OUT,
            KafkaError._TRANSPORT,
            KafkaError._TIMED_OUT_QUEUE,
        ):
            # A secure listener may hang up on a plain client without a word.
            advice = "" if self._connection.has_connected else _FIRST_CONTACT_ADVICE
            return self._connection.unreachable() + advice
        return self._connection.unusable(self._topic, error.args[0])


def _take_id(description: Any) -> str | None:
    found = vars(description).pop("topic_id")
    unshared = object()
    # Brokers before Kafka 2.8 have no topic ids, and send zero.
    text = str(found) if found and found.get_least_significant_bits() else None
    if _LEAKS_IDS and sys.getrefcount(found) == sys.getrefcount(unshared) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(found))
    return text

"""Asks for topics' ids, which tell a topic from an earlier one of the same name."""

import ctypes
import sys
from collections.abc import Collection
from concurrent.futures import Future
from functools import partial
from importlib.metadata import version
from typing import Any

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient

# These releases forget a reference to each topic id, which would add up to gigabytes in a year. Dropping a
# reference that is in use would crash, so add a release only once test_topic_ids.py fails on it.
_LEAKING_RELEASES = ("2.16.0", "2.16.1", "2.16.2")
_LEAKS = version("confluent-kafka") in _LEAKING_RELEASES
_REQUEST_SECONDS = 4.0


def ask_topic_ids(admin: AdminClient, topics: Collection[str]) -> dict[str, Future[str | None]]:
    """The id of the topic that has each name at present. Or, within seconds, a KafkaException."""
    answers = {topic: Future[str | None]() for topic in topics}
    if answers:
        asked = admin.describe_topics(TopicCollection(list(topics)), request_timeout=_REQUEST_SECONDS)
        for topic, answer in answers.items():
            asked[topic].add_done_callback(partial(_finish, answer))
    return answers


def _finish(answer: Future[str | None], asked: Future[Any]) -> None:
    try:
        description = asked.result()
        # Brokers before Kafka 2.8 have no topic ids, and send zero.
        has_id = description.topic_id and description.topic_id.get_least_significant_bits()
        text = str(description.topic_id) if has_id else None
        if _LEAKS:
            _free_id(description)
        answer.set_result(text)
    except Exception as error:
        answer.set_exception(error)


def _free_id(description: Any) -> None:
    found = vars(description).pop("topic_id")
    unshared = object()
    if sys.getrefcount(found) == sys.getrefcount(unshared) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(found))

"""Delivers bad messages to a topic of their own, and says when all have arrived."""

import time
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from pairstream.formats.messages import Skip
from pairstream.monitoring.problems import Problems
from pairstream.stream.kafka.clients import Connection

_MOST_UNCONFIRMED = 20_000
_RETRY_SECONDS = 2.0


class DeadLetters:
    """None is ever given up: while one can't be delivered, reading and checkpoints wait."""

    def __init__(self, connection: Connection, topic: str, problems: Problems) -> None:
        self._connection = connection
        self._topic = topic
        self._problems = problems
        defaults = {
            "message.timeout.ms": 10_000,
            "topic.metadata.propagation.max.ms": 5000,
            # A message that came compressed may fit the broker's limit only if it is compressed again.
            "message.max.bytes": 100_000_000,
            "compression.type": "zstd",
            "batch.size": 100_000,
        }
        self._producer = connection.client(Producer, defaults, {"acks": "all"})
        self._unconfirmed = 0
        self._failed: list[tuple[Message, Skip]] = []
        self._retry_at = 0.0

    @staticmethod
    def to(topic: str | None, connection: Connection, problems: Problems) -> "DeadLetters | None":
        return None if topic is None else DeadLetters(connection, topic, problems)

    def send(self, message: Message, skip: Skip) -> None:
        self._unconfirmed += 1
        self._produce(message, skip)

    def has_room(self) -> bool:
        """Whether reading may go on. Call it often: it also takes receipts and tries failures again."""
        self._turn(0)
        return "dead_letters" not in self._problems.current and self._unconfirmed < _MOST_UNCONFIRMED

    def confirm(self, timeout: float) -> bool:
        """Whether the broker has every letter sent so far."""
        self._turn(timeout)
        return not self._unconfirmed

    def _turn(self, timeout: float) -> None:
        if self._failed and time.monotonic() >= self._retry_at:
            failed = self._failed
            self._failed = []
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            for letter in failed:
                self._produce(*letter)
        self._producer.flush(timeout) if timeout else self._producer.poll(0)
        if not self._unconfirmed:
            self._problems.report("dead_letters", None)

    def _produce(self, message: Message, skip: Skip) -> None:
        origin = {
            "reason": skip.reason,
            "detail": skip.detail,
            "topic": message.topic(),
            "partition": message.partition(),
            "offset": message.offset(),
            # Not the letter's own timestamp, which the broker could refuse, or expire at once.
            "timestamp": message.timestamp()[1],
        }
        ours = [(f"pairstream.{name}", str(value).encode()) for name, value in origin.items()]
        try:
            self._producer.produce(
                self._topic,
                message.value(),
                message.key(),
                headers=[*_own_headers(message), *ours],
                on_delivery=partial(self._receipt, message, skip),
            )
        except (KafkaException, BufferError) as error:
            self._receipt(message, skip, error, None)

    def _receipt(self, message: Message, skip: Skip, error: Exception | KafkaError | None, _: object) -> None:
        if error is None:
            self._unconfirmed -= 1
            return
        self._failed.append((message, skip))
        self._problems.report(
            "dead_letters",
            f"Reading waits, because a bad message can't be delivered to {self._topic}: "
            f"{self._connection.explain(error)}. Check that the topic exists, and its max.message.bytes",
        )


def _own_headers(message: Message) -> list[tuple[str, str | bytes | None]]:
    try:
        headers = message.headers() or []
    except (UnicodeError, SystemError):
        # The client can't represent a header whose name is not UTF-8.
        return []
    return list(headers.items() if isinstance(headers, dict) else headers)

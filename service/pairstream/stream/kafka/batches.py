"""Cuts what a Kafka client has fetched into batches that are bounded in bytes as well as in number."""

from collections.abc import Sequence

import numpy as np
from confluent_kafka import Consumer, Message

from pairstream.reading.messages.formats import unpacked_sizes
from pairstream.stream.kafka.clients import BATCH_SIZE

MOST_BATCH_BYTES = 12 << 20

_FIRST_SIZE = 64


class _Taken(list[Message]):
    """It keeps the values, since the messages have left the processor's cache before they are decoded."""

    values: list[bytes | None]


def values_of(messages: Sequence[Message]) -> list[bytes | None]:
    """The result must not be changed."""
    return messages.values if isinstance(messages, _Taken) else list(map(Message.value, messages))


class Batches:
    """A batch's values come to at most MOST_BATCH_BYTES when unpacked, unless it is a single message."""

    def __init__(self, consumer: Consumer, size: int = BATCH_SIZE) -> None:
        self.rest: list[Message] = []
        """What didn't fit. The client's position is past it, so clear it when assigning anew."""
        self.was_full = False
        self._consumer = consumer
        self._size = size
        self._likely_to_fit = _FIRST_SIZE

    def take(self, seconds: float, held: Sequence[Message] = ()) -> list[Message]:
        """Return the next messages and events, as many as fit beside those that are `held`."""
        places = self._size - len(held)
        room = MOST_BATCH_BYTES - (sum(unpacked_sizes(values_of(held))) if held else 0)
        if min(places, room) <= 0:
            return []
        asked = min(places, self._likely_to_fit)
        messages = self.rest or self._consumer.consume(asked, seconds)
        values = values_of(messages)
        sizes = unpacked_sizes(values)
        total = sum(sizes)
        if messages:
            self._likely_to_fit = MOST_BATCH_BYTES * len(messages) // (total + 1) + 1
        fitting = places
        if total > room:
            fitting = min(places, max(int(np.searchsorted(np.cumsum(sizes), room, "right")), not held))
        self.rest = messages[fitting:]
        self.was_full = bool(self.rest) or len(messages) == asked
        del messages[fitting:], values[fitting:]
        taken = _Taken(messages)
        taken.values = values
        return taken

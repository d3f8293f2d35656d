"""Short ways to call a reader."""

import json
from dataclasses import dataclass, field

from pairstream.orders.reader import MessageReader
from pairstream.reading.settings import MessageSettings


@dataclass
class FakeRecord:
    """The parts of a Kafka message that a reader may ask for."""

    key_bytes: bytes | None = None
    header_bytes: dict = field(default_factory=dict)
    topic_name: str = "orders"

    def key(self):
        return self.key_bytes

    def topic(self):
        return self.topic_name

    def headers(self):
        return list(self.header_bytes.items()) or None


def reader_with(**settings):
    return MessageReader(MessageSettings.parse(**settings))


def encoded(messages):
    """Bytes and tombstones go as they are, text as UTF-8, and all else as JSON."""
    texts = [one if isinstance(one, str | bytes | None) else json.dumps(one) for one in messages]
    return [text.encode() if isinstance(text, str) else text for text in texts]


def outcomes(messages, reader=None, records=None, **settings):
    """Each message's sorted items, or the reason that it was skipped."""
    decoded = (reader or reader_with(**settings)).read(encoded(messages), records=records)
    found = [sorted(set(basket)) for basket in decoded.baskets.to_lists()]
    for skip in decoded.skips:
        found.insert(skip.position, skip.reason)
    return found


def only_skip(message, **settings):
    (skip,) = reader_with(**settings).read(encoded([message])).skips
    return skip

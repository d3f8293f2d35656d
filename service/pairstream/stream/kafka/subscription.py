"""Which topics are read: those named, and those that match a pattern."""

import re
from collections.abc import Iterable, Mapping

from pairstream.common.settings import flag
from pairstream.errors import SettingsError


class Subscription:
    def __init__(self, values: Iterable[str], own_topics: Mapping[str, str | None] | None = None) -> None:
        """`values` are those of --topic. `own_topics`, by setting, are for other uses and are never read."""
        self.values = tuple(values)
        self.names = [value for value in self.values if not value.startswith("^")]
        self.patterns = [re.compile(value) for value in self.values if value.startswith("^")]
        self._uses = dict.fromkeys(self.names, "topic")
        for setting, topic in (own_topics or {}).items():
            if topic is not None and (other := self._uses.setdefault(topic, setting)) != setting:
                raise SettingsError(f"{flag(other)} and {flag(setting)} must be different topics")

    def __str__(self) -> str:
        return ", ".join(self.values)

    def selects(self, topic: str) -> bool:
        if topic in self._uses:
            return self._uses[topic] == "topic"
        # Kafka's own topics, such as __consumer_offsets, hold no transactions.
        return not topic.startswith("__") and any(pattern.match(topic) for pattern in self.patterns)

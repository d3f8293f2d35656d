"""Watches the output topic: whether it exists and is compacted, and whether it still holds what was sent."""

import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]

from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.kafka.topic_metadata import Metadata, SubscriptionPoller, TopicMetadata

_POLICY_SECONDS = 5.0


class TopicChangedError(Exception):
    """The topic may no longer hold what was sent, and must be read again."""

    def __init__(self, how: str, *, has_other_writer: bool = False) -> None:
        super().__init__(how)
        self.has_other_writer = has_other_writer


class Topic:
    """Make only one, because its poller lives as long as the process."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.name = name
        self.connection = connection
        self.outage: str | None = None
        self.wrong_policy: str | None = None
        self._poller = SubscriptionPoller(connection, Subscription([name]))
        self._admin = connection.client(AdminClient, fixed={"allow.auto.create.topics": False})
        self._policy: Future[Any] | None = None
        self._policy_asked_at = -float("inf")
        self._known: TopicMetadata | None = None
        self._ends: dict[int, int] = {}
        self._ends_since = float("inf")
        self._disturbed_at = float("inf")

    @property
    def partitions(self) -> list[int]:
        return self._known.partitions if self._known else []

    def find(self) -> bool:
        """Start afresh from the topic as it is now. False if it can't be used yet."""
        self._known = None
        self._ends = {}
        self._ends_since = float("inf")
        self._disturbed_at = float("inf")
        if news := self._poll():
            self._known = news.topics[self.name]
        return self._known is not None

    def note_read(self, ends: dict[int, int]) -> None:
        self._ends = ends
        self.note_settled()

    def note_sending(self) -> None:
        self._ends_since = float("inf")

    def note_delivered(self, partition: int, offset: int) -> None:
        # The offset is unknown if the broker took the message for a repeat.
        if offset >= 0 and offset != self._ends[partition]:
            self._disturbed_at = min(self._disturbed_at, time.monotonic())
        self._ends[partition] += 1

    def note_settled(self) -> None:
        """No message is on its way."""
        self._ends_since = time.monotonic()

    def check(self) -> None:
        """Raises TopicChangedError."""
        news = self._poll()
        if news is None or self._known is None:
            return
        now = news.topics[self.name]
        if now.topic_id != self._known.topic_id:
            raise TopicChangedError("was created again")
        if len(now.partitions) > len(self._known.partitions):
            raise TopicChangedError("has more partitions")
        # Only metadata from after a surprise can rule out the causes above.
        is_disturbed = news.started > self._disturbed_at
        for partition, (first, end) in now.watermarks.items():
            if first > self._known.watermarks.setdefault(partition, (first, end))[0]:
                raise TopicChangedError("has lost its oldest messages")
            is_disturbed |= news.started > self._ends_since and end != self._ends.get(partition)
        if is_disturbed:
            raise TopicChangedError("has messages that this consumer did not expect", has_other_writer=True)

    def _poll(self) -> Metadata | None:
        """New metadata in which the topic is usable."""
        self._check_policy()
        news = self._poller.poll()
        if news is None:
            return None
        if isinstance(news, str):
            self.outage = f"Can't write to --output-topic. {news}"
        elif self.name not in news.topics:
            cause = self.connection.unusable(self.name, news.missing.get(self.name))
            self.outage = (
                f"Can't write to --output-topic. {cause}. It must exist, with cleanup.policy=compact"
            )
        else:
            self.outage = None
            return news
        return None

    def _check_policy(self) -> None:
        """A client that may not read the topic's settings goes on without them."""
        self._admin.poll(0)
        if self._policy is None and time.monotonic() - self._policy_asked_at > _POLICY_SECONDS:
            resource = ConfigResource(ResourceType.TOPIC, self.name)
            self._policy = self._admin.describe_configs([resource], request_timeout=_POLICY_SECONDS)[resource]
            self._policy_asked_at = time.monotonic()
        if self._policy is None or not self._policy.done():
            return
        entry = None if self._policy.exception() else self._policy.result().get("cleanup.policy")
        self._policy = None
        self.wrong_policy = None
        if entry is not None and entry.value != "compact":
            self.wrong_policy = (
                f"The output topic {self.name} has cleanup.policy={entry.value}, so lists that have not "
                "changed will expire. It is written all the same. Set cleanup.policy=compact"
            )

"""How far every topic has been counted."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Self

import msgspec

from pairstream.common.arrays import Tree
from pairstream.stream.kafka.offsets import TopicOffsets
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.kafka.topic_metadata import Metadata
from pairstream.stream.settings import EARLIEST

_NUMBERS_PER_TOPIC = 2**32


@dataclass(frozen=True)
class SourceOffsets:
    """A value that never changes. A topic stays for good, so that it is never counted twice."""

    topics: dict[str, TopicOffsets] = field(default_factory=dict)
    """In the order in which they were first seen."""
    subscribed: list[str] = field(default_factory=list)
    """Every value of --topic that has had its first start."""

    @property
    def first_numbers(self) -> dict[str, int]:
        """Added to a topic's partition numbers, this tells them from other topics'."""
        return {topic: ordinal * _NUMBERS_PER_TOPIC for ordinal, topic in enumerate(self.topics)}

    def at(self, partition: Partition) -> OffsetAndEpoch:
        return self.topics[partition.topic].at(partition.number)

    def with_topics(self, *topics: TopicOffsets) -> Self:
        return replace(self, topics=self.topics | {one.topic: one for one in topics})

    def selected(self, subscription: Subscription) -> list[TopicOffsets]:
        """The topics that are to be read. One that is named is waited for even if it was deleted."""
        return [
            offsets
            for name, offsets in self.topics.items()
            if name in subscription.names or (subscription.selects(name) and not offsets.is_deleted)
        ]

    def with_new_topics(self, metadata: Metadata, subscription: Subscription, start_time: int) -> Self:
        """`start_time` is for what a new --topic finds. A topic that is made later is read from its start."""
        earlier = Subscription(self.subscribed)
        added = [
            TopicOffsets(name, start_time=EARLIEST if earlier.selects(name) else start_time)
            for name in metadata.topics
            if name not in self.topics
        ]
        # A topic that can't be looked up may be an old one, whose first start is still to come.
        unsure = {name for name in metadata.missing if not metadata.is_absent(name)}
        values = [value for value in subscription.values if value not in unsure]
        return replace(self.with_topics(*added), subscribed=list(dict.fromkeys([*self.subscribed, *values])))

    def moved(self, places: Mapping[Partition, OffsetAndEpoch]) -> Self:
        by_topic = groupby(sorted(places), lambda partition: partition.topic)
        return self.with_topics(
            *(self.topics[topic].moved({one.number: places[one] for one in its}) for topic, its in by_topic)
        )

    def state(self) -> Tree:
        return {"topics": msgspec.to_builtins(list(self.topics.values())), "subscribed": self.subscribed}

    @classmethod
    def restored(cls, state: Tree) -> Self:
        """Raises one of container.MALFORMED."""
        if "topics" not in state:  # Format 1 has one topic.
            state = {"topics": [state], "subscribed": [state["topic"]]}
        topics = msgspec.convert(state["topics"], list[TopicOffsets], str_keys=True)
        return cls(subscribed=msgspec.convert(state["subscribed"], list[str])).with_topics(*topics)

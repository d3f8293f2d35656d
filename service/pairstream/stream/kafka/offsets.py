"""How far a topic has been counted, and what was gone before it could be."""

import logging
from dataclasses import dataclass, field, replace
from typing import Annotated, Self

from msgspec import Meta

from pairstream.errors import PairstreamError
from pairstream.stream.kafka.topic_metadata import TopicMetadata

log = logging.getLogger(__name__)

# Checked when a checkpoint is read: to the client, a negative offset means "the end" or "the start".
_Partition = Annotated[int, Meta(ge=0, lt=2**31)]
_Offset = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class DataLossError(PairstreamError):
    """Messages that were never counted are gone from Kafka."""

    def __init__(self, gap: str) -> None:
        super().__init__(
            f"{gap}. To count the loss and carry on with what is there, start with --accept-data-loss"
        )


def describe_gap(topic: str, partition: int, offset: int, first: int, end: int) -> str | None:
    """Why a partition that holds offsets `first` to `end` can't be read on from `offset`, if it can't."""
    where = f"partition {partition} of {topic}"
    if offset < first:
        gone = f"offsets {offset} to {first - 1} of {where}"
        return f"{gone} ({first - offset:,} in all) were deleted before they were counted"
    if offset > end:
        return f"{where} ends at offset {end}, but was counted up to {offset}: it was truncated or re-created"
    return None


@dataclass(frozen=True)
class TopicOffsets:
    """A value that never changes. The source that reads the topic holds the current one."""

    topic: str
    topic_id: str | None = None
    offsets: dict[_Partition, _Offset] = field(default_factory=dict)
    """The next one to read, by partition."""
    losses: int = 0
    lost_messages: int = 0
    """Only those that can be counted: nobody knows what a deleted topic held."""

    def matches(self, metadata: TopicMetadata) -> bool:
        return self._is_same_topic(metadata) and metadata.partitions == sorted(self.offsets)

    def advanced(self, reached: dict[int, int]) -> Self:
        return replace(self, offsets=self.offsets | reached)

    def reconciled(self, metadata: TopicMetadata, accept_loss: bool) -> Self | None:
        """Offsets that can be read, or None if that takes fuller metadata. Raises DataLossError."""
        is_same = self._is_same_topic(metadata)
        if not (self.offsets and is_same) and len(metadata.watermarks) < len(metadata.partitions):
            return None
        gaps = []
        lost = 0
        if not is_same:
            gaps.append(
                f"the topic {self.topic} was re-created, or this is another cluster: whatever the old one "
                f"held after offsets {dict(sorted(self.offsets.items()))} was never counted"
            )
        if self.offsets and is_same:
            # A partition that was added later has nothing before offset 0, so any other start is a gap.
            offsets = dict.fromkeys(metadata.partitions, 0) | self.offsets
        else:
            offsets = {partition: first for partition, (first, _) in metadata.watermarks.items()}
        for partition, (first, end) in metadata.watermarks.items():
            if gap := describe_gap(self.topic, partition, offsets[partition], first, end):
                gaps.append(gap)
                lost += max(first - offsets[partition], 0)
                # Without topic ids, a partition that has shrunk is most likely new.
                is_truncated = offsets[partition] > end and metadata.topic_id
                offsets[partition] = end if is_truncated else first
        if gaps and not accept_loss:
            raise DataLossError("; ".join(gaps))
        if gaps:
            log.warning("Accepting a loss: %s", "; ".join(gaps))
        return replace(
            self,
            topic_id=metadata.topic_id or self.topic_id,
            offsets=offsets,
            losses=self.losses + len(gaps),
            lost_messages=self.lost_messages + lost,
        )

    def _is_same_topic(self, metadata: TopicMetadata) -> bool:
        if self.topic_id and metadata.topic_id:
            return self.topic_id == metadata.topic_id
        return set(self.offsets) <= set(metadata.partitions)

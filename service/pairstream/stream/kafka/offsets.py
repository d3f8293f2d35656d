"""How far a topic has been counted, and what Kafka has lost of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Self

from msgspec import Meta

from pairstream.stream.kafka import gaps
from pairstream.stream.kafka.gaps import Gap
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition
from pairstream.stream.kafka.topic_metadata import TopicMetadata
from pairstream.stream.settings import EARLIEST

# Checked when a checkpoint is read: to the client, a negative offset means "the end" or "the start".
_Int = Annotated[int, Meta(ge=0, lt=2**31)]
_Long = Annotated[int, Meta(ge=0, le=2**63 - 1)]


@dataclass(frozen=True)
class TopicOffsets:
    """A value that never changes. The source that reads the topic holds the current one."""

    topic: str
    topic_id: str | None = None
    offsets: dict[_Int, _Long] = field(default_factory=dict)
    """The next one to read, by partition."""
    losses: int = 0
    lost_messages: int = 0
    """Only those that can be counted: nobody knows what a deleted topic held."""
    truncated_messages: int = 0
    leader_epochs: dict[_Int, _Int] = field(default_factory=dict)
    unstarted: list[_Int] = field(default_factory=list)
    """Partitions that were there when the topic was first seen, and whose leaders have yet to answer."""
    start_time: Annotated[int, Meta(ge=EARLIEST, le=2**63 - 1)] = EARLIEST
    """Where those begin."""
    is_deleted: bool = False
    """It matched a pattern, is gone, and is not waited for."""

    @property
    def partitions(self) -> list[int]:
        return sorted({*self.offsets, *self.unstarted})

    def at(self, number: int) -> OffsetAndEpoch:
        return OffsetAndEpoch(self.offsets[number], self.leader_epochs.get(number))

    def is_same_topic(self, metadata: TopicMetadata) -> bool:
        if self.topic_id and metadata.topic_id:
            return self.topic_id == metadata.topic_id
        return set(self.offsets) <= set(metadata.partitions)

    def moved(self, places: Mapping[int, OffsetAndEpoch]) -> Self:
        epochs = self.leader_epochs | {number: place.leader_epoch for number, place in places.items()}
        return replace(
            self,
            offsets=self.offsets | {number: place.offset for number, place in places.items()},
            leader_epochs={number: epoch for number, epoch in epochs.items() if epoch is not None},
            unstarted=[number for number in self.unstarted if number not in places],
        )

    def past(self, found: Mapping[int, Gap], accept_loss: bool) -> Self:
        """The offsets after these partitions' gaps. Raises DataLossError."""
        gaps.accept([gap.description for gap in found.values()], accept_loss)
        return replace(
            self.moved({number: gap.resume_at for number, gap in found.items()}),
            losses=self.losses + len(found),
            lost_messages=self.lost_messages + sum(gap.lost for gap in found.values()),
            truncated_messages=self.truncated_messages + sum(gap.truncated for gap in found.values()),
        )

    def deleted(self, *, was_read_to_its_end: bool) -> Self:
        if not was_read_to_its_end:
            gaps.accept([f"the topic {self.topic} was deleted: whatever it {self._unread()}"], True)
        return replace(self, is_deleted=True, losses=self.losses + (not was_read_to_its_end))

    def reconciled(self, metadata: TopicMetadata, accept_loss: bool) -> Self:
        """Offsets that fit the metadata, as far as it has watermarks. Raises DataLossError."""
        known = self if self.is_same_topic(metadata) else self._recreated(accept_loss)
        if not known.partitions:
            known = replace(known, unstarted=metadata.partitions)
        # A partition that was added later has nothing before offset 0, so any other start is a gap.
        starts = dict.fromkeys(set(metadata.partitions) - set(known.partitions), 0)
        if known.start_time < 0:
            for number in metadata.watermarks.keys() & known.unstarted:
                first, end = metadata.watermarks[number]
                starts[number] = first if known.start_time == EARLIEST else end
        known = known.moved({number: OffsetAndEpoch(offset) for number, offset in starts.items()})
        found = {}
        for number in sorted(metadata.watermarks.keys() & known.offsets.keys()):
            first, end = metadata.watermarks[number]
            partition = Partition(self.topic, number)
            if gap := gaps.gap_in_watermarks(
                partition, known.at(number), first, end, bool(metadata.topic_id)
            ):
                found[number] = gap
        known = known.past(found, accept_loss)
        return replace(known, topic_id=metadata.topic_id or self.topic_id, is_deleted=False)

    def _recreated(self, accept_loss: bool) -> Self:
        if not self.is_deleted:
            cause = f"the topic {self.topic} was re-created, or this is another cluster"
            gaps.accept([f"{cause}: whatever the old one {self._unread()}"], accept_loss)
        losses = self.losses + (not self.is_deleted)
        return replace(self, offsets={}, leader_epochs={}, unstarted=[], start_time=EARLIEST, losses=losses)

    def _unread(self) -> str:
        return f"held after offsets {dict(sorted(self.offsets.items()))} was never counted"

"""A group's committed offsets. Each carries a note of how it was counted, for the next owner to check."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import xxhash
from confluent_kafka import TopicPartition

from pairstream.errors import PairstreamError
from pairstream.stream.kafka import gaps
from pairstream.stream.kafka.gaps import Gap
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition
from pairstream.stream.settings import WorkerSettings
from pairstream.stream.summaries.coverage import OffsetRange, OffsetRanges
from pairstream.stream.summaries.worker_summary import differences

log = logging.getLogger(__name__)


class Start(NamedTuple):
    partition: Partition
    place: OffsetAndEpoch
    is_proven: bool = False
    """The group has read this partition with our message settings."""
    gap: Gap | None = None


@dataclass(frozen=True)
class _Note:
    counting: dict[str, Any]
    reading: str
    """A hash, because brokers limit a note's size."""
    topic_id: str | None
    truncations: int = 0


class CommittedOffsets:
    def __init__(
        self,
        topic_ids: dict[str, str | None],
        settings: WorkerSettings,
        counting: dict[str, Any],
        reading: dict[str, Any],
    ) -> None:
        self.topic_ids = topic_ids
        self.group = settings.group
        self._accept_loss = settings.accept_data_loss
        self._counting = counting
        self._reading = xxhash.xxh64_hexdigest(msgspec.json.encode(reading))
        self._truncations: Counter[Partition] = Counter()

    def at(self, places: dict[Partition, OffsetAndEpoch]) -> list[TopicPartition]:
        return [
            place.for_client(partition, self._note(partition)) for partition, place in sorted(places.items())
        ]

    def ranges(self, spans: dict[Partition, tuple[int, int]]) -> list[OffsetRanges]:
        by_topic = defaultdict(list)
        for partition, (start, stop) in spans.items():
            by_topic[partition.topic].append(
                OffsetRange(partition.number, start, stop, self._truncations[partition])
            )
        return [OffsetRanges(topic, self.topic_ids[topic], its) for topic, its in by_topic.items()]

    def resume(self, committed: TopicPartition, first: int, end: int) -> Start | None:
        """Where to go on in a partition that holds offsets `first` to `end`, if the group has read it.

        Raises if we must not.
        """
        note = _note_in(committed.metadata)
        partition = Partition(committed.topic, committed.partition)
        topic_id = self.topic_ids[partition.topic]
        # A commit can outlive the topic that it was meant for.
        if committed.offset < 0 or (note and note.topic_id and topic_id and note.topic_id != topic_id):
            return None
        if note and (unlike := differences(note.counting, self._counting)):
            raise PairstreamError(
                f"the workers of group {self.group} count with {unlike}. Give this one the same settings, "
                "or count again with another --group and --summaries-topic"
            )
        is_proven = note is not None and note.reading == self._reading
        if note and not is_proven:
            log.warning("The %s was last read with other message settings than ours", partition)
        self._truncations[partition] = note.truncations if note else 0
        place = OffsetAndEpoch.of(committed)
        if (gap := gaps.gap_in_watermarks(partition, place, first, end, has_topic_id=True)) is None:
            return Start(partition, place, is_proven)
        return self.past(partition, gap)._replace(is_proven=is_proven)

    def past(self, partition: Partition, gap: Gap) -> Start:
        """Raises DataLossError."""
        gaps.accept([gap.description], self._accept_loss)
        self._truncations[partition] += gap.truncated > 0
        return Start(partition, gap.resume_at, gap=gap)

    def _note(self, partition: Partition) -> str:
        topic_id = self.topic_ids[partition.topic]
        note = _Note(self._counting, self._reading, topic_id, self._truncations[partition])
        return msgspec.json.encode(note).decode()


def _note_in(metadata: str | None) -> _Note | None:
    try:
        return msgspec.json.decode(metadata or "", type=_Note)
    except msgspec.DecodeError:
        return None

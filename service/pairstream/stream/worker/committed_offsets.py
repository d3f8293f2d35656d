"""A group's committed offsets. Each carries a note of how it was counted, for the next owner to check."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import xxhash
from confluent_kafka import TopicPartition

from pairstream.errors import PairstreamError
from pairstream.stream.kafka.offsets import DataLossError, describe_gap
from pairstream.stream.settings import WorkerSettings
from pairstream.stream.summaries.worker_summary import differences

log = logging.getLogger(__name__)


class Loss(NamedTuple):
    partition: int
    offset: int
    messages: int
    detail: str


class Start(NamedTuple):
    offset: int
    is_proven: bool = False
    """The group has read this partition with our message settings."""
    loss: Loss | None = None


@dataclass(frozen=True)
class _Note:
    counting: dict[str, Any]
    reading: str
    """A hash, because brokers limit a note's size."""
    topic_id: str | None


class CommittedOffsets:
    def __init__(
        self,
        topic: str,
        topic_id: str | None,
        settings: WorkerSettings,
        counting: dict[str, Any],
        reading: dict[str, Any],
    ) -> None:
        self.topic = topic
        self.topic_id = topic_id
        self.group = settings.group
        self._accept_loss = settings.accept_data_loss
        self._note = _Note(counting, xxhash.xxh64_hexdigest(msgspec.json.encode(reading)), topic_id)

    def at(self, offsets: dict[int, int]) -> list[TopicPartition]:
        note = msgspec.json.encode(self._note).decode()
        return [TopicPartition(self.topic, *place, note) for place in sorted(offsets.items())]

    def resume(self, committed: TopicPartition, first: int, end: int) -> Start:
        """Where to go on in a partition that holds offsets `first` to `end`. Raises if we must not."""
        note = _note_in(committed.metadata)
        partition = committed.partition
        offset = committed.offset
        # A commit can outlive the topic that it was meant for.
        if offset < 0 or (note and note.topic_id and self.topic_id and note.topic_id != self.topic_id):
            return Start(first)
        if note and (unlike := differences(note.counting, self._note.counting)):
            raise PairstreamError(
                f"the workers of group {self.group} count with {unlike}. Give this one the same settings, "
                "or count again with another --group and --summaries-topic"
            )
        is_proven = note is not None and note.reading == self._note.reading
        if note and not is_proven:
            log.warning("Partition %d was last read with other message settings than ours", partition)
        gap = describe_gap(self.topic, partition, offset, first, end)
        if gap is None:
            return Start(offset, is_proven)
        if not self._accept_loss:
            raise DataLossError(gap)
        log.warning("Accepting a loss: %s", gap)
        loss = Loss(partition, offset, max(first - offset, 0), gap)
        return Start(min(max(offset, first), end), is_proven, loss)


def _note_in(metadata: str | None) -> _Note | None:
    try:
        return msgspec.json.decode(metadata or "", type=_Note)
    except msgspec.DecodeError:
        return None

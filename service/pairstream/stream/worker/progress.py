"""How far a worker has published, counted and read each of its partitions."""

import numpy as np
from confluent_kafka import Message

from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition

_Places = dict[Partition, OffsetAndEpoch]


class Progress:
    """Every assignment has a new one of these."""

    def __init__(self, committed: _Places) -> None:
        self.published = dict(committed)
        self.counted = dict(committed)
        self._read = dict(committed)
        self._stopped: set[Partition] = set()

    def unseen(self, messages: list[Message], ends: _Places) -> list[Message]:
        """Note a batch, and the ends of the partitions that it exhausts. Return its new messages.

        A batch that spans a rebalance can hold others' partitions, and offsets that come round again.
        """
        topics = list(map(Message.topic, messages))
        ordinals = {topic: ordinal for ordinal, topic in enumerate(set(topics))}
        keys = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        if len(ordinals) > 1:
            keys += np.fromiter(map(ordinals.get, topics), np.int64, len(messages)) << 32
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        is_new = np.zeros(len(messages), np.bool_)
        for key in np.unique(keys):
            its = np.flatnonzero(keys == key)
            partition = Partition.of(messages[its[0]])
            if partition in self.counted and partition not in self._stopped:
                start = self.counted[partition].offset
                reached = np.maximum.accumulate(np.concatenate(([start], offsets[its] + 1)))
                is_new[its] = offsets[its] >= reached[:-1]
                if reached[-1] > start:
                    self._read[partition] = OffsetAndEpoch.after(messages[its[is_new[its]][-1]])
        # Transaction markers and aborted records can follow the last message. An offset left before them
        # would show as lag, and as a loss once retention has deleted them.
        for partition in self.counted.keys() & ends.keys() - self._stopped:
            if ends[partition].offset > self._read[partition].offset:
                self._read[partition] = ends[partition]
        return messages if is_new.all() else [messages[at] for at in np.flatnonzero(is_new)]

    def stop(self, partition: Partition) -> None:
        """Take no more of it: after an error, the client may have skipped some."""
        self._stopped.add(partition)

    def go_back(self, partition: Partition, place: OffsetAndEpoch) -> None:
        """All that was counted of it must be published."""
        self.published[partition] = place
        self.counted[partition] = place
        self._read[partition] = place

    def note_counted(self) -> None:
        self.counted = dict(self._read)

    def note_published(self) -> None:
        self.published = dict(self.counted)

    def to_commit(self) -> _Places:
        """A commit fails as a whole if it names a partition that we may not read."""
        return {
            partition: place
            for partition, place in self.counted.items()
            if partition not in self._stopped or place != self.published[partition]
        }

    def unpublished(self) -> dict[Partition, tuple[int, int]]:
        """Each first offset, and the one after the last."""
        spans = {one: (start.offset, self.counted[one].offset) for one, start in self.published.items()}
        return {
            partition: (start, stop) for partition, (start, stop) in sorted(spans.items()) if stop > start
        }

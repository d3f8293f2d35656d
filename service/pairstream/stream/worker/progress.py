"""How far a worker has published, counted and read each of its partitions."""

import numpy as np
from confluent_kafka import Message

from pairstream.stream.summaries.coverage import OffsetRange


class Progress:
    """Each offset is that of the next message. Every assignment has a new one of these."""

    def __init__(self, committed: dict[int, int]) -> None:
        self.counted = dict(committed)
        self._published = dict(committed)
        self._read = dict(committed)

    def unseen(self, messages: list[Message], ends: dict[int, int]) -> list[Message]:
        """Note a batch, and the ends of the partitions that it exhausts. Return its new messages.

        A batch that spans a rebalance can hold others' partitions, and offsets that come round again.
        """
        partitions = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        is_new = np.zeros(len(messages), np.bool_)
        for partition in self.counted.keys() & set(np.unique(partitions).tolist()):
            its = partitions == partition
            reached = np.maximum.accumulate(np.concatenate(([self.counted[partition]], offsets[its] + 1)))
            is_new[its] = offsets[its] >= reached[:-1]
            self._read[partition] = int(reached[-1])
        # Transaction markers and aborted records can follow the last message. An offset left before them
        # would show as lag, and as a loss once retention has deleted them.
        for partition in self.counted.keys() & ends.keys():
            self._read[partition] = max(self._read[partition], ends[partition])
        return messages if is_new.all() else [messages[at] for at in np.flatnonzero(is_new)]

    def note_counted(self) -> None:
        self.counted = dict(self._read)

    def note_published(self) -> None:
        self._published = dict(self.counted)

    def unpublished(self) -> list[OffsetRange]:
        spans = (
            OffsetRange(number, start, self.counted[number]) for number, start in self._published.items()
        )
        return sorted(span for span in spans if span.stop > span.start)

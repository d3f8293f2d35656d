"""Where reading began in each partition, so that corrected settings can read the same messages again."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import msgspec
from confluent_kafka import Message

from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition

_Saved = list[tuple[str, int, Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]]]


@dataclass
class FirstOffsets:
    lowest: dict[Partition, int] = field(default_factory=dict)

    @property
    def places(self) -> dict[Partition, OffsetAndEpoch]:
        return {partition: OffsetAndEpoch(offset) for partition, offset in self.lowest.items()}

    def note(self, messages: list[Message]) -> None:
        firsts = {(one.topic(), one.partition()): one for one in reversed(messages)}
        for message in firsts.values():
            partition = Partition.of(message)
            offset = message.offset()
            if offset is not None and offset >= 0:
                self.lowest[partition] = min(offset, self.lowest.get(partition, offset))

    def state(self) -> list[list[str | int]]:
        return [[*partition, offset] for partition, offset in self.lowest.items()]

    @classmethod
    def restored(cls, state: object) -> Self:
        saved = msgspec.convert(state, _Saved)
        return cls({Partition(topic, number): offset for topic, number, offset in saved})

"""The ways in which a partition can stop fitting the offset up to which it was counted."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka import KafkaError

from pairstream.errors import PairstreamError
from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition

log = logging.getLogger(__name__)

# The client asks the leader where our epoch ended (KIP-320), and gives the answer only in these words.
_EPOCH_END = re.compile(r"broker end offset is (-?\d+) \(offset leader epoch (-?\d+)\)")


class DataLossError(PairstreamError):
    """Kafka has lost messages, whether or not they had been counted."""

    def __init__(self, gap: str) -> None:
        super().__init__(
            f"{gap}. To count the loss and carry on with what is there, start with --accept-data-loss"
        )


class Gap(NamedTuple):
    description: str
    resume_at: OffsetAndEpoch
    lost: int = 0
    """Messages that were never counted."""
    truncated: int = 0
    """Messages that were counted, and are no longer in the log."""


def accept(descriptions: Sequence[str], accept_loss: bool) -> None:
    """Raise DataLossError for these gaps, if there are any, unless the user has said to go on."""
    if descriptions and not accept_loss:
        raise DataLossError("; ".join(descriptions))
    if descriptions:
        log.warning("Accepting a loss: %s", "; ".join(descriptions))


def gap_in_watermarks(
    partition: Partition, counted: OffsetAndEpoch, first: int, end: int, has_topic_id: bool
) -> Gap | None:
    """Why a partition that holds offsets `first` to `end` can't be read on, if it can't."""
    offset = counted.offset
    if offset < first:
        gone = f"offsets {offset} to {first - 1} of {partition} ({first - offset:,} in all)"
        return Gap(
            f"{gone} were deleted before they were counted", OffsetAndEpoch(first), lost=first - offset
        )
    # With an epoch, the leader will say where the log was cut, which may be well before its present end.
    if offset <= end or (counted.leader_epoch is not None and has_topic_id):
        return None
    text = f"{partition} ends at offset {end}, but was counted up to {offset}: it was truncated or re-created"
    # Without topic ids, a partition that has shrunk is most likely new.
    return (
        Gap(text, OffsetAndEpoch(end), truncated=offset - end)
        if has_topic_id
        else Gap(text, OffsetAndEpoch(first))
    )


def gap_in_error(
    partition: Partition, counted: OffsetAndEpoch, error: KafkaError, end: int | None
) -> Gap | None:
    """The truncation that an error in reading stands for, if any. `end` is the partition's, just now."""
    if error.code() != KafkaError._AUTO_OFFSET_RESET:
        return None
    if (found := _EPOCH_END.search(error.str())) is None:
        # Out of range, from a broker that checks no epochs.
        return (
            None
            if end is None
            else gap_in_watermarks(partition, OffsetAndEpoch(counted.offset), 0, end, True)
        )
    cut = OffsetAndEpoch(int(found[1]), int(found[2]))
    if int(found[1]) < 0 or int(found[2]) < 0:
        text = f"the leader of {partition} doesn't know the epoch in which it was read"
        return Gap(f"{text}: its log was replaced", OffsetAndEpoch(counted.offset))
    if cut.offset >= counted.offset:
        return None
    gone = counted.offset - cut.offset
    text = (
        f"{partition} was cut back to offset {cut.offset}, as in an unclean leader election, but was counted "
        f"up to {counted.offset}: {gone:,} counted messages are no longer in the log"
    )
    return Gap(text, cut, truncated=gone)

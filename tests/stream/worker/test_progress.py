"""Batches that span a rebalance, which a real broker gives only by chance."""

from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st

from pairstream.stream.kafka.partitions import OffsetAndEpoch, Partition
from pairstream.stream.worker.membership import Progress

FIRST, SECOND, THIRD = (Partition("orders", number) for number in range(3))
OTHER_FIRST = Partition("returns", 0)


def fetched(partition, start, stop, epoch=7):
    topic, number = partition
    return [
        Message(topic=topic, partition=number, offset=at, leader_epoch=epoch) for at in range(start, stop)
    ]


def places(messages):
    return [(Partition.of(message), message.offset()) for message in messages]


@given(st.integers(0, 20), st.integers(0, 20), st.integers(0, 20), st.integers(0, 90))
def test_each_offset_from_the_committed_one_is_counted_once(left_at, stale, read_by_others, cut):
    """We left three partitions with `stale` messages in hand, and got the first back after others read on."""
    committed = left_at + read_by_others
    end = 45
    old = (
        fetched(FIRST, left_at, left_at + stale)
        + fetched(SECOND, 0, stale)
        + fetched(OTHER_FIRST, 40, 40 + stale)
    )
    arrivals = old + fetched(FIRST, committed, end)
    progress = Progress({FIRST: OffsetAndEpoch(committed)})
    counted = []
    for batch in (arrivals[:cut], arrivals[cut:]):
        counted += progress.unseen(batch, {})
        progress.note_counted()
    assert places(counted) == places(fetched(FIRST, committed, end))
    assert progress.unpublished() == {FIRST: (committed, end)}
    assert progress.counted == {FIRST: (end, 7)}


def test_a_batch_that_waits_is_not_published_and_an_end_counts_only_for_our_partitions():
    progress = Progress({FIRST: OffsetAndEpoch(5), SECOND: OffsetAndEpoch(0)})
    progress.unseen(fetched(FIRST, 5, 8), {FIRST: OffsetAndEpoch(9, 8), THIRD: OffsetAndEpoch(4)})
    assert progress.unpublished() == {}
    progress.note_published()
    progress.note_counted()
    assert progress.counted == {FIRST: (9, 8), SECOND: (0, None)}
    assert progress.unpublished() == {FIRST: (5, 9)}
    progress.note_published()
    assert progress.unpublished() == {}


def test_nothing_is_taken_from_a_partition_after_its_error():
    progress = Progress({FIRST: OffsetAndEpoch(0), SECOND: OffsetAndEpoch(0)})
    progress.stop(FIRST)
    found = progress.unseen(fetched(FIRST, 3, 6) + fetched(SECOND, 0, 2), {FIRST: OffsetAndEpoch(6)})
    progress.note_counted()
    assert places(found) == places(fetched(SECOND, 0, 2))
    assert progress.to_commit() == {SECOND: (2, 7)}

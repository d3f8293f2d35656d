"""Batches that span a rebalance, which a real broker gives only by chance."""

from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st

from pairstream.stream.summaries.coverage import OffsetRange
from pairstream.stream.worker.progress import Progress


def fetched(partition, start, stop):
    return [Message(partition=partition, offset=offset) for offset in range(start, stop)]


def places(messages):
    return [(message.partition(), message.offset()) for message in messages]


@given(st.integers(0, 20), st.integers(0, 20), st.integers(0, 20), st.integers(0, 70))
def test_each_offset_from_the_committed_one_is_counted_once(left_at, stale, read_by_others, cut):
    """We left partitions 0 and 1 with `stale` messages in hand, and got 0 back after others read on."""
    committed, end = left_at + read_by_others, 45
    old = fetched(0, left_at, left_at + stale) + fetched(1, 0, stale)
    arrivals, progress, counted = old + fetched(0, committed, end), Progress({0: committed}), []
    for batch in (arrivals[:cut], arrivals[cut:]):
        counted += progress.unseen(batch, {})
        progress.note_counted()
    assert places(counted) == places(fetched(0, committed, end))
    assert progress.unpublished() == [OffsetRange(0, committed, end)]


def test_a_batch_that_waits_is_not_published_and_an_end_counts_only_for_our_partitions():
    progress = Progress({0: 5, 1: 0})
    progress.unseen(fetched(0, 5, 8), {0: 9, 2: 4})
    assert progress.unpublished() == []
    progress.note_published()
    progress.note_counted()
    assert (progress.counted, progress.unpublished()) == ({0: 9, 1: 0}, [OffsetRange(0, 5, 9)])
    progress.note_published()
    assert progress.unpublished() == []

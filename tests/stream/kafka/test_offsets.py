"""What a topic's metadata means for saved offsets, in the cases that one real broker can't stage."""

import pytest

from pairstream.stream.kafka.offsets import DataLossError, TopicOffsets
from pairstream.stream.kafka.topic_metadata import TopicMetadata


def metadata(watermarks, topic_id="first", partitions=None):
    return TopicMetadata(0.0, topic_id, partitions or sorted(watermarks), watermarks)


def counted(topic_id="first"):
    return TopicOffsets("orders", topic_id, {0: 10, 1: 20})


def test_offsets_at_either_edge_of_what_is_held_are_no_gap():
    assert counted().reconciled(metadata({0: (10, 50), 1: (0, 20)}), accept_loss=False) == counted()


def test_a_first_start_waits_for_every_leader_but_a_restart_does_not():
    partly = metadata({0: (5, 50)}, partitions=[0, 1])
    assert TopicOffsets("orders").reconciled(partly, accept_loss=False) is None
    assert counted().reconciled(partly, accept_loss=False) == counted()


@pytest.mark.parametrize(
    ("topic_id", "watermarks", "words", "offsets", "lost"),
    [
        ("first", {0: (11, 50), 1: (0, 20)}, "offsets 10 to 10 of partition 0", {0: 11, 1: 20}, 1),
        ("first", {0: (0, 50), 1: (0, 20), 2: (4, 9)}, "0 to 3 of partition 2", {0: 10, 1: 20, 2: 4}, 4),
        ("first", {0: (0, 50), 1: (0, 19)}, "ends at offset 19, but was counted up to 20", {0: 10, 1: 19}, 0),
        (None, {0: (0, 50), 1: (0, 19)}, "truncated or re-created", {0: 10, 1: 0}, 0),
        (None, {0: (0, 50)}, "was re-created", {0: 0}, 0),
    ],
    ids=["retention", "retention in a new partition", "truncation", "shorter, no ids", "narrower, no ids"],
)
def test_a_gap_changes_nothing_until_it_is_accepted_and_then_counts_once(
    topic_id, watermarks, words, offsets, lost
):
    saved, found = counted(topic_id), metadata(watermarks, topic_id)
    with pytest.raises(DataLossError, match=words):
        saved.reconciled(found, accept_loss=False)
    assert saved == counted(topic_id)
    for _ in range(2):
        saved = saved.reconciled(found, accept_loss=True)
        assert saved == TopicOffsets("orders", topic_id, offsets, 1, lost)


def test_a_topic_gains_its_id_when_the_brokers_are_upgraded():
    found = metadata({0: (0, 50), 1: (0, 50)})
    assert counted(topic_id=None).reconciled(found, accept_loss=False) == counted()

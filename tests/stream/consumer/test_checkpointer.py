"""What a start makes of a state folder and a history, without Kafka."""

import json
import shutil

import pytest
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from pairstream import PairstreamError, SettingsError
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.reading.messages.settings import MessageSettings
from pairstream.stream.consumer.checkpointer import Checkpointer
from pairstream.stream.consumer.source_offsets import SourceOffsets
from pairstream.stream.kafka.offsets import TopicOffsets
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.settings import ConsumerSettings
from tests.state import stored_miners
from tests.state.stored_checkpoints import START_MS

ORDER = {"id": 1, "status": "paid", "at": START_MS, "items": ["gin", "tonic"]}


def opened(folder, start_from="earliest", history=None, topic="orders", **messages):
    settings = ConsumerSettings(history=history), MessageSettings(**messages), MiningSettings(max_pairs=100)
    return Checkpointer(folder, Subscription([topic]), start_from, *settings, None, Problems())


def run(checkpointer, offset, value=ORDER):
    """Read one message of partition 0, and save. Partition 1 stays at 7."""
    checkpoint = checkpointer.load()
    processor = checkpoint.processor if checkpoint else checkpointer.new_processor()
    if checkpoint is None:
        checkpointer.add_history(processor)
    place = {"topic": "orders", "partition": 0, "offset": offset}
    stamp = (TIMESTAMP_CREATE_TIME, START_MS)
    processor.process([Message(value=json.dumps(value).encode(), timestamp=stamp, **place)])
    topic = TopicOffsets("orders", offsets={0: offset + 1, 1: 7}, leader_epochs={0: 3})
    assert checkpointer.save(processor, SourceOffsets({"orders": topic}, ["orders"]))
    return processor


@pytest.mark.parametrize("start_from", ["latest", "30d"])
def test_corrected_settings_read_again_from_the_first_start(tmp_path, start_from):
    run(opened(tmp_path, start_from, where=["status=Paid"]), 40)
    run(opened(tmp_path, start_from, where=["status=Paid"]), 41)
    run(opened(tmp_path, start_from, where=["status=PAID"]), 40)
    processor, offsets, _ = opened(tmp_path, start_from, where=["status=paid"]).load()
    assert offsets == SourceOffsets({"orders": TopicOffsets("orders", offsets={0: 40, 1: 7})}, ["orders"])
    assert processor.totals.messages == 0
    assert opened(tmp_path, "1h", where=["status=paid"]).load() is None
    assert opened(tmp_path, start_from, topic="sales").load() is None


@pytest.mark.parametrize(("before", "after"), [(None, "at"), ("at", None), ("at", "updated_at")])
def test_remembered_ids_keep_their_clock(tmp_path, before, after):
    run(opened(tmp_path, id_path="id", time_path=before), 0)
    with pytest.raises(PairstreamError, match="made with --time-path"):
        opened(tmp_path, id_path="id", time_path=after).load()
    assert opened(tmp_path, id_path="id", time_path=before).load().processor.totals.transactions == 1


def test_without_ids_the_clock_may_change(tmp_path):
    run(opened(tmp_path), 0)
    assert opened(tmp_path, time_path="at").load().processor.totals.transactions == 1


def test_a_cancellation_that_may_be_for_the_history_is_shown(tmp_path):
    history = stored_miners.stored_path("plain")
    processor = run(opened(tmp_path, history=history, id_path="id", cancel_where=["status=paid"]), 0)
    assert processor.status().forgotten_id_changes == 1


@pytest.mark.parametrize("as_file", [False, True])
def test_a_consumers_state_as_history_does_not_count_its_topic_twice(tmp_path, caplog, as_file):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    new.mkdir()
    run(opened(old), 0)
    history = next(old.glob("checkpoint-*")) if as_file else old
    with pytest.raises(SettingsError, match="count it twice"):
        run(opened(new, history=history), 0)
    run(opened(new, "latest", history), 1)
    assert "its offsets are not used" in caplog.text


@pytest.mark.parametrize("grouping", [{}, {"group_by": "order", "group_gap": "1ms"}])
def test_edits_of_many_remembered_orders_are_saved_in_small_files(tmp_path, grouping):
    def read(*numbers, item):
        values = [{"id": n, "order": n, "items": [item, f"other {n % 50}"]} for n in numbers]
        stamps = [(TIMESTAMP_CREATE_TIME, START_MS + 10 * n) for n in numbers]
        processor.process(
            [
                Message(partition=0, value=json.dumps(value).encode(), timestamp=stamp)
                for value, stamp in zip(values, stamps, strict=True)
            ]
        )
        assert checkpointer.save(processor, offsets)

    settings = {"id_path": "id", "items_path": "items", "max_ids": 30_000, **grouping}
    checkpointer = opened(tmp_path, **settings)
    processor = checkpointer.new_processor()
    offsets = SourceOffsets({"orders": TopicOffsets("orders", offsets={0: 1})}, ["orders"])
    read(*range(30_000), item="gin")
    # Three edits, and then a new order, for which the oldest is forgotten.
    read(5, 15_000, 29_000, item="rum")
    read(30_000, item="rum")
    assert [path.stat().st_size < 80_000 for path in tmp_path.glob("changes-*")] == [True, True]

    checkpointer = opened(tmp_path, **settings)
    processor = checkpointer.load().processor
    assert processor.status().ids_held == 30_000
    checkpointer.consolidate(processor, offsets)
    (tmp_path / "backup").mkdir()
    shutil.copy(tmp_path / "checkpoint-0000000002.bin", tmp_path / "backup")
    checkpointer = opened(tmp_path / "backup", **settings)
    processor = checkpointer.load().processor
    read(5, 6, 15_000, 30_000, item="rum")
    assert (processor.totals.skipped["duplicate"], processor.status().replaced) == (3, 4)

"""Writes a small checkpoint of each kind in the current format, for later releases to read.

Run: python -m tests.state.stored_checkpoints
Once a format has been released, keep its files as they are.
"""

import json
import tempfile
import threading
from pathlib import Path

from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from pairstream.common.clock import REAL_CLOCK
from pairstream.mining.settings import MiningSettings
from pairstream.reading.settings import MessageSettings
from pairstream.state.container import FORMAT_VERSION
from pairstream.state.status import Totals
from pairstream.stream.consumer.checkpointer import Checkpointer
from pairstream.stream.consumer.offsets import SourceOffsets, TopicOffsets
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.loop import Loop
from pairstream.stream.settings import ConsumerSettings, SourceSettings
from pairstream.stream.summaries.coverage import OffsetRange, OffsetRanges
from pairstream.stream.summaries.worker_summary import split
from tests.stream.worker.support import summary_of

TOPIC, TOPIC_ID, START_MS, MINUTE_MS = "orders", "AAAAAAAAQACAAAAAAAAAAQ", 1_700_000_000_000, 60_000
KINDS = {
    "plain": {"max_pairs": 100},
    "pruned": {"max_pairs": 5, "max_items": 6},
    "half-life": {"max_pairs": 100, "half_life": "1h"},
    "window": {"max_pairs": 100, "window": "2h"},
    "groups": {"max_pairs": 100, "group_by": "order", "items_path": "sku", "group_gap": "5s"},
    "samplecount": {"max_pairs": 100, "engine": "samplecount", "tau": 1000.0, "min_support": "1"},
    "merger": {"max_pairs": 100, "summaries_topic": "summaries"},
}
# Written out, because the stored files depend on them and a generator of random ones may change.
_ROUND = ["milk bread", "milk thé", "bread jam milk", "jam", "tea 茶 milk", "oil salt", "bread jam"]
TRANSACTIONS = [line.split() for line in _ROUND] * 12
SAVED = 60
"""How many of the transactions, one a minute, the checkpoints have read."""


def stored_path(kind, version=FORMAT_VERSION):
    return Path(__file__).with_name("stored") / f"format-{version}-{kind}.bin"


def stored_versions():
    """Every format that has files here."""
    return [version for version in range(1, FORMAT_VERSION + 1) if stored_path("plain", version).exists()]


def checkpointer_with(folder, topic=TOPIC, start_from="earliest", **given):
    """As a consumer with these settings has. Nothing here connects to Kafka."""
    settings, messages, mining = (
        model(**{name: value for name, value in given.items() if name in model.model_fields})
        for model in (ConsumerSettings, MessageSettings, MiningSettings)
    )
    topics = Subscription([settings.summaries_topic or topic])
    loop = Loop(SourceSettings(start_from=start_from), topics, settings, threading.Event(), REAL_CLOCK)
    return Checkpointer(loop, folder, settings, messages, mining)


def new_checkpointer(folder, kind, kinds=KINDS):
    return checkpointer_with(folder, **kinds[kind])


def messages_of(kind, start, stop):
    """What a consumer of this kind reads for these transactions."""
    if kind == "merger":
        summary = summary_of(TRANSACTIONS[start:stop])._replace(
            ranges=[OffsetRanges(TOPIC, TOPIC_ID, [OffsetRange(0, start, stop)])],
            totals=Totals(stop - start, stop - start),
        )
        return [Message(key=key, value=value) for key, value in split(summary.encoded(), 1024)]
    found = []
    for number in range(start, stop):
        basket = TRANSACTIONS[number]
        values = [{"order": number, "sku": item} for item in basket] if kind == "groups" else [basket]
        found += [message_at(number, json.dumps(value).encode()) for value in values]
    return found


def message_at(number, value):
    stamp = (TIMESTAMP_CREATE_TIME, START_MS + number * MINUTE_MS)
    return Message(partition=0, offset=number, value=value, timestamp=stamp)


def _write(kind, folder):
    checkpointer = new_checkpointer(folder, kind)
    step = checkpointer.new_step()
    step.process(messages_of(kind, 0, SAVED))
    if kind != "merger":
        step.process([message_at(SAVED - 1, b'["cut')])
    topic = KINDS[kind].get("summaries_topic", TOPIC)
    offsets = TopicOffsets(topic, TOPIC_ID, {0: 61, 1: 2**40}, 1, 30, leader_epochs={0: 3})
    assert checkpointer.save(step, SourceOffsets({topic: offsets}, [topic]))
    (saved,) = folder.glob("checkpoint-*.bin")
    stored_path(kind).write_bytes(saved.read_bytes())


if __name__ == "__main__":
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            _write(kind, Path(folder))

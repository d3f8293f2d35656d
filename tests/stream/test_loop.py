"""The consumer's loop in this process, on a real broker, with a clock that skips the long waits."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from pairstream import Miner
from pairstream.common.clock import Clock
from pairstream.mining.settings import MiningSettings
from pairstream.reading.settings import MessageSettings
from pairstream.state.heartbeat import read_heartbeat
from pairstream.stream.consumer import consumer
from pairstream.stream.settings import ConsumerSettings, SourceSettings
from tests.support.exact import Exact
from tests.support.streams import baskets
from tests.support.waiting import wait_until

HOUR = 3600


class SkippingClock(Clock):
    skipped = 0.0

    def monotonic(self):
        return super().monotonic() + self.skipped


@contextmanager
def consuming(kafka, topic, folder, monkeypatch):
    """Yield its clock. It saves a checkpoint once an hour."""
    # That would change the garbage collector for every later test.
    monkeypatch.setattr(consumer, "tune_runtime", lambda: None)
    clock, stop = SkippingClock(), threading.Event()
    settings = (
        SourceSettings(bootstrap_servers=kafka.address, topic=topic),
        ConsumerSettings(group=topic, checkpoint_interval="1h"),
        MessageSettings(),
        MiningSettings(),
    )
    with ThreadPoolExecutor(1) as background:
        running = background.submit(consumer.consume, folder, *settings, stop, clock)
        try:
            yield clock
        finally:
            stop.set()
            running.result()


def status_when(folder, condition, what):
    return wait_until(
        lambda: (last := read_heartbeat(folder)) and condition(last.status) and last.status, what
    )


def saved_counts(folder):
    return {(pair.a, pair.b): pair.count for pair in Miner.load(folder).top_pairs(1000, min_support=1)}


def test_a_checkpoint_is_saved_at_the_first_start_at_each_interval_and_at_a_stop(
    kafka, tmp_path, monkeypatch
):
    topic, stream = kafka.create_topic(), baskets(1)
    with consuming(kafka, topic, tmp_path, monkeypatch) as clock:
        status_when(tmp_path, lambda status: status.last_checkpoint, "the first checkpoint")
        kafka.produce(topic, stream[:100])
        assert status_when(tmp_path, lambda status: status.totals.messages == 100, "100").unsaved_since
        assert saved_counts(tmp_path) == {}
        clock.skipped += HOUR
        status_when(tmp_path, lambda status: status.unsaved_since is None, "the hourly checkpoint")
        kafka.produce(topic, stream[100:])
        status_when(tmp_path, lambda status: status.totals.messages == 200, "the rest")
        assert saved_counts(tmp_path) == Exact(stream[:100]).count
    assert saved_counts(tmp_path) == Exact(stream).count
    assert read_heartbeat(tmp_path).status.phase == "stopped"

"""Kills a busy consumer with SIGKILL at random moments, and then compares every count with a plain count.

    python -m ops.soak.kills --kills 100

It needs the development environment, and starts a Kafka broker of its own, as the tests do. Each consumer is
forked from a process that has done the imports, so that the kills strike our code rather than Python's start.
"""

import argparse
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

from ops.soak.rig import rig
from tests.stream.consumer.forking import ForkingService
from tests.support.broker import Broker
from tests.support.service import START_SECONDS, Service
from tests.support.streams import baskets
from tests.support.waiting import wait_until

# Few enough items for every pair to fit the budget, and a budget small enough for many folds.
_ITEMS = 130
_MAX_PAIRS = 10_000
_SHARE_IN_START_UP = 0.15


def survive_kills(service: Service, kafka: Broker, kills: int, seed: int) -> Counter[str]:
    """Return what happened. Raises AssertionError unless the counts are exact."""
    draw = random.Random(seed)
    topic = kafka.create_topic()
    api = service.serve()
    settings = {"checkpoint_interval": "20ms", "max_pairs": _MAX_PAIRS}
    figures = Counter[str]()
    enough = Event()
    start_seconds = 0.0
    with ThreadPoolExecutor(1) as background:
        sending = background.submit(_keep_sending, kafka, topic, seed, enough)
        try:
            for _ in range(kills):
                started = time.monotonic()
                consumer = service.consume(kafka, topic, **settings)
                if start_seconds and draw.random() < _SHARE_IN_START_UP:
                    figures["kills during start-up"] += 1
                    time.sleep(draw.uniform(0, start_seconds))
                else:
                    _wait_for_new_checkpoint(service.state_dir)
                    start_seconds = time.monotonic() - started
                    time.sleep(draw.uniform(0, 0.6))
                assert consumer.stop(signal.SIGKILL) == -signal.SIGKILL, consumer.log
                assert "Fell back" not in consumer.log, consumer.log
                figures["kills"] += 1
        finally:
            enough.set()
    # Sent after the last kill, so that only the last consumer's results can be complete.
    last = baskets(seed, 10, _ITEMS)
    kafka.produce(topic, last)
    stream = sending.result() + last
    consumer = service.consume(kafka, topic, **settings)
    assert api.wait_read(len(stream), timeout=300)["messages"] == len(stream)
    api.assert_exact(stream)
    assert consumer.stop() == 0
    assert "Resuming" in consumer.log
    figures["transactions"] = len(stream)
    figures["checkpoints"] = _newest_checkpoint(service.state_dir)
    figures["distinct pairs"] = api.get("/status")["pairs_held"]
    return figures


def _keep_sending(kafka: Broker, topic: str, seed: int, enough: Event) -> list[list[str]]:
    stream: list[list[str]] = []
    while not enough.wait(0.05):
        more = baskets(seed + len(stream), 300, _ITEMS)
        kafka.produce(topic, more)
        stream += more
    return stream


def _newest_checkpoint(state_dir: Path) -> int:
    return max((int(path.stem.split("-")[1]) for path in state_dir.glob("checkpoint-*.bin")), default=0)


def _wait_for_new_checkpoint(state_dir: Path) -> None:
    known = _newest_checkpoint(state_dir)
    wait_until(lambda: _newest_checkpoint(state_dir) > known, "a new checkpoint", START_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with rig(ForkingService) as (service, kafka):
        figures = survive_kills(service, kafka, arguments.kills, arguments.seed)
    print("Exact:", ", ".join(f"{number:,} {name}" for name, number in figures.items()))


if __name__ == "__main__":
    main()

"""Kills a consumer of changing order lines again and again, while brokers, the disk and connections fail.

After every hundred kills, its counts and its output topic must equal a plain count of the shop's table.
The seed fixes the changes, the faults and the delays, but not how they meet.
"""

import argparse
import random
import signal
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path

from ops.soak.checks import check_counts, check_output
from ops.soak.faults import Faults, sabotage, small_disk
from ops.soak.shop import SETTINGS, Shop
from pairstream.state.journal import Journal
from tests.stream.consumer.forking import ForkingService
from tests.support.cluster import Cluster
from tests.support.service import Process

_KILLS_PER_CHECK = 100
_MOST_START_SECONDS = 3
_MOST_LIFE_SECONDS = 1
_NEVER_LOGGED = ("Traceback", "a fault in pairstream", "Fell back", "Error: ")


class Soak:
    def __init__(self, cluster: Cluster, service: ForkingService, seed: int) -> None:
        self.kills = Counter[str]()
        self._cluster = cluster
        self._service = service
        self._draw = random.Random(seed)
        self._topic = cluster.replicated_topic()
        quick_cleaning = {"segment_ms": 5000, "min_cleanable_dirty_ratio": 0.01}
        self._output = cluster.replicated_topic(cleanup_policy="compact", **quick_cleaning)
        self._cut_trigger = service.folder / "cut"
        self.shop = Shop(cluster.addresses, self._topic, seed)
        self.faults = Faults(cluster, service.state_dir, self._cut_trigger, seed)
        self._api = service.serve()
        self._start_seconds = 0.0

    def kill(self) -> None:
        started = time.monotonic()
        saved_before = self._saved()
        consumer = self._consume()
        aim = self._draw.choices(("start-up", "checkpoint", "anywhere"), (1, 1, 6))[0]
        share = self._draw.random()
        if aim == "start-up":
            time.sleep(share * self._start_seconds)
        else:
            while self._saved() <= saved_before and time.monotonic() < started + _MOST_START_SECONDS:
                time.sleep(0.01)
            self._start_seconds = time.monotonic() - started
            time.sleep(share * _MOST_LIFE_SECONDS)
        unfinished = self._service.state_dir / "checkpoint.tmp"
        was_left = unfinished.exists()
        until = time.monotonic() + (aim == "checkpoint")
        while time.monotonic() < until and not unfinished.exists():
            time.sleep(0.0002)
        assert consumer.stop(signal.SIGKILL) == -signal.SIGKILL, consumer.log
        log = self._checked_log(consumer)
        where = {
            "in all": True,
            "before it had saved anything": self._saved() <= saved_before,
            "while a checkpoint was being written": unfinished.exists() and not was_left,
            "after the consumer had reported a full disk": "No space left" in log,
            "after it had built the database anew": "anew from the journal" in log,
            f"during a {self.faults.current}": self.faults.current is not None,
        }
        self.kills.update(place for place, is_so in where.items() if is_so)

    def check(self) -> dict[str, object]:
        """Return the consumer's status."""
        # Sent after the last kill, so that only the next consumer's results can be complete.
        self.shop.step(20)
        self.shop.flush()
        exact = self.shop.exact()
        consumer = self._consume()
        check_counts(self._api, self.shop.messages, exact)
        check_output(self._cluster, self._output, exact)
        status = self._api.get("/status")
        consumer.kill()
        self._checked_log(consumer)
        return status

    def _saved(self) -> set[Path]:
        return set(self._service.state_dir.glob("ch*.bin"))

    def _consume(self) -> Process:
        return self._service.consume(
            self._cluster,
            self._topic,
            bootstrap_servers=self._cluster.addresses,
            checkpoint_interval="50ms",
            output_topic=self._output,
            output_refresh_interval="1s",
            # The shop's items are independent, so linked lists would be nearly empty.
            output_strategy="likely",
            sabotage=partial(sabotage, self._cut_trigger),
            **SETTINGS,
        )

    def _checked_log(self, consumer: Process) -> str:
        log = self._service.forget(consumer)
        assert not any(words in log for words in _NEVER_LOGGED), log
        return log


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m ops.soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pairstream-soak-")))
        stack.enter_context(small_disk(folder / "state"))
        cluster = stack.enter_context(Cluster(folder / "kafka"))
        cluster.start_nodes(2, 3)
        soak = Soak(cluster, stack.enter_context(ForkingService(folder)), arguments.seed)
        while (left := arguments.kills - soak.kills["in all"]) > 0:
            with soak.shop.trading(), soak.faults.striking():
                for _ in range(min(left, _KILLS_PER_CHECK)):
                    soak.kill()
            status = soak.check()
            figures = {name: status[name] for name in ("messages", "transactions", "replaced", "cancelled")}
            kept = Journal(folder / "state").segments()
            figures |= {"files of orders kept": len(kept), "deleted": kept[0] - 1}
            print(f"Exact after {soak.kills['in all']:,} kills: {_listed(figures)}", flush=True)
        print(f"Kills: {_listed(soak.kills)}\nFaults: {_listed(soak.faults.staged)}")
        # The service ends by printing its processes' logs, which matter only after a failure.
        with redirect_stdout(StringIO()):
            stack.close()


def _listed(figures: dict[str, object]) -> str:
    return ", ".join(f"{name} {number:,}" for name, number in figures.items())


if __name__ == "__main__":
    main()

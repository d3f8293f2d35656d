"""From a full topic to the served answer: one and two workers with their merger, beside one consumer."""

import statistics
import time
from collections.abc import Iterator

import msgspec

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.running import running, wait_until_served
from ops.bench.streams import public_messages
from ops.bench.throughput import MESSAGES, filled_topic

# Short, so that the wait for the last summary is a small part of the run.
_PUBLISH_INTERVAL = "1s"


def measure(lab: Lab) -> None:
    count = lab.scaled(MESSAGES)
    cases = {stream: (filled_topic(lab, stream), {}) for stream in ("retail", "generated")}
    cases["retail, with --separator"] = (
        lab.topic("joined items", lambda: _joined(count)),
        {"items_path": "items", "separator": "|"},
    )
    for stream, (topic, flags) in cases.items():
        rates = [[_rate(lab, topic, count, workers, flags) for workers in range(3)] for _ in range(lab.runs)]
        alone, *with_workers = map(list, zip(*rates, strict=True))
        report(f"{stream}: one consumer", f"{statistics.median(alone):,.0f} messages/s")
        for workers, theirs in enumerate(with_workers, 1):
            report_ratio(f"{stream}: workers, {workers}", theirs, alone)


def _joined(count: int) -> Iterator[bytes]:
    for message in public_messages("retail", count):
        yield msgspec.json.encode({"items": "|".join(msgspec.json.decode(message)["items"])})


def _rate(lab: Lab, topic: str, count: int, workers: int, flags: dict[str, str]) -> float:
    summaries = lab.kafka.create_topic(1)
    with running(lab, topic, **{"summaries_topic": summaries} if workers else flags) as run:
        settings = {"group": summaries, "publish_interval": _PUBLISH_INTERVAL, **flags}
        team = [run.service.work(lab.kafka, topic, summaries, **settings) for _ in range(workers)]
        while team and not any("Reading partitions" in one.log for one in team):
            if team[0].popen.poll() is not None:
                raise SystemExit(team[0].log)
            time.sleep(0.005)
        started = time.perf_counter()
        wait_until_served(run.api, count)
        rate = count / (time.perf_counter() - started)
    lab.kafka.delete_topic(summaries)
    return rate

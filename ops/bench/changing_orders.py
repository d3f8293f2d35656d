"""What remembering ten million orders costs: the rate, memory, the disk, and the time to restart."""

import time
import uuid
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.memory import peak_bytes
from ops.bench.running import running

ORDERS = 10_000_000
_ITEMS_PER_ORDER = 10
_CATALOGUE = 20_000
_BATCH = 10_000
_MEGABYTE = 10**6
_POLL_SECONDS = 0.2


class Run(NamedTuple):
    rate: float
    last_to_first: float
    """The rate in the last tenth of the topic, against that in the first."""
    peak_bytes: int
    journal_bytes: int
    database_bytes: int
    restart_seconds: float


def batches(count: int, id_of: Callable[[int], object] = int) -> Iterator[list[bytes]]:
    """Orders of ten distinct items, each with a name of twelve bytes."""
    rng = np.random.default_rng(0)
    names = np.array([f"sku-{number:08}" for number in range(_CATALOGUE)], object)
    shelf_size = _CATALOGUE // _ITEMS_PER_ORDER
    for start in range(0, count, _BATCH):
        ranks = rng.zipf(1.5, (min(_BATCH, count - start), _ITEMS_PER_ORDER)) % shelf_size
        orders = enumerate(names[ranks + shelf_size * np.arange(_ITEMS_PER_ORDER)].tolist(), start)
        yield [msgspec.json.encode({"id": id_of(number), "items": items}) for number, items in orders]


def measure(lab: Lab) -> None:
    count = lab.scaled(ORDERS)
    for kind, id_of in {"serial ids": int, "UUIDs": lambda _: uuid.uuid4()}.items():
        topic = lab.topic(kind, lambda: (one for batch in batches(count, id_of) for one in batch))  # noqa: B023
        runs = [(_run(lab, topic, count), _run(lab, topic, count, id_path="id")) for _ in range(lab.runs)]
        report_ratio(
            f"{kind}: beside no --id-path", [ids.rate for _, ids in runs], [one.rate for one, _ in runs]
        )
        plain, ids = (Run(*np.median(side, axis=0)) for side in zip(*runs, strict=True))
        report(f"{kind}: the last tenth beside the first", f"{ids.last_to_first:.2f}×")
        report(f"{kind}: added peak memory", f"{(ids.peak_bytes - plain.peak_bytes) / _MEGABYTE:.0f} MB")
        journal, database = ids.journal_bytes / count, ids.database_bytes / count
        report(f"{kind}: bytes an order", f"{journal:.0f} in the journal, {database:.0f} in the database")
        report(f"{kind}: ready again after kill -9", f"{ids.restart_seconds:.1f} s")


def _run(lab: Lab, topic: str, count: int, **settings: object) -> Run:
    with running(lab, topic, **settings) as run:
        seconds, counted = [0.0], [0]
        while counted[-1] < count:
            time.sleep(_POLL_SECONDS)
            counted.append(run.api.get("/pairs")["transactions"])
            seconds.append(time.perf_counter() - run.started)
        first, last = np.interp([0.1 * count, 0.9 * count], counted, seconds)
        peak = peak_bytes(run.consumer.popen.pid)
        folder = run.service.state_dir
        sizes = _size(folder.glob("orders-*.bin")), _size(folder.glob("orders.rocksdb/*"))
        run.consumer.kill()
        killed = time.perf_counter()
        run.service.consume(lab.kafka, topic, **settings).wait_for_log("Resuming")
        resumed = datetime.now(UTC)
        run.api.wait_status(
            lambda status: (
                status["consumer"] == "running" and datetime.fromisoformat(status["reported_at"]) > resumed
            ),
            "the consumer to run again",
        )
        restart = time.perf_counter() - killed
        return Run(count / seconds[-1], first / (seconds[-1] - last), peak, *sizes, restart)


def _size(paths: Iterator[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.exists())

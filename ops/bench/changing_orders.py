"""What --id-path costs: the rate beside that without it, and the memory of a million remembered orders."""

import json
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.memory import peak_bytes
from ops.bench.running import running, wait_until_served
from pairstream.orders.reader import MessageReader
from pairstream.process.runtime import tune_runtime
from pairstream.reading.outcomes import Origins
from pairstream.reading.settings import MessageSettings
from pairstream.state import container

ORDERS = 1_000_000
_ITEMS_PER_ORDER = 10
_CATALOGUE = 20_000
_BATCH = 10_000
_MEGABYTE = 10**6


def batches(count: int) -> Iterator[list[bytes]]:
    """Orders of ten distinct items, with ids as long as a UUID."""
    rng = np.random.default_rng(0)
    names = np.array([f"sku-{number:08}" for number in range(_CATALOGUE)], object)
    shelf_size = _CATALOGUE // _ITEMS_PER_ORDER
    for start in range(0, count, _BATCH):
        ranks = rng.zipf(1.5, (min(_BATCH, count - start), _ITEMS_PER_ORDER)) % shelf_size
        orders = names[ranks + shelf_size * np.arange(_ITEMS_PER_ORDER)].tolist()
        yield [
            json.dumps({"id": f"{n:036}", "items": items}).encode() for n, items in enumerate(orders, start)
        ]


def memory_of_ids(orders: int) -> tuple[int, int]:
    """Return the resident bytes that they add, at the end and at the peak. Twice as many pass through."""
    reader = MessageReader(MessageSettings.parse(id_path="id", max_ids=orders))
    reader.warm_up()
    tune_runtime()
    before = None
    for batch in batches(2 * orders):
        zeros = np.zeros(len(batch), np.int64)
        reader.read(batch, Origins(zeros, zeros))
        before = before or psutil.Process().memory_info().rss
    for _ in container.encode(reader.state(), narrow=True):
        pass
    if reader.ids_held != orders or before is None:
        raise SystemExit(f"{reader.ids_held:,} ids are held, not {orders:,}")
    return psutil.Process().memory_info().rss - before, peak_bytes() - before


def top_rate(lab: Lab, topic: str, count: int, **settings: object) -> float:
    with running(lab, topic, **settings) as run:
        wait_until_served(run.api, count)
        return count / (time.perf_counter() - run.started)


def measure(lab: Lab) -> None:
    orders = lab.scaled(ORDERS)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        held, peak = fresh.submit(memory_of_ids, orders).result()
    figure = f"{held / _MEGABYTE:.0f} MB, at the peak {peak / _MEGABYTE:.0f} MB"
    report(f"{orders:,} remembered orders of ten items", figure)

    count = 2 * orders
    topic = lab.topic("orders with ids", lambda: (message for batch in batches(count) for message in batch))
    plain = []
    with_ids = []
    for _ in range(lab.runs):
        plain.append(top_rate(lab, topic, count))
        with_ids.append(top_rate(lab, topic, count, id_path="id", max_ids=orders))
    report_ratio("topic to answer with --id-path, beside without", with_ids, plain)

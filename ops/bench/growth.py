"""Processor time and added memory at the usual size and at ten times that, each in a fresh process."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from ops.bench.lab import Lab, report
from ops.bench.memory import peak_bytes
from ops.bench.streams import generated_chunks
from pairstream.catalogue.file import read_file
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.rankers import prepare
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.orders.reader import MessageReader
from pairstream.process.runtime import tune_runtime
from pairstream.reading.outcomes import Origins
from pairstream.reading.settings import MessageSettings

_BATCH = 10_000
_WARM_UP_SIZE = 20_000
_ITEMS_PER_BASKET = 4


def _items(size: int) -> int:
    """Each is bought twice, with other items each time. The budget grows too, so there are as many folds."""
    miner = CoreMiner(MiningSettings(max_items=size, max_pairs=size // 10))
    for seed in range(2):
        numbers = np.random.default_rng(seed).permutation(size).astype(np.uint32)
        for piece in np.array_split(numbers.reshape(-1, _ITEMS_PER_BASKET), max(size // _BATCH, 1)):
            miner.add_numbered(piece.ravel(), np.full(len(piece), _ITEMS_PER_BASKET))
    prepare(View(miner.snapshot(), is_live=True))
    return miner.items_held


def _pairs(size: int) -> int:
    """The stream is as much longer as the budget is larger, so there are as many folds."""
    miner = CoreMiner(MiningSettings(max_pairs=size))
    for chunk in generated_chunks(size // 4):
        miner.add_numbered(chunk.indices.astype(np.uint32), np.diff(chunk.indptr).astype(np.int64))
    view = View(miner.snapshot(), is_live=True)
    prepare(view)
    return view.pairs_held


def _open_groups(size: int) -> int:
    reader = MessageReader(
        MessageSettings.parse(items_path="sku", group_by="id", group_gap="1h", max_open_groups=size)
    )
    for _ in range(2):
        for values, origins in _messages(b'{"id":%d,"sku":%d}', size):
            reader.read(values, origins)
    reader.state()
    return reader.open_groups


def _catalogue_rows(size: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "catalogue.csv")
        with path.open("w") as file:
            file.write("item,name,category\n")
            file.writelines(f"sku-{row},Product {row},category {row % 40}\n" for row in range(size))
        return read_file(path).catalogue.size


def _messages(form: bytes, count: int) -> Iterator[tuple[list[bytes], Origins]]:
    for start in range(0, count, _BATCH):
        values = [form % (number, number % 5000) for number in range(start, min(start + _BATCH, count))]
        yield values, Origins(np.zeros(len(values), np.int64), np.zeros(len(values), np.int64))


_JOBS = {
    "items": (_items, 1_000_000),
    "pairs": (_pairs, 4_000_000),
    "open groups": (_open_groups, 200_000),
    "catalogue rows": (_catalogue_rows, 1_000_000),
}


def _cost(job: Callable[[int], int], size: int) -> np.ndarray:
    """Seconds in all, seconds in user mode, and bytes. A virtual machine's fresh pages can be slow."""
    job(_WARM_UP_SIZE)
    tune_runtime()
    before = psutil.Process().memory_info().rss
    started = os.times()
    if (held := job(size)) != size:
        raise SystemExit(f"{job.__name__} holds {held:,}, not {size:,}")
    user, system = np.subtract(os.times(), started)[:2]
    return np.array([user + system, user, peak_bytes() - before])


def measure(lab: Lab) -> None:
    for what, (job, usual) in _JOBS.items():
        size = lab.scaled(usual)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
            runs = np.array(list(fresh.map(_cost, [job] * 2 * lab.runs, [size, 10 * size] * lab.runs)))
        seconds, _, memory = np.median(runs[::2], axis=0)
        longer, longer_as_user, larger = np.median(runs[1::2] / runs[::2], axis=0)
        times = f"{seconds:.1f} s, then {longer:.1f}× ({longer_as_user:.1f}× in user mode)"
        report(f"{size:,} {what}", f"{times}; {memory / 1e6:,.0f} MB, then {larger:.1f}×")

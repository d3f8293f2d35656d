"""How long an export takes, and what the output topic's comparisons cost at a million items."""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil

from ops.bench.lab import Lab, report
from ops.bench.memory import peak_bytes
from ops.bench.streams import generated_chunks
from pairstream import Miner
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.process.runtime import tune_runtime
from pairstream.state.read_only import open_results
from pairstream.stream.output.answers import Answers
from pairstream.stream.output.sent import SentKeys
from pairstream.stream.output.updates import Update, Updater
from tests.support.service import run

_EXPORTED_ITEMS = 100_000
_FOLLOWED_ITEMS = 1_000_000


def measure(lab: Lab) -> None:
    with tempfile.TemporaryDirectory(prefix="pairstream-bench-") as folder:
        saved = Path(folder, "shop.pairstream")
        _save_miner(saved, lab.scaled(_EXPORTED_ITEMS), lab.scaled(1_000_000))
        # The first run may compile.
        _export(saved, ".csv")
        for ending in (".csv", ".jsonl", ".parquet"):
            runs = [_export(saved, ending) for _ in range(lab.runs)]
            median = statistics.median(seconds for seconds, _ in runs)
            figure = f"{median:.1f} s for {runs[0][1]} rows"
            report(f"export to {ending}, start to end", figure)
        _save_miner(saved, lab.scaled(_FOLLOWED_ITEMS), lab.scaled(300_000))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            fresh.submit(_follow, saved).result()


def _save_miner(path: Path, items: int, transactions: int) -> None:
    """Every item is also in one basket of eleven, so that it has ten partners whatever its popularity."""
    miner = Miner()
    for chunk in generated_chunks(transactions, items):
        miner.update(chunk)
    shuffled = np.random.default_rng(1).permutation(items)
    miner.update(np.resize(shuffled, (-(-items // 11), 11)).tolist())
    miner.save(path)


def _export(saved: Path, ending: str) -> tuple[float, str]:
    started = time.perf_counter()
    result = run("export", saved, to=saved.with_suffix(ending))
    seconds = time.perf_counter() - started
    assert result.returncode == 0, result.stderr
    return seconds, result.stderr.partition("Wrote ")[2].split()[0]


def _follow(saved: Path) -> None:
    """With no Kafka. The first round is not timed, and makes no values."""
    tune_runtime()
    snapshot = open_results(saved).snapshot

    def deliver_nothing(_updates: Iterable[Update]) -> set[bytes]:
        return set()

    def one_round(updater: Updater) -> Answers:
        answers = Answers(View(snapshot), None, datetime.now(UTC), Query(k=10))
        updater.remove_unknown(answers, 1000)
        while not updater.has_swept(answers):
            updater.sweep_on(answers)
        return answers

    Updater(SentKeys(), deliver_nothing, 300).sweep_on(
        Answers(View(snapshot), None, datetime.now(UTC), Query(k=10))
    )
    before = psutil.Process().memory_info().rss
    updater = Updater(SentKeys(), deliver_nothing, 300)
    one_round(updater)
    peak = peak_bytes() - before
    started = time.thread_time()
    answers = one_round(updater)
    items = f"{snapshot.names.size:,} items"
    report(
        f"output topic, one round through {items}", f"{time.thread_time() - started:.1f} s of processor time"
    )
    report(f"output topic, memory for {items}", f"{peak / 1e6:,.0f} MB more at the peak, resident")
    lists = answers.lists(np.flatnonzero(answers.view.known)[:5000])
    started = time.thread_time()
    made = sum(1 for _ in answers.values(lists, np.ones(len(lists.items), np.bool_)))
    report("output topic, making a value", f"{(time.thread_time() - started) / made * 1e6:.0f} µs")

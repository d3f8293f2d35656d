"""What sampling costs on long transactions, and how accurate `samplecount` is.

Run: python -m ops.bench.sampling [--runs N]
     PAIRSTREAM_TEST_DATA=FOLDER python -m ops.bench.sampling --accuracy [--runs N]

Times are CPU time. Exits with 1 if sampling is far from linear, or a long transaction costs over a second.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from pairstream import Miner
from pairstream.common.baskets import Baskets
from pairstream.common.hashing import random_state
from pairstream.mining.bounded.long_transactions import nominate
from pairstream.mining.core import CoreMiner
from pairstream.mining.counts.batch import Batch
from pairstream.mining.measures import COSINE
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.mining.samplecount.plan import Plan
from pairstream.mining.samplecount.sampling import PairSampler
from pairstream.mining.settings import MiningSettings
from tests.support.matrix import ExactMatrix
from tests.support.streams import FIVE_SETS, real_baskets

LENGTHS = (1000, 10_000, 100_000)
MIN_SUPPORT = 20
# Walking all pairs would cost 100 times as much per item in the longest as in the shortest.
MOST_GROWTH_PER_ITEM = 3
LONG, ORDINARY = 50_000, 100_000
TUNINGS: dict[str, dict[str, Any]] = {"the paper's": {}, "--tau 100 --kappa 2": {"tau": 100, "kappa": 2}}


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def samplers(length: int) -> dict[str, Callable[[], int]]:
    """Each samples one transaction, all of whose items are eligible, and returns the number of samples."""
    support = np.random.default_rng(0).permutation(
        np.geomspace(MIN_SUPPORT, 10 * MIN_SUPPORT, length).round()
    )
    items, random = np.arange(length, dtype=np.uint32), random_state(0)
    plan = Plan.after(
        2**20, 2**24, length, MiningSettings(engine="samplecount", min_support=str(MIN_SUPPORT))
    )
    sampler = PairSampler(support / 2, plan, random)
    batch = Batch(items, np.array([length]), np.empty(0, np.int64))
    return {
        "samplecount": lambda: sum(len(block.pairs) for block in sampler.samples(batch)),
        "bounded": lambda: len(nominate(items, support, MIN_SUPPORT, COSINE, random)),
    }


def sampling_is_linear(runs: int) -> bool:
    print(f"{'engine':<13}{'items':>9}{'samples':>10}{'ms':>9}{'ns/item':>9}{'against the shortest':>22}")
    growth = []
    for engine in ("samplecount", "bounded"):
        per_item = []
        for length in LENGTHS:
            sample = samplers(length)[engine]
            samples = sample()
            seconds = statistics.median(cpu_seconds(sample) for _ in range(runs * LENGTHS[-1] // length))
            per_item.append(seconds / length)
            growth.append(per_item[-1] / per_item[0])
            figures = f"{seconds * 1e3:>9.2f}{per_item[-1] * 1e9:>9.0f}{growth[-1]:>22.2f}"
            print(f"{engine:<13}{length:>9,}{samples:>10,}{figures}")
    return max(growth) <= MOST_GROWTH_PER_ITEM


def mine_ask_and_fold(baskets: Baskets) -> None:
    # At this minimum support every item of the long transaction is sampled, which is the worst case.
    miner = CoreMiner(MiningSettings(min_support="1"))
    miner.add(baskets)
    Answering(View(miner.snapshot()), datetime.now(UTC)).top_pairs(Query())
    miner.portable_counts()


def a_long_transaction_is_quick(runs: int) -> bool:
    ranks = np.random.default_rng(0).zipf(1.2, (ORDINARY, 10)) % LONG
    ordinary = [list(map(str, basket)) for basket in ranks.tolist()]
    streams = ordinary, [*ordinary[: ORDINARY // 2], list(map(str, range(LONG))), *ordinary[ORDINARY // 2 :]]
    jobs = [partial(mine_ask_and_fold, Baskets.from_lists(stream)) for stream in streams]
    jobs[1]()
    without, with_long = np.median([[cpu_seconds(job) for job in jobs] for _ in range(runs)], axis=0)
    print(
        f"\nbounded mines, answers and folds {ORDINARY:,} ordinary transactions in {without:.2f} s. "
        f"One of {LONG:,} items adds {with_long - without:.2f} s."
    )
    return bool(with_long - without < 1)


def recall(exact: ExactMatrix, k: int, runs: int, **settings: Any) -> str:
    """The mean over seeds, and the range."""
    recalls = []
    for seed in range(runs):
        miner = Miner(engine="samplecount", seed=seed, **settings)
        miner.update(exact.matrix)
        answer = miner.top_pairs(k)
        found = [(exact.names[int(pair.a)], exact.names[int(pair.b)]) for pair in answer]
        recalls.append(exact.recall(found, k, min_support=answer.min_support))
    return f"{statistics.mean(recalls):.2f} ({min(recalls):.2f} to {max(recalls):.2f})"


def print_accuracy(runs: int) -> None:
    print("Top 100 by cosine, minimum support 20, a tenth of the distinct pairs, in the file's order")
    for name in FIVE_SETS:
        exact = ExactMatrix.of(real_baskets(name))
        shared = {"max_pairs": exact.distinct_pairs // 10, "min_support": MIN_SUPPORT}
        figures = (f"{label}: {recall(exact, 100, runs, **shared, **one)}" for label, one in TUNINGS.items())
        print(f"  {name:<15}", "   ".join(figures))
    print("Top 20 by cosine, minimum support 1%, 20,000 pairs, T10I4D100K resampled")
    source = ExactMatrix.of(real_baskets("T10I4D100K"))
    for power in (16, 19, 22):
        rows = np.random.default_rng(0).integers(0, source.matrix.shape[0], 2**power)
        exact = ExactMatrix(source.matrix[rows], source.names)
        figures = (
            f"{label}: {recall(exact, 20, runs, max_pairs=20_000, min_support='1%', kappa=kappa)}"
            for label, kappa in (("the paper's", None), ("--kappa 8", 8))
        )
        print(f"  2^{power:<13}", "   ".join(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    if options.accuracy:
        print_accuracy(options.runs)
    elif not all([sampling_is_linear(options.runs), a_long_transaction_is_quick(options.runs)]):
        sys.exit("Sampling is slower than it should be")


if __name__ == "__main__":
    main()

"""Mining alone, from integer ids to the top 100, beside SciPy's exact product without a ranking."""

import statistics
import time
from collections.abc import Callable

from scipy import sparse

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.streams import public_matrix
from pairstream import Miner
from tests.support.streams import FIVE_SETS


def measure(lab: Lab) -> None:
    ratios = []
    for name in (*FIVE_SETS, "connect"):
        matrix = public_matrix(name)
        _mine(matrix)
        runs = [(_rate(_mine, matrix), _rate(lambda x: x.T @ x, matrix)) for _ in range(lab.runs)]
        report_ratio(f"{name}: beside SciPy", *map(list, zip(*runs, strict=True)))
        ratios.append(statistics.median(ours / theirs for ours, theirs in runs))
    mean = statistics.geometric_mean(ratios)
    report("geometric mean", f"{mean:.2f}×")


def _mine(matrix: sparse.csr_array) -> None:
    miner = Miner()
    miner.update(matrix)
    miner.top_pairs(100)


def _rate(work: Callable[[sparse.csr_array], object], matrix: sparse.csr_array) -> float:
    started = time.perf_counter()
    work(matrix)
    return matrix.shape[0] / (time.perf_counter() - started)

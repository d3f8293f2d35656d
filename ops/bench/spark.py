"""`pairstream.spark.mine` beside what a Spark user would write: a self-join with a group-by.

Both read the same Parquet files on the same two executors, and end with the top 100 pairs by cosine.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession, functions

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.streams import public_matrix
from pairstream.spark import mine
from tests.support.matrix import ExactMatrix
from tests.support.spark import finished_tasks, local_cluster, shuffled_bytes
from tests.support.streams import FIVE_SETS, real_baskets

_BASKETS = 2_000_000
_SET = "retail"
_FILES = 2
_MIN_SUPPORT = 20
_TOP = 100
_PARTITIONS = 16


def measure(lab: Lab) -> None:
    with tempfile.TemporaryDirectory(prefix="pairstream-bench-") as name:
        folder = Path(name)
        # The default of 200 suits a cluster, and would slow the self-join on two cores.
        with local_cluster(folder, 3072, **{"spark.sql.shuffle.partitions": "16"}) as session:
            baskets = lab.scaled(_BASKETS)
            few = _repeated(session, folder / "few", min(baskets, 20_000))
            for method in (_self_join, _pairstream):
                method(few)
            _compare(session, _repeated(session, folder / "all", baskets), baskets, lab.runs)


def measure_recall(lab: Lab) -> None:
    with (
        tempfile.TemporaryDirectory(prefix="pairstream-bench-") as name,
        local_cluster(Path(name)) as session,
    ):
        for data_set in FIVE_SETS:
            baskets = real_baskets(data_set)
            exact = ExactMatrix.of(baskets)
            rows = session.sparkContext.parallelize([(basket,) for basket in baskets], _PARTITIONS)
            frame = session.createDataFrame(rows, "items array<string>")
            miner = mine(frame, max_pairs=exact.distinct_pairs // 10, min_support=_MIN_SUPPORT)
            recall = exact.recall([(pair.a, pair.b) for pair in miner.top_pairs(_TOP)])
            what = f"{data_set}: top {_TOP}, {_PARTITIONS} partitions, 10% budget"
            report(what, f"{recall:.2f}")


def _compare(session: SparkSession, frame: DataFrame, baskets: int, runs: int) -> None:
    def timed(method: Callable[[DataFrame], list[float]]) -> tuple[float, int, list[float]]:
        with finished_tasks(session) as tasks:
            started = time.perf_counter()
            scores = method(frame)
            seconds = time.perf_counter() - started
        return baskets / seconds, shuffled_bytes(tasks), scores

    ours = []
    theirs = []
    for _ in range(runs):
        our_rate, our_bytes, our_scores = timed(_pairstream)
        their_rate, their_bytes, their_scores = timed(_self_join)
        ours.append(our_rate)
        theirs.append(their_rate)
    report_ratio(f"{baskets:,} baskets of {_SET}: beside a self-join", ours, theirs)
    report("baskets a second", f"{np.median(ours):,.0f}")
    report("bytes shuffled", f"{our_bytes:,}; peer {their_bytes:,}")
    agreeing = int(np.isclose(our_scores, their_scores).sum())
    report(f"scores of the top {_TOP} that agree", str(agreeing))


def _repeated(session: SparkSession, folder: Path, baskets: int) -> DataFrame:
    """The set over and over, with numbers for order ids and items, which is the self-join's best case."""
    matrix = public_matrix(_SET)
    folder.mkdir()
    for number, orders in enumerate(np.array_split(np.arange(baskets), _FILES)):
        rows = matrix[orders % matrix.shape[0]]
        items = pa.ListArray.from_arrays(rows.indptr, rows.indices)
        pq.write_table(pa.table({"order_id": orders, "items": items}), folder / f"{number}.parquet")
    return session.read.parquet(str(folder))


def _pairstream(frame: DataFrame) -> list[float]:
    return [pair.similarity for pair in mine(frame, min_support=_MIN_SUPPORT).top_pairs(_TOP)]


def _self_join(frame: DataFrame) -> list[float]:
    frame.select("order_id", functions.explode("items").alias("item")).createOrReplaceTempView("lines")
    query = """
        WITH supports AS (SELECT item, count(*) AS n FROM lines GROUP BY item HAVING n >= :least),
        pairs AS (
            SELECT x.item AS a, y.item AS b, count(*) AS together
            FROM lines x JOIN lines y ON x.order_id = y.order_id AND x.item < y.item
            GROUP BY x.item, y.item
        )
        SELECT a, b, together / sqrt(x.n * y.n) AS cosine
        FROM pairs JOIN supports x ON a = x.item JOIN supports y ON b = y.item
        ORDER BY cosine DESC LIMIT :top
    """
    best = frame.sparkSession.sql(query, {"least": _MIN_SUPPORT, "top": _TOP})
    return [row["cosine"] for row in best.collect()]

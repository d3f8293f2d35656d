"""What the executors run. Each task starts from nothing, so one that is retried counts once."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets
from pairstream.common.settings import as_keywords
from pairstream.errors import BadTransactionError
from pairstream.miner.columns import pack_lines
from pairstream.miner.times import column_milliseconds
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from pairstream.spark import summaries

# Spark's batches are small, and each one's distinct items are named in Python.
_CHUNK_BYTES = 16 * 2**20


class RefusedError(Exception):
    """A BadTransactionError, in a form that the driver can find in a task's traceback."""


def count_partition(
    settings: MiningSettings, max_size: int, items: str, time: str, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """`items` and `time` are the user's names for the columns."""
    context = TaskContext.get()
    partition = context.partitionId() if context else 0
    miner = CoreMiner(settings)
    for chunk in _chunks(batches):
        try:
            baskets, rows = _baskets(chunk["items"].combine_chunks(), items, max_size)
            times = None
            if settings.uses_time:
                times = column_milliseconds(chunk["seconds"].to_numpy()[rows], time, settings)
        except BadTransactionError as error:
            raise RefusedError(f"{error.reason}: partition {partition}, {as_keywords(str(error))}") from None
        miner.add(baskets, times)
    if miner.items_held:
        yield from summaries.as_rows(partition, miner.portable_counts())


def merge_groups(settings: MiningSettings, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """One summary for each group. The rows come sorted, so only one summary is unpacked at a time."""
    rows = (row for batch in batches for at in range(len(batch)) for row in batch.slice(at, 1).to_pylist())
    for group, members in groupby(rows, itemgetter("group")):
        miner = CoreMiner(settings)
        for _, parts in groupby(members, itemgetter("source")):
            miner.merge([summaries.from_parts(part["data"] for part in parts)])
        yield from summaries.as_rows(group, miner.portable_counts())


def _chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    gathered = []
    size = 0
    for batch in batches:
        gathered.append(batch)
        size += batch.nbytes
        if size >= _CHUNK_BYTES:
            yield pa.Table.from_batches(gathered)
            gathered = []
            size = 0
    if gathered:
        yield pa.Table.from_batches(gathered)


def _baskets(lists: pa.ListArray, column: str, max_size: int) -> tuple[Baskets, Longs]:
    """The rows that have an item, and where they are."""
    lines = lists.flatten()
    owners = np.repeat(np.arange(len(lists)), pc.list_value_length(lists).fill_null(0).to_numpy())
    coded = pc.dictionary_encode(lines, null_encoding="encode")
    distinct = coded.dictionary
    try:
        # Widened to a Python float, 0.1 would be named 0.10000000149.
        values = list(distinct.to_numpy(False)) if distinct.type == pa.float32() else distinct.to_pylist()
        return pack_lines(values, coded.indices.to_numpy(), owners, max_size)
    except UnicodeDecodeError:
        raise BadTransactionError("invalid_utf8", f"column {column!r}: an item is not UTF-8") from None
    except BadTransactionError as error:
        raise BadTransactionError(error.reason, f"column {column!r}: {error}") from None

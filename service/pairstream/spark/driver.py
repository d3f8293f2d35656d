"""Plans the job: a summary of each partition, a tree of merges on the executors, and one summary fetched."""

import math
import re
from functools import partial
from typing import Any

from pyspark.errors import AnalysisException, PythonException
from pyspark.sql import Column, DataFrame, functions, types
from pyspark.storagelevel import StorageLevel

from pairstream.errors import BadTransactionError, PairstreamError, SettingsError
from pairstream.miner import Miner
from pairstream.miner.keywords import naming_keywords
from pairstream.mining.settings import MiningSettings
from pairstream.spark import summaries, tasks

_FAN_IN = 8
_MAY_COALESCE = "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning"
_ITEM_TYPES = (types.StringType, types.NumericType)
_TIME_TYPES = (*_ITEM_TYPES, types.DateType, types.TimestampType, types.TimestampNTZType)


@naming_keywords()
def mine(frame: DataFrame, items: str = "items", *, time: str | None = None, **settings: Any) -> Miner:
    """Count a DataFrame's transactions in one pass. Only summaries are shuffled, never pairs.

    The result is exact while the pairs fit `max_pairs`, and past that its bounds hold. The executors need
    pairstream installed.

    Args:
        frame: A row for each transaction.
        items: Its column of items: an array of text or numbers. Nulls are ignored.
        time: Its column of times, which a half-life or a window needs. With no zone they are UTC.
        **settings: The keywords of `Miner`.

    Returns:
        A miner on the driver, to query, save, or go on counting with.

    Raises:
        SettingsError: A keyword or a column is wrong, or the engine is "samplecount".
        BadTransactionError: A row can't be counted.
        PairstreamError: The executors lack pairstream.
    """
    miner = Miner(**settings)
    core, _, max_transaction_size = miner._saved()
    core.settings.require_mergeable()
    rows = frame.select(*_columns(frame, items, time, core.settings))
    count = partial(
        tasks.count_partition,
        core.settings,
        max_transaction_size,
        items,
        time if core.settings.uses_time else None,
    )
    leaves = _kept(rows.mapInArrow(count, summaries.SCHEMA))
    try:
        last = leaves.agg(functions.max("source")).collect()[0][0]
        if last is not None:
            root = _merged(leaves, last + 1, core.settings).sortWithinPartitions("part")
            core.merge([summaries.from_parts(row["data"] for row in root.collect())])
    except PythonException as error:
        raise _as_ours(error) from error
    finally:
        leaves.unpersist()
    miner._note_change()
    return miner


def _kept(leaves: DataFrame) -> DataFrame:
    """Lets the tree be fitted to the partitions without a second pass. What is lost is computed again."""
    # Without this, a frame that comes from a group-by would stay in 200 partitions, however small.
    options = leaves.sparkSession.conf
    before = options.get(_MAY_COALESCE)
    options.set(_MAY_COALESCE, "true")
    try:
        return leaves.persist(StorageLevel.DISK_ONLY)
    finally:
        options.set(_MAY_COALESCE, str(before))


def _merged(level: DataFrame, sources: int, settings: MiningSettings) -> DataFrame:
    while sources > 1:
        # Neighbours are merged, since partitions often follow time, and those share panes and items.
        groups = math.ceil(sources / _FAN_IN)
        group = functions.floor(functions.col("source") * groups / sources)
        # Spare partitions, since hashing could give all groups to one.
        shuffled = level.withColumn("group", group).repartition(3 * groups - 2, "group")
        ordered = shuffled.sortWithinPartitions("source", "part")
        level = ordered.mapInArrow(partial(tasks.merge_groups, settings), summaries.SCHEMA)
        sources = groups
    return level


def _columns(frame: DataFrame, items: str, time: str | None, settings: MiningSettings) -> list[Column]:
    if frame.isStreaming:
        raise SettingsError("this DataFrame is a stream, which never ends. Give a batch, or use consume")
    kind = _type_of(frame, "items", items)
    if not (isinstance(kind, types.ArrayType) and isinstance(kind.elementType, _ITEM_TYPES)):
        raise SettingsError(
            f"items: column {items!r} holds {kind.simpleString()}, not an array of text or numbers. For "
            "order lines, first use groupBy(order).agg(collect_set(item)); for structs, name the field"
        )
    columns = [functions.col(items).alias("items")]
    if settings.uses_time:
        if time is None:
            raise SettingsError("time: a half-life or a window needs the column that dates each transaction")
        if not isinstance(kind := _type_of(frame, "time", time), _TIME_TYPES):
            raise SettingsError(f"time: column {time!r} holds {kind.simpleString()}. Cast it to a timestamp")
        columns.append(functions.col(time).alias("time"))
    return columns


def _type_of(frame: DataFrame, keyword: str, name: str) -> types.DataType:
    try:
        return frame.select(functions.col(name)).schema[0].dataType
    except AnalysisException:
        known = ", ".join(map(repr, frame.columns[:30]))
        raise SettingsError(f"{keyword}: there is no one column {name!r}. Name one of {known}") from None


def _as_ours(error: PythonException) -> PairstreamError:
    """Spark passes on only the text of what a task raised."""
    text = str(error)
    if found := re.search(rf"{tasks.RefusedError.__name__}: (\w+): (.*)", text):
        return BadTransactionError(found[1], found[2])
    if "No module named 'pairstream" in text:
        return PairstreamError("an executor can't import pairstream. Install this same release on them all")
    return PairstreamError(f"a Spark task failed: {text}")

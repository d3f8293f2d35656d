"""Order lines in a pandas, Polars or Arrow table, read through Narwhals."""

from datetime import UTC, date, datetime
from itertools import compress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.exceptions import NarwhalsError

from pairstream.common.arrays import Floats, Longs
from pairstream.common.baskets import Baskets
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.miner.columns import pack_lines
from pairstream.miner.times import column_milliseconds
from pairstream.mining.settings import MiningSettings

_NULL = -1


def read_frame(
    native: Any, transaction: str, item: str, time: str | None, settings: MiningSettings, max_size: int
) -> tuple[Baskets, Longs | None]:
    """The transactions in order of first appearance, and with `time` that of each one's latest line."""
    frame = _as_frame(native)
    if transaction == item:
        raise SettingsError(f"transaction and item are the same column, {item!r}")
    items = _column(frame, "item", item)
    ids = _column(frame, "transaction", transaction)
    times = None if time is None else _column(frame, "time", time)
    values, codes = _distinct(items)
    lines = np.flatnonzero(codes != _NULL)
    owners = _transaction_numbers(ids, lines)
    order = np.argsort(owners, kind="stable")
    try:
        baskets, filled = pack_lines(values, codes[lines[order]], owners[order], max_size)
    except BadTransactionError as error:
        raise BadTransactionError(error.reason, f"column {item!r}: {error}") from None
    if times is None or not settings.uses_time:
        return baskets, None
    latest = np.full(owners.max(initial=-1) + 1, np.nan)
    np.fmax.at(latest, owners, _seconds(times)[lines])
    return baskets, column_milliseconds(latest[filled], times.name, settings)


def _as_frame(native: Any) -> nw.DataFrame[Any]:
    if type(native).__name__ == "RecordBatch":
        return nw.from_arrow(native, backend="pyarrow")
    try:
        frame: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
    except NarwhalsError as error:
        raise SettingsError(f"this table can't be read: {error}") from None
    except TypeError:
        raise SettingsError(
            f"this {type(native).__name__} is no pandas, Polars or Arrow table in memory. Collect it first, "
            "or give a Spark DataFrame to pairstream.spark.mine"
        ) from None
    return frame


def _column(frame: nw.DataFrame[Any], keyword: str, name: str) -> nw.Series[Any]:
    if name not in frame.columns:
        raise SettingsError(
            f"{keyword}: there is no column {name!r}. Name one of {', '.join(map(repr, frame.columns[:30]))}"
        )
    column = frame.get_column(name)
    if column.dtype.is_nested():
        raise SettingsError(
            f"{keyword}: column {name!r} holds {column.dtype}, and an order line needs single values. "
            "If each of its values is a whole transaction, pass that column alone"
        )
    return column


def _distinct(column: nw.Series[Any]) -> tuple[list[object], Longs]:
    """The column's values, each once, and where each row's stands among them."""
    # Nulls go first, because NumPy would turn whole numbers among them into inexact floats.
    is_present = ~column.is_null().to_numpy()
    codes = np.full(len(column), _NULL)
    if column.dtype.is_integer() and column.dtype not in (nw.Int128, nw.UInt128):
        present = column.drop_nulls().to_numpy()
        numbers, codes[is_present] = np.unique(present, return_inverse=True)
        return numbers.tolist(), codes
    # Arrow can list the values of every type, but can't filter some, such as the text that Polars gives it.
    rows = list(compress(column.to_numpy() if column.dtype == nw.Float32 else column.to_list(), is_present))
    try:
        places = {value: place for place, value in enumerate(dict.fromkeys(rows))}
    except TypeError:
        raise SettingsError(
            f"column {column.name!r} holds lists or the like, and an order line needs single values. "
            "If each of its values is a whole transaction, pass that column alone"
        ) from None
    codes[is_present] = np.fromiter(map(places.__getitem__, rows), np.int64, len(rows))
    return list(places), codes


def _transaction_numbers(ids: nw.Series[Any], lines: Longs) -> Longs:
    """For each of these lines, its transaction's number by first appearance."""
    values, codes = _distinct(ids)
    # As in a file, 7 and " 7" are one id. The last entry is the one that null indexes.
    places: dict[object, int] = {None: _NULL, "": _NULL}
    codes = np.array([places.setdefault(_plain_id(value), len(places)) for value in [*values, None]])[codes]
    is_missing = codes[lines] == _NULL
    if is_missing.any():
        raise BadTransactionError(
            "no_transaction_id",
            f"row {lines[is_missing][0]} has an item, but nothing in column {ids.name!r}. "
            "Drop or fill such rows",
        )
    _, first_lines, ranks = np.unique(codes[lines], return_index=True, return_inverse=True)
    numbers: Longs = np.argsort(np.argsort(first_lines))[ranks]
    return numbers


def _plain_id(value: object) -> object:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    return value if value == value else None


def _seconds(times: nw.Series[Any]) -> Floats:
    """Since 1970, with NaN for null. A time with no zone is UTC."""
    if times.dtype in (nw.Datetime, nw.Date):
        return times.dt.timestamp("ms").cast(nw.Float64).to_numpy() / 1000
    if times.dtype.is_numeric():
        return times.cast(nw.Float64).to_numpy()
    if times.dtype == nw.Object:
        values, codes = _distinct(times)
        moments = [value for value in values if isinstance(value, date)]
        if len(moments) == len(values):
            return np.array([*map(_timestamp, moments), np.nan])[codes]
    raise SettingsError(
        f"time: column {times.name!r} holds {times.dtype}. Convert it to datetimes, or to seconds since 1970"
    )


def _timestamp(day: date) -> float:
    moment = day if isinstance(day, datetime) else datetime(day.year, day.month, day.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

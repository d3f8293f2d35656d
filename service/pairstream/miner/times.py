"""Timestamps from Python, as the milliseconds that the engines take."""

import time
from datetime import datetime
from numbers import Real

import numpy as np

from pairstream.common.arrays import Floats, Longs
from pairstream.errors import BadTransactionError
from pairstream.mining.settings import MiningSettings

# Dates as warehouses write them. As seconds, they would all fall in August 1970.
_FIRST_DATE = 19700101
_LAST_DATE = 20991231


def milliseconds(stamp: object, settings: MiningSettings) -> int:
    """From a datetime, or from seconds since 1970."""
    # Of all datetimes, only pandas' NaT differs from itself.
    seconds = stamp.timestamp() if isinstance(stamp, datetime) and stamp == stamp else stamp
    if isinstance(seconds, np.datetime64):
        seconds = (seconds - np.datetime64(0, "ms")) / np.timedelta64(1, "s")
    if not isinstance(seconds, Real) or not float(seconds) >= 0:
        raise BadTransactionError("no_timestamp", f"{stamp!r} is not a datetime or seconds since 1970")
    if float(seconds) > time.time() + settings.max_clock_skew:
        raise BadTransactionError(
            "future_timestamp", f"{stamp!r} is further ahead than max_clock_skew. Is it in seconds?"
        )
    return round(float(seconds) * 1000)


def column_milliseconds(seconds: Floats, column: str, settings: MiningSettings) -> Longs:
    """From a column of seconds since 1970, in which NaN stands for null."""
    if np.isnan(seconds).any():
        raise BadTransactionError("no_timestamp", f"column {column!r} has no time for a transaction")
    if len(seconds) and seconds.min() >= _FIRST_DATE and seconds.max() <= _LAST_DATE:
        raise BadTransactionError(
            "invalid_timestamp",
            f"column {column!r} holds numbers like {seconds[0]:.0f}, which look like dates but would be read "
            "as seconds since 1970. Convert it to dates",
        )
    try:
        for extreme in (seconds.min(initial=0), seconds.max(initial=0)):
            milliseconds(float(extreme), settings)
    except BadTransactionError as error:
        raise BadTransactionError(error.reason, f"column {column!r}: {error}") from None
    return np.rint(seconds * 1000).astype(np.int64)

"""Which time each event has, and which times are refused."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Longs
from pairstream.formats.messages.events import CANCELS, IS_CHANGE, IS_UNDATED, Events
from pairstream.reading.outcomes import BELIEVABLE_LEAD_MS, NO_TIME, Skip


class Dated(NamedTuple):
    events: Events
    # The events that show how far their partitions have got.
    moves_clock: Flags
    skips: list[Skip]


def date_events(
    events: Events, record_times: Longs, time_path: str | None, max_skew: float | None, clock: float
) -> Dated:
    """Give each event its own time with a `time_path`, or else its record's.

    `max_skew` is set where time weighs on the counts. Otherwise an absurd record time is only ignored.
    """
    now = int(clock * 1000)
    record_times = record_times[events.positions]
    times = record_times if time_path is None else events.times
    is_ahead = times > now + (BELIEVABLE_LEAD_MS if max_skew is None else round(max_skew * 1000))
    is_usable = (times >= 0) & ~is_ahead
    usable_times = np.where(is_usable, times, NO_TIME)
    if time_path is None and max_skew is None:
        return Dated(events._replace(times=usable_times), np.ones_like(is_usable), [])

    skips = []
    subject = "the record" if time_path is None else f"--time-path {time_path}"
    hint = "" if time_path is None else "; a time with no zone is read as UTC"
    for event in np.flatnonzero(is_ahead & events.is_taken).tolist():
        detail = f"{subject} is dated {(int(times[event]) - now) // 1000:,} s ahead of the clock{hint}"
        skips.append(Skip.of(int(events.positions[event]), "future_timestamp", detail))
    events.is_taken[is_ahead] = False
    is_undated = events.is_taken & (times < 0)
    skips += events.leave_out(
        np.flatnonzero(is_undated & (events.kinds & CANCELS == 0)),
        "no_timestamp",
        "the record has no timestamp",
    )
    # A cancellation without a time of its own must still outlast a late retry of its order.
    by_record = is_undated & (events.kinds & IS_CHANGE == 0) & (record_times <= now + BELIEVABLE_LEAD_MS)
    usable_times[by_record] = record_times[by_record].clip(min=NO_TIME)
    events.kinds[by_record] |= IS_UNDATED
    return Dated(events._replace(times=usable_times), is_usable, skips)

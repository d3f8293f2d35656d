"""Which time each event has, and which times are refused."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Longs
from pairstream.reading.events import CANCELS, IS_CHANGE, IS_LEFT_OUT, IS_UNDATED, Events
from pairstream.reading.outcomes import BELIEVABLE_LEAD_MS, NO_TIME, Origins, Skip
from pairstream.reading.times import in_the_future


class Ticks(NamedTuple):
    """The times that show how far the partitions have got: those of the records, or else of the events."""

    partitions: Longs
    times: Longs
    is_believed: Flags
    # For each event, its tick.
    of_event: Longs


def dated(
    events: Events, origins: Origins, now: float, time_path: str | None, max_skew: float | None
) -> tuple[Events, Ticks, list[Skip]]:
    """Give each event its record's time, unless it has its own.

    `max_skew` is set where time weighs on the counts. Otherwise an absurd record time is only ignored.
    """
    if events.time is None:
        partitions, times, of_event = origins.partitions, origins.timestamps, events.position
    else:
        partitions, times, of_event = origins.partitions[events.position], events.time, np.arange(events.size)
    subject = "the record" if time_path is None else f"--time-path {time_path}"
    ahead = in_the_future(times, now, BELIEVABLE_LEAD_MS / 1000 if max_skew is None else max_skew, subject)
    is_usable = times >= 0
    is_usable[list(ahead)] = False
    ticks = Ticks(partitions, np.where(is_usable, times, NO_TIME), is_usable, of_event)
    event_times = ticks.times[of_event]
    if time_path is None and max_skew is None:
        return events._replace(time=event_times), ticks._replace(is_believed=np.ones_like(is_usable)), []

    is_undated = events.is_taken & (times[of_event] < 0)
    is_ahead = events.is_taken & ~is_usable[of_event] & ~is_undated
    refused = zip(events.position[is_ahead].tolist(), of_event[is_ahead].tolist(), strict=True)
    skips = [Skip.for_error(position, ahead[tick]) for position, tick in refused]
    lacks_time = is_undated & (events.kind & CANCELS == 0)
    skips += Skip.many(events.position[lacks_time], "no_timestamp", "the record has no timestamp")
    events.kind[is_ahead | lacks_time] = IS_LEFT_OUT
    # A cancellation without a time of its own must still outlast a late retry of its order.
    record_times = origins.timestamps[events.position]
    by_record = (
        is_undated & (events.kind & IS_CHANGE == 0) & (record_times <= now * 1000 + BELIEVABLE_LEAD_MS)
    )
    event_times[by_record] = record_times[by_record].clip(min=NO_TIME)
    events.kind[by_record] |= IS_UNDATED
    return events._replace(time=event_times), ticks, skips

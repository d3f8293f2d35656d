"""Records' timestamps for trending, from few of them: asking each costs a tenth of the consumer's rate."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from confluent_kafka import Message

from pairstream.common.arrays import Longs
from pairstream.reading.outcomes import BELIEVABLE_LEAD_MS, NO_TIME

_STRIDE = 64


def exact_times(messages: Sequence[Message]) -> Longs:
    return np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages))


def trend_times(messages: Sequence[Message], step: int, now: float, is_exact: bool) -> Longs:
    """A record that is dated far ahead of the clock, `now` in seconds, gets no time."""
    times = exact_times(messages) if is_exact else _rough_times(messages, step)
    times[times > now * 1000 + BELIEVABLE_LEAD_MS] = NO_TIME
    return times


def _rough_times(messages: Sequence[Message], step: int) -> Longs:
    """Each record's time, to within the same `step` of milliseconds wherever the times are in order.

    Records between two samples of one step take the first's time. Where two samples differ, as at the end of
    a partition's run or at a wild time, all between them are asked.
    """
    sampled = exact_times([*messages[::_STRIDE], *messages[-1:]])
    times = np.repeat(sampled[:-1], _STRIDE)[: len(messages)]
    for start in (np.flatnonzero(np.diff(sampled // step)) * _STRIDE).tolist():
        times[start : start + _STRIDE] = exact_times(messages[start : start + _STRIDE])
    return times

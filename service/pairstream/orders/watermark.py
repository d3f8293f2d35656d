"""How far a topic has got in event time: the point before which no more records are expected."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from pairstream.common.arrays import Longs, Tree
from pairstream.reading.outcomes import NO_TIME

# A partition that has had nothing to read for this long stops holding the others back.
IDLE_TIMEOUT_MS = 5_000
# A partition's last record is believed when nothing has come to contradict it for this long.
_LAST_RECORD_MS = 1_000

# Partitions within this share of a gap of each other are as good as level.
_LEVEL_SHARE = 1 / 8

LATEST_SAVED_TIME = 2**62
_Time = Annotated[int, msgspec.Meta(ge=NO_TIME, le=LATEST_SAVED_TIME)]


@dataclass
class _Partition:
    clock: int = NO_TIME
    previous: int = NO_TIME
    has_times: bool = False
    silent_since: int | None = None


class Watermark:
    """Keeps a clock for each partition; the watermark is the slowest of them.

    A clock moves only to a time that two records in a row have reached, so one wild timestamp moves nothing.
    The last record before a silence has no such witness. It is believed, unless it is dated in the future.
    Otherwise the wall clock only measures silence, because event time may be years behind it.
    """

    def __init__(self, gap_ms: int, now: Callable[[], float]) -> None:
        self._now = now
        self._gap_ms = gap_ms
        self._partitions: dict[int, _Partition] = {}
        self._stopped_ms = 0

    @property
    def clocks(self) -> dict[int, int]:
        return {number: partition.clock for number, partition in self._partitions.items()}

    @property
    def position(self) -> int:
        return min(self.clocks.values(), default=NO_TIME)

    @property
    def ahead(self) -> set[int]:
        """The partitions whose further records can't move the watermark yet."""
        level = self.position + _LEVEL_SHARE * self._gap_ms
        return {number for number, clock in self.clocks.items() if clock > level}

    def watch(self, numbers: set[int]) -> None:
        self._partitions = {number: self._partitions.get(number, _Partition()) for number in numbers}

    def advance(self, partitions: Longs, times: Longs) -> Longs:
        """Take events' times, which may be NO_TIME. Return each one's partition's clock on its arrival."""
        now_ms = int(self._now() * 1000)
        is_timed = times != NO_TIME
        arrivals = np.empty_like(times)
        for number in np.unique(partitions).tolist():
            rows = np.flatnonzero(partitions == number)
            partition = self._partitions.setdefault(number, _Partition())
            if not partition.has_times and is_timed[rows].any():
                partition.has_times = True
                partition.previous = NO_TIME
            # Where no record has ever had a time, the time of reading is all there is.
            own_times = times[rows] if partition.has_times else np.full(len(rows), now_ms - self._stopped_ms)
            ticks = np.append(partition.previous, own_times)
            clocks = np.maximum.accumulate(np.minimum(ticks[:-1], ticks[1:]).clip(min=partition.clock))
            arrivals[rows] = np.maximum(clocks, ticks[1:])
            partition.clock = int(clocks[-1])
            partition.previous = int(ticks[-1])
            partition.silent_since = None
        return arrivals

    def note_silence(self, now_ms: int, caught_up: set[int]) -> bool:
        """Move the clocks of silent partitions on. Return True if the whole topic has been idle for a gap."""
        is_idle = bool(self._partitions)
        idle = []
        for number, partition in self._partitions.items():
            if number not in caught_up:
                partition.silent_since = None
                is_idle = False
                continue
            if partition.silent_since is None:
                partition.silent_since = now_ms
            silence = now_ms - partition.silent_since
            is_idle &= silence >= self._gap_ms
            if silence >= _LAST_RECORD_MS and partition.previous <= self._now() * 1000:
                partition.clock = max(partition.clock, partition.previous)
            if silence >= min(self._gap_ms, IDLE_TIMEOUT_MS):
                idle.append(partition)
        newest = max(self.clocks.values(), default=NO_TIME)
        for partition in idle:
            # Whatever it gets next is written after all that has been read from the others.
            partition.clock = newest
        if is_idle:
            # The next producer may start from any time.
            for partition in self._partitions.values():
                partition.clock = partition.previous = NO_TIME
        return is_idle

    def state(self) -> Tree:
        """Silence is left out: time spent stopped says nothing about the topic."""
        return {
            str(number): [partition.clock, partition.previous, partition.has_times]
            for number, partition in self._partitions.items()
        }

    def restore(self, tree: Tree) -> None:
        clocks = msgspec.convert(tree, dict[str, tuple[_Time, _Time, bool]])
        self._partitions.update({int(number): _Partition(*saved) for number, saved in clocks.items()})
        # The time of reading stands still while nothing reads, or a restart would end every group.
        untimed = [partition.previous for partition in self._partitions.values() if not partition.has_times]
        last_read = max(untimed, default=NO_TIME)
        self._stopped_ms = 0 if last_read == NO_TIME else int(self._now() * 1000) - last_read

"""Decides whether partitions that are ahead in event time should wait for the others.

The client reads a backlog by size and not by time, and may leave a partition out for long. Visits can only
close once the slowest partition has passed them. So they would outgrow their room.
"""

import logging
from collections.abc import Callable, Collection, Mapping

from pairstream.stream.kafka.clients import BATCH_SIZE
from pairstream.stream.kafka.partitions import Partition

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 60.0
# Longer than it takes for an idle partition to stop holding the watermark back.
_PATIENCE_SECONDS = 10.0
_LONGEST_TURN_SECONDS = 1.0
# A partition that moves with less lag is only keeping up, while another may be the one that is stuck.
_LEAST_BACKLOG = 1000


class Alignment:
    """Waiting pays only while slow partitions catch up. They may as well be stuck, or have wrong times."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._asked_at = self._next_log = clock()
        self._waited = 0.0
        self._ahead: set[Partition] = set()
        self._lags: Mapping[Partition, int] = {}

    def restart(self) -> None:
        """After an outage, which was no partition's fault."""
        self._waited = 0.0

    def to_pause(
        self, ahead: set[Partition], moved: Collection[Partition], lags: Mapping[Partition, int]
    ) -> set[Partition]:
        """Call it after each batch, with the partitions that it `moved`, and the lags of those being read."""
        now = self._clock()
        # A long turn was spent on something else, such as a fold.
        self._waited += min(now - self._asked_at, _LONGEST_TURN_SECONDS)
        self._asked_at = now
        behind = lags.keys() - self._ahead
        least = _LEAST_BACKLOG if self._ahead else 0
        is_catching_up = any(self._lags.get(one, 0) >= least for one in behind.intersection(moved))
        if is_catching_up and sum(lags[one] for one in behind) >= BATCH_SIZE:
            self._waited = 0.0
        self._ahead = ahead
        self._lags = lags
        if self._waited > _PATIENCE_SECONDS:
            return set()
        # One that was paused without a lag could be taken for idle.
        paused = {partition for partition in ahead if lags.get(partition)}
        if paused and now >= self._next_log:
            self._next_log = now + _LOG_EVERY_SECONDS
            slowest = min(lags.keys() - ahead, default="a partition that can't be read")
            log.info("To keep a backlog in step, partitions that are ahead in time wait for %s", slowest)
        return paused

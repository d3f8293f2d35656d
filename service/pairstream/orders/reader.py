"""Batches of messages to the transactions to count or take back: decode, date, then group and match ids."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from pairstream.common.arrays import Tree
from pairstream.orders.groups import OpenGroups
from pairstream.orders.remembered import RememberedOrders
from pairstream.orders.sessions import Lines
from pairstream.orders.watermark import Watermark
from pairstream.reading.events import Events
from pairstream.reading.messages.advice import Advisor
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.messages.event_times import Ticks, dated
from pairstream.reading.messages.records import Record
from pairstream.reading.names import names
from pairstream.reading.outcomes import NO_TIME, Decoded, Origins
from pairstream.reading.settings import MessageSettings

# Shares of the room for open groups.
_CROWDED = 0.5
_CROWDED_UNTIL = 0.25


class MessageReader:
    """Save its `state` with the offsets: it holds the open groups and the remembered ids.

    Give `max_clock_skew`, in seconds, where time weighs on the counts. Then every transaction has a time,
    and none is further ahead of the clock than that.
    """

    def __init__(
        self,
        settings: MessageSettings,
        max_clock_skew: float | None = None,
        now: Callable[[], float] = time.time,
    ) -> None:
        self._now = now
        self.is_grouping = settings.group_by is not None
        has_times = settings.time_path is not None or max_clock_skew is not None
        self.needs_origins = self.is_grouping or has_times or settings.id_path is not None
        self._settings = settings
        self._max_clock_skew = max_clock_skew
        self._decoder = Decoder(settings)
        self._advisor = Advisor(self._decoder)
        self._watermark = Watermark(settings.group_gap_ms, now)
        self._is_crowded = False
        self._orders = None if settings.id_path is None else RememberedOrders(settings)
        # Remembered orders group their own lines.
        self._groups = OpenGroups(settings) if self.is_grouping and self._orders is None else None

    @property
    def open_groups(self) -> int:
        grouper = self._orders or self._groups
        return 0 if grouper is None else grouper.open_groups

    @property
    def groups_closed_early(self) -> int:
        """How many groups were closed for lack of room, and so may have been cut in two."""
        grouper = self._orders or self._groups
        return 0 if grouper is None else grouper.groups_closed_early

    @property
    def ids_held(self) -> int:
        return 0 if self._orders is None else self._orders.ids_held

    @property
    def ids_since(self) -> datetime | None:
        """The earliest time among the ids that will be forgotten next."""
        return None if self._orders is None else self._orders.ids_since

    @property
    def warning(self) -> str | None:
        """What suggests, at present, that a setting is wrong."""
        return self._advisor.warning

    def warm_up(self) -> None:
        names(["item"])
        if self._orders is not None:
            RememberedOrders.warm_up(self._settings)
        elif self.is_grouping:
            OpenGroups.warm_up(self._settings)

    def note_history(self) -> None:
        """Learn that the counts began with orders whose ids are not known."""
        if self._orders is not None:
            self._orders.note_history()

    def watch_partitions(self, partitions: set[int]) -> None:
        """Name all of the topic's partitions, so that groups wait for those that haven't been read yet."""
        self._watermark.watch(partitions)

    def note_unread(self, partitions: set[int] | None) -> None:
        """Name the partitions that may have more to read, or give None if one has all the messages."""
        if self._orders is not None:
            self._orders.drift.note_unread(partitions)

    def partitions_ahead(self) -> set[int]:
        """Those that had better wait, because open groups or ids are piling up behind slower ones."""
        by_bytes = 0.0 if self._groups is None else self._groups.share_of_bytes
        share = max(self.open_groups / self._settings.max_open_groups, by_bytes)
        self._is_crowded = share > (_CROWDED_UNTIL if self._is_crowded else _CROWDED)
        # Never both: they could differ on the slowest partition, and leave none to read.
        if self._is_crowded:
            return self._watermark.ahead
        return set() if self._orders is None else self._orders.partitions_ahead()

    def read(
        self,
        values: list[bytes | None],
        origins: Origins | None = None,
        records: Sequence[Record] | None = None,
    ) -> Decoded:
        """Read a batch, whatever its bytes. After a RegistryUnavailableError, pass the same batch again."""
        if (self.needs_origins and origins is None) or (self._decoder.needs_records and records is None):
            raise ValueError("these settings need more of each record than its value")
        events, skips = self._decoder.events(values, records)
        self._advisor.note_messages(values, records, skips, bool(events.is_taken.any()))
        if origins is None:
            decoded = Decoded(events.taken().items, None, [])
        else:
            time_path = self._settings.time_path
            events, ticks, refused = dated(events, origins, self._now(), time_path, self._max_clock_skew)
            skips += refused
            self._advisor.note_times(ticks.times)
            decoded = self._collect(events, ticks)
            if self._orders is not None:
                self._orders.drift.advance(ticks.partitions, ticks.times)
        if self.is_grouping and decoded.changes is not None:
            self._advisor.note_lines(int(events.is_taken.sum()), decoded.changes.moved)
        self._advisor.note_transactions(decoded.added)
        partly_read = events.position[events.is_taken].tolist() if self._settings.each and skips else ()
        return decoded._replace(skips=sorted(skips) + decoded.skips, partly_read=frozenset(partly_read))

    def close_inactive(self, now_ms: int, caught_up: set[int]) -> Decoded:
        """Close the groups that idleness has ended. Call it often, with the partitions known to have no lag.

        A partition's silence starts at the first call after its latest message. Only differences of
        `now_ms` matter, so a monotonic clock is best.
        """
        is_idle = self._watermark.note_silence(now_ms, caught_up)
        watermark = math.inf if is_idle else self._watermark.position
        if self._groups is not None:
            closed = self._groups.close(watermark, self._watermark.clocks)
        elif self._orders is not None:
            closed = self._orders.close(watermark)
        else:
            raise ValueError("these settings make no groups")
        self._advisor.note_transactions(closed.added)
        return closed

    def state(self) -> Tree:
        """Its arrays may be views, so write them out before the next batch."""
        tree: Tree = {"has_met_deletes": True} if self._decoder.has_met_deletes else {}
        if self.is_grouping:
            tree["clocks"] = self._watermark.state()
        if self._orders is not None:
            tree["orders"] = self._orders.state()
        elif self._groups is not None:
            tree["groups"] = self._groups.state()
        return tree

    def restore(self, tree: Tree) -> None:
        self._decoder.has_met_deletes = "has_met_deletes" in tree
        if "clocks" in tree:
            self._watermark.restore(tree["clocks"])
        if self._orders is not None:
            self._orders.restore(tree["orders"])
        elif "groups" in tree:
            self._groups = OpenGroups(self._settings, tree["groups"])

    def _collect(self, events: Events, ticks: Ticks) -> Decoded:
        taken = events.taken()
        assert taken.time is not None
        if taken.group is None:
            if self._orders is None:
                return Decoded(taken.items, taken.time, [])
            return self._orders.apply(taken, taken.time, NO_TIME)
        believed = ticks.is_believed
        arrivals = np.full(len(believed), NO_TIME)
        arrivals[believed] = self._watermark.advance(ticks.partitions[believed], ticks.times[believed])
        own_ticks = ticks.of_event[events.is_taken]
        if self._orders is not None:
            return self._orders.apply(taken, arrivals[own_ticks], self._watermark.position)
        assert self._groups is not None
        lines = Lines(taken.group, taken.items, taken.time, arrivals[own_ticks], ticks.partitions[own_ticks])
        self._groups.add(lines)
        return self._groups.close(self._watermark.position, self._watermark.clocks)

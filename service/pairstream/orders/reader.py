"""Batches of messages to the transactions to count or take back: decode, date, group, and match with ids."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime

import msgspec
import numpy as np

from pairstream.common.arrays import Longs, Tree
from pairstream.common.baskets import Baskets, Texts
from pairstream.orders.changelog import Changelog
from pairstream.orders.customers import Customers
from pairstream.orders.groups import OpenGroups
from pairstream.orders.records import MemoryStore, Store, keys_of, packed
from pairstream.orders.remembered import RememberedOrders
from pairstream.orders.sessions import Lines
from pairstream.orders.table import random_seeds
from pairstream.orders.watermark import Watermark
from pairstream.reading.events import Events
from pairstream.reading.messages.advice import Advisor
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.messages.event_times import Ticks, dated
from pairstream.reading.messages.records import Record
from pairstream.reading.names import names
from pairstream.reading.outcomes import NO_TIME, Decoded, Origins, Refusals
from pairstream.reading.raw_lists import split_lists
from pairstream.reading.settings import MessageSettings

# Shares of the room for open groups.
_CROWDED = 0.5
_CROWDED_UNTIL = 0.25
# Lines that may join their order at any time wait only so that it is seldom counted twice.
_GATHER_SECONDS = 2.0
# The gap where none is given, and a late line can't join because nothing can be taken back.
_ORDER_SECONDS = 30.0


class MessageReader:
    """Save its `state` with the offsets and the store's state.

    Give `max_clock_skew`, in seconds, where time weighs on the counts. Then every transaction has a time,
    and none is further ahead of the clock than that. Unless it `can_take_back`, it only ever adds.
    """

    def __init__(
        self,
        settings: MessageSettings,
        max_clock_skew: float | None = None,
        now: Callable[[], float] = time.time,
        store: Store | None = None,
        can_take_back: bool = True,
    ) -> None:
        self.is_grouping = settings.group_by is not None
        self._joins_late_lines = self.is_grouping and settings.group_gap is None and can_take_back
        self.goes_by_ids = settings.id_path is not None or self._joins_late_lines
        """Whether an order that it is told of, as by a history, counts once."""
        has_times = settings.time_path is not None or max_clock_skew is not None
        self.needs_origins = self.is_grouping or has_times or bool(settings.id_path or settings.customer_path)
        self._settings = settings
        self._max_clock_skew = max_clock_skew
        self._now = now
        self._can_take_back = can_take_back
        self._decoder = Decoder(settings)
        self._take_keys_as_ids(True)
        self._advisor = Advisor(self._decoder)
        store = MemoryStore() if store is None else store
        self._orders = RememberedOrders(settings, store)
        self._customers = Customers(settings.max_repeats, store) if settings.customer_path else None
        gap = settings.group_gap or (_GATHER_SECONDS if can_take_back else _ORDER_SECONDS)
        self._gap_ms = round(gap * 1000)
        self._watermark = Watermark(self._gap_ms, now)
        self._is_crowded = False
        # Lines with ids needn't wait, since their order is remembered.
        self._groups = (
            OpenGroups(settings, self._gap_ms) if self.is_grouping and not settings.id_path else None
        )

    @property
    def open_groups(self) -> int:
        return 0 if self._groups is None else self._groups.open_groups

    @property
    def groups_closed_early(self) -> int:
        """How many groups were closed for lack of room, and so may have been cut in two."""
        return 0 if self._groups is None or self._joins_late_lines else self._groups.groups_closed_early

    @property
    def ids_held(self) -> int:
        return self._orders.ids_held

    @property
    def ids_since(self) -> datetime | None:
        """The earliest time among the ids that came first."""
        return self._orders.ids_since

    @property
    def warning(self) -> str | None:
        """What suggests, at present, that a setting is wrong."""
        return self._advisor.warning or self._orders.warning or self._decoder.interpreter.selection.warning

    def warm_up(self) -> None:
        labels, _ = names(["item"])
        split_lists([msgspec.Raw(b"[]")])
        if self.goes_by_ids or self._customers:
            keys_of(labels, random_seeds())
            packed(Baskets.from_lists([["item"]]))
        if self._groups is not None:
            OpenGroups.warm_up(self._settings)
            Watermark(self._gap_ms, self._now).advance(np.zeros(1, np.int64), np.zeros(1, np.int64))

    def watch_partitions(self, partitions: set[int]) -> None:
        """Name all of the topic's partitions, so that groups wait for those that haven't been read yet."""
        self._watermark.watch(partitions)

    def partitions_ahead(self) -> set[int] | None:
        """Those that had better wait, because open visits are piling up. None if that can't happen."""
        if self._groups is None or self._joins_late_lines:
            return None
        share = max(self.open_groups / self._settings.max_open_groups, self._groups.share_of_bytes)
        self._is_crowded = share > (_CROWDED_UNTIL if self._is_crowded else _CROWDED)
        return self._watermark.ahead if self._is_crowded else set()

    def read(
        self,
        values: list[bytes | None],
        origins: Origins | None = None,
        records: Sequence[Record] | None = None,
        record_times: Callable[[bool], Longs] | None = None,
        judge: Callable[[Refusals], None] | None = None,
    ) -> Decoded:
        """Read a batch, whatever its bytes. After a RegistryUnavailableError, pass the same batch again.

        Without `origins`, `record_times` dates the transactions. It is told whether times must be exact.
        `judge` raises if messages whose schemas the registry refuses had better wait.
        """
        if (self.needs_origins and origins is None) or (self._decoder.needs_records and records is None):
            raise ValueError("these settings need more of each record than its value")
        events, skips = self._decoder.events(values, records, judge)
        self._advisor.note_messages(values, records, skips, bool(events.is_taken.any()))
        ticks = None
        if origins is not None:
            time_path = self._settings.time_path
            events, ticks, refused = dated(events, origins, self._now(), time_path, self._max_clock_skew)
            skips += refused
            self._advisor.note_times(ticks.times)
        elif record_times is not None:
            # Times also tell which of an order's versions is the latest.
            events = events._replace(time=record_times(events.id is not None)[events.position])
        decoded = self._collect(events, ticks, None if origins is None else origins.topics)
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
        log = self._orders.new_log()
        closed = self._finished(self._close(math.inf if is_idle else self._watermark.position, log), log)
        self._advisor.note_transactions(closed.added)
        return closed

    def state(self) -> Tree:
        """Its arrays may be views, so write them out before the next batch."""
        return {
            "has_met_deletes": self._decoder.has_met_deletes,
            "takes_keys_as_ids": self._decoder.interpreter.takes_keys_as_ids,
            "clocks": self._watermark.state(),
            "groups": self._groups and self._groups.state(),
            **self.memory(),
        }

    def restore(self, tree: Tree) -> None:
        self._decoder.has_met_deletes = bool(tree["has_met_deletes"])
        self._take_keys_as_ids(bool(tree["takes_keys_as_ids"]))
        self._watermark.restore(tree["clocks"])
        if self._groups is not None:
            self._groups = OpenGroups(self._settings, self._gap_ms, tree["groups"])
        self.adopt(tree)

    def memory(self) -> Tree:
        """What it takes to go on with the orders and customers in the store."""
        return {"orders": self._orders.state(), "customers": self._customers and self._customers.state()}

    def adopt(self, memory: Tree | None) -> None:
        """Go on from the `memory` of a checkpoint or a history. None stands for a history without ids."""
        if memory is None:
            self._orders.note_unknown_orders()
            return
        if memory["orders"] is not None:
            self._orders.restore(memory["orders"])
        if self._customers is not None and memory["customers"] is not None:
            self._customers.restore(memory["customers"])

    def _take_keys_as_ids(self, is_wanted: bool) -> None:
        is_possible = self._can_take_back and not self._settings.id_path and not self._settings.each
        self._decoder.interpreter.takes_keys_as_ids = is_wanted and is_possible

    def _collect(self, events: Events, ticks: Ticks | None, topics: Longs | None) -> Decoded:
        if self._customers is not None and events.customer is not None:
            events = events._replace(items=self._customers.tagged(events.items, events.customer))
        topics = None if topics is None else topics[events.position]
        log = self._orders.new_log()
        lacks_id = events.is_taken
        if events.id is not None and (has_id := events.is_taken & ~events.id.is_missing).any():
            self._orders.apply(events.take(has_id), None if topics is None else topics[has_id], log)
            lacks_id = lacks_id & ~has_id
        rest = events if lacks_id.all() else events.take(lacks_id)
        if self._groups is None:
            return self._finished(Decoded(rest.items, rest.time, []), log)
        assert ticks is not None and rest.group is not None and rest.time is not None
        believed = ticks.is_believed
        arrivals = np.full(len(believed), NO_TIME)
        arrivals[believed] = self._watermark.advance(ticks.partitions[believed], ticks.times[believed])
        own = ticks.of_event[lacks_id]
        labels = rest.group
        if (
            topics is not None
            and topics.any()
            and (self._joins_late_lines or self._settings.id_scope == "topic")
        ):
            labels = _with_topics(labels, topics[lacks_id])
        self._groups.add(Lines(labels, rest.items, rest.time, arrivals[own], ticks.partitions[own]))
        return self._finished(self._close(self._watermark.position, log), log)

    def _close(self, watermark: float, log: Changelog) -> Decoded:
        """Return the groups that are final. Those that a line may still join go to the log."""
        if self._groups is not None:
            closed = self._groups.close(watermark, self._watermark.clocks)
            if not self._joins_late_lines:
                return self._groups.transactions(closed)
            if closed.names.size:
                labels, topics = _without_topics(closed.keys)
                self._orders.join(labels, closed.items, closed.last, log, topics)
        return Decoded(Baskets.from_lists([]), np.empty(0, np.int64), [])

    def _finished(self, final: Decoded, log: Changelog) -> Decoded:
        """Put together the transactions that can't change, and the changes to those that are remembered."""
        if self._customers is None and not (log.entries or log.skips or log.totals):
            return final
        log.extend(final)
        return (log if self._customers is None else self._customers.capped(log)).decoded()


def _with_topics(labels: Texts, topics: Longs) -> Texts:
    """Keeps two topics' open groups apart. No label starts with a space of its own."""
    rows = zip(labels.to_list(), topics.tolist(), strict=True)
    return Texts.of([f" {topic} {label}" if topic else label for label, topic in rows])


def _without_topics(labels: Texts) -> tuple[Texts, list[int]]:
    if not (labels.text[labels.start] == ord(" ")).any():
        return labels, [0] * len(labels.start)
    parts = [one[1:].split(" ", 1) if one[0] == " " else ["0", one] for one in labels.to_list()]
    return Texts.of([label for _, label in parts]), [int(topic) for topic, _ in parts]

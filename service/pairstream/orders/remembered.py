"""Sets each event against the latest version of its order or line, and keeps whichever is later.

What is counted in the end depends on the versions and their times, and not on the order in which they came.
Only of two edits with the same time does the one that is read last win.
"""

from collections import Counter
from datetime import datetime
from itertools import repeat

import numpy as np

from pairstream.common.arrays import Longs, Tree, saved_array
from pairstream.common.baskets import Baskets, Texts
from pairstream.orders.changelog import Changelog
from pairstream.orders.forgetting import IdQueue
from pairstream.orders.lines import OrderLines
from pairstream.orders.misleading import MisleadingIds
from pairstream.orders.records import (
    ANY_TOPIC,
    LINE,
    Order,
    Records,
    Store,
    key_within,
    keys_of,
    names_in,
    packed,
)
from pairstream.orders.table import random_seeds
from pairstream.reading.events import CANCELS, IS_CHANGE, IS_UPDATE, Events
from pairstream.reading.outcomes import NO_ITEMS, NO_TIME, Skip
from pairstream.reading.settings import MessageSettings

_DUPLICATE = ("duplicate", "it says the same as an earlier message with its id")
_OUTDATED = ("outdated", "a later message with its id has been read")
_UNKNOWN_ID = ("unknown_id", "it cancels an id that has not come yet")


class RememberedOrders:
    """Save its `state` together with the store's."""

    def __init__(self, settings: MessageSettings, store: Store) -> None:
        self._settings = settings
        self._store = store
        self._seeds = random_seeds()
        self._queue = IdQueue(store, settings.max_ids)
        self._misleading = MisleadingIds(settings)
        self._lines = OrderLines(settings, store, self._misleading)

    @property
    def ids_held(self) -> int:
        return self._queue.held

    @property
    def ids_since(self) -> datetime | None:
        return self._queue.since

    @property
    def warning(self) -> str | None:
        return self._misleading.warning

    def note_unknown_orders(self) -> None:
        """Orders were counted whose ids are not known, just as if they had been forgotten."""
        self._queue.forgotten += 1

    def apply(self, events: Events, topics: Longs | None, log: Changelog) -> None:
        """Take events that have ids. `topics` numbers each one's topic, if there are several."""
        assert events.id is not None
        keys = keys_of(events.id, self._seeds)
        groups = None if events.group is None else keys_of(events.group, self._seeds)
        if groups is not None and topics is not None:
            groups = self._lines.own_keys(groups, topics.tolist())
        keys = keys if groups is None else [LINE + key for key in keys]
        times = np.full(events.size, NO_TIME) if events.time is None else events.time
        versions = map(
            Order,
            packed(events.items),
            times.tolist(),
            times.tolist(),
            repeat(ANY_TOPIC) if topics is None else topics.tolist(),
            (events.kind & CANCELS > 0).tolist(),
            groups or repeat(b""),
        )
        orders = Records(self._store, Order, keys)
        changed_lines: list[tuple[bytes, Order | None, Order, int]] = []
        entries = log.entries
        added = 0
        # The plain key may have been another topic's, and be forgotten by now.
        may_have_own_key = self._settings.id_scope == "topic" and self._queue.forgotten > 0
        for key, new, kind, position in zip(keys, versions, events.kind.tolist(), events.position.tolist()):  # noqa: B905
            old = orders[key]
            if old is not None and old.topic != new.topic and self._is_anothers(old, new):
                key = key_within(key, new.topic)
                old = orders[key]
            elif old is None and may_have_own_key and orders[own_key := key_within(key, new.topic)]:
                key, old = own_key, orders[own_key]
            if old is None and new.items and not kind & IS_UPDATE:
                added += 1
            else:
                new, outcome = self._later(key, old, new, kind, log.totals)
                added += outcome is None and not (old and old.items)
                if outcome is not None:
                    log.skips.append(Skip.of(position, *outcome))
            orders[key] = new
            if groups is not None:
                changed_lines.append((key, old, new, kind))
            elif old is None or old.items is not new.items or old.since != new.since:
                if old is not None and old.items:
                    entries.append((old.since, old.items, True))
                if new.items:
                    entries.append((new.since, new.items, False))
        new_keys = orders.save()
        if groups is None:
            log.totals["new_transactions"] += added
        else:
            new_keys += self._lines.change(changed_lines, log)
        self._queue.add(new_keys, times)

    def join(
        self, labels: Texts, baskets: Baskets, times: Longs, log: Changelog, topics: list[int] | None = None
    ) -> None:
        """Add lines that have no ids to the orders with these labels."""
        keys = keys_of(labels, self._seeds)
        topics = topics or [ANY_TOPIC] * len(keys)
        new_keys = self._lines.join(keys, packed(baskets), times.tolist(), topics, log)
        self._queue.add(new_keys, times)

    def knows(self, labels: Texts) -> list[Order | None]:
        """What is remembered of the orders with these labels."""
        keys = keys_of(labels, self._seeds)
        return list(map(Records(self._store, Order, keys).__getitem__, keys))

    def new_log(self) -> Changelog:
        """It starts with any orders that a stored state had not counted yet."""
        log = Changelog()
        self._lines.count_waiting(log)
        return log

    def state(self) -> Tree:
        return {
            "seeds": self._seeds,
            "queue": self._queue.state(),
            "waiting": self._lines.state(),
            "clashes": self._misleading.state(),
            "against_history": self._misleading.against_history,
        }

    def restore(self, state: Tree) -> None:
        """Raises ValueError, KeyError or TypeError if the state is malformed."""
        self._seeds = saved_array(state["seeds"], np.uint64).reshape(2)
        self._queue.restore(state["queue"])
        self._lines.restore(state["waiting"])
        self._misleading.restore(state["clashes"])
        self._misleading.against_history = int(state.get("against_history", 0))

    def _is_anothers(self, old: Order, new: Order) -> bool:
        if ANY_TOPIC in (old.topic, new.topic):
            return False
        if self._settings.id_scope is None:
            self._misleading.note_shared_id(old.items, new.items)
        return self._settings.id_scope == "topic"

    def _later(
        self, key: bytes, old: Order | None, new: Order, kind: int, totals: Counter[str]
    ) -> tuple[Order, tuple[str, str] | None]:
        """Return the version to keep, and why the new one changes no items, if it doesn't."""
        if old is None:
            totals["unmatched"] += bool(self._queue.forgotten and kind & (CANCELS | IS_UPDATE))
            if new.items:
                return new, None
            new.since = NO_TIME
            return new, _UNKNOWN_ID if new.is_cancelled else NO_ITEMS
        if old.counted is not None:
            # A history put this order together from lines, and it was too large to count.
            old.items = b"".join(items for _, items in old.counted)
        is_of_history = old.latest == NO_TIME != new.latest and self._settings.id_path is not None
        if is_of_history and old.items and new.items and self._settings.id_scope != "all":
            self._misleading.note_id_of_history(old.items, new.items)
        since = _earliest(old.since, new.since if new.items else NO_TIME)
        is_same = _has_same_items(old, new) and (new.group == old.group or not new.items)
        # A database's log is in order, so there a row may return within the same millisecond.
        loses_tie = old.is_cancelled and not kind & (CANCELS | IS_CHANGE)
        # Where the record's key is the id, all versions share a partition, and are read in their true order.
        goes_by_time = self._settings.id_path is not None and new.latest != NO_TIME
        if goes_by_time and new.latest < old.latest + loses_tie:
            kept = Order(old.items, since, old.latest, old.topic, old.is_cancelled, old.group)
            return kept, _DUPLICATE if is_same else _OUTDATED
        new.since = since
        new.latest = max(old.latest, new.latest)
        new.topic = new.topic if old.topic == ANY_TOPIC or (new.items and not old.items) else old.topic
        if is_same:
            new.items = old.items
            return new, _DUPLICATE
        if old.items and new.items:
            totals["replaced"] += 1
            totals["moved"] += new.group != old.group
            self._misleading.note_replacement(key, old.items, new.items)
        totals["cancelled"] += not new.items
        return new, None


def _has_same_items(old: Order, new: Order) -> bool:
    return old.items == new.items or set(names_in(old.items)) == set(names_in(new.items))


def _earliest(first: int, second: int) -> int:
    return max(first, second) if NO_TIME in (first, second) else min(first, second)

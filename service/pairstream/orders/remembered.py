"""Events with ids to the transactions that the miner must count, and those that it must take back."""

import math
from datetime import UTC, datetime

import numpy as np

from pairstream.common.arrays import Longs, Tree, saved_array
from pairstream.common.baskets import Baskets, Texts
from pairstream.orders import log, matching
from pairstream.orders.drift import Drift
from pairstream.orders.line_groups import CLOSED_EARLY, WAITING, LineGroups
from pairstream.orders.log import Log, Output
from pairstream.orders.matching import Incoming, fingerprints, match, renew
from pairstream.orders.table import random_seeds
from pairstream.reading.events import Events
from pairstream.reading.outcomes import NO_ITEMS, NO_MESSAGE, NO_TIME, Changes, Decoded, Skip
from pairstream.reading.settings import MessageSettings

_SKIPS = {
    matching.DUPLICATE: ("duplicate", "it says the same as an earlier message with its id"),
    matching.OUTDATED: ("outdated", "a later message with its id has been read"),
    matching.UNKNOWN_ID: ("unknown_id", "it cancels an id that is not remembered"),
    matching.NOTHING: NO_ITEMS,
}
# Unused item names are dropped whenever the names have grown by half, and by this much.
_SPARE_NAME_BYTES = 4 << 20
_SEARCH_ROWS = 4096
_OUTCOMES = matching.NOTHING + 1


class RememberedOrders:
    """Holds at most --max-ids ids. What it decides depends on the order of the events, not on the batches.

    Only `drift` departs from that, once it is told of several partitions.
    """

    def __init__(self, settings: MessageSettings) -> None:
        self.drift = Drift(settings.max_ids)
        self._settings = settings
        self._is_grouping = settings.group_by is not None
        self._log = Log.empty(self._is_grouping, random_seeds())
        max_items = min(settings.max_transaction_size, np.iinfo(np.int64).max)
        self._groups = LineGroups.empty(settings.group_gap_ms, max_items) if self._is_grouping else None
        self._name_bytes_kept = 0

    @staticmethod
    def warm_up(settings: MessageSettings) -> None:
        orders = RememberedOrders(settings)
        times = np.zeros(1, np.int64)
        label = Texts.of(["a"])
        events = Events.of(times, Baskets.from_lists([["item"]]), times)._replace(id=label, group=label)
        orders.apply(events, times, math.inf)
        orders._renew(np.ones(1, np.int64))
        orders._compact()
        orders._drop_unused_names()

    @property
    def ids_held(self) -> int:
        return int(self._log.counts[log.LIVE_ROWS])

    @property
    def ids_since(self) -> datetime | None:
        times = self._log.stream_times(_SEARCH_ROWS)
        known = times[times > NO_TIME]
        return datetime.fromtimestamp(known.min() / 1000, UTC) if len(known) else None

    @property
    def open_groups(self) -> int:
        return 0 if self._groups is None else int(self._groups.counts[WAITING])

    @property
    def groups_closed_early(self) -> int:
        return 0 if self._groups is None else int(self._groups.counts[CLOSED_EARLY])

    def partitions_ahead(self) -> set[int]:
        return self.drift.partitions_ahead(self._log)

    def note_history(self) -> None:
        """Orders were counted whose ids are not known, just as if they had been forgotten."""
        self._log.counts[log.FORGOTTEN] += 1

    def apply(self, events: Events, arrivals: Longs, watermark: float) -> Decoded:
        """With --group-by, `arrivals` and `watermark` say which groups are to close."""
        assert events.id is not None and events.time is not None
        names = events.items
        excess = self.ids_held + names.size - self._settings.max_ids
        if len(spared := self.drift.rows_to_spare(self._log, excess)):
            self._renew(spared)
        self._make_room(names)
        seeds = self._log.items.seeds
        ids = fingerprints(events.id, seeds)
        incoming = Incoming(
            names,
            ids,
            ids if events.group is None else fingerprints(events.group, seeds),
            events.kind,
            events.time,
            arrivals,
            np.empty(names.size, np.uint8),
        )
        output = self._new_output(names.size)
        match(self._log, self._groups, incoming, output, self._settings.max_ids)
        totals = np.bincount(incoming.outcomes, minlength=_OUTCOMES).tolist()
        skips = [
            skip
            for outcome, why in _SKIPS.items()
            if totals[outcome]
            for skip in Skip.many(events.position[incoming.outcomes == outcome], *why)
        ]
        return self._finish(output, watermark, skips, totals)

    def close(self, watermark: float) -> Decoded:
        """Count the groups that were inactive for a gap before `watermark`."""
        return self._finish(self._new_output(0), watermark, [], [0] * _OUTCOMES)

    def state(self) -> Tree:
        """Not compacted: rows that stay in place are not written again by the next checkpoint."""
        groups = {} if self._groups is None else {"groups": self._groups.state()}
        return {"seeds": self._log.items.seeds, "log": self._log.state(), **groups}

    def restore(self, state: Tree) -> None:
        """Raises ValueError, KeyError or TypeError if the state is malformed."""
        seeds = saved_array(state["seeds"], np.uint64).reshape(2)
        self._log = Log.restored(state["log"], self._is_grouping, seeds)
        if self._groups is not None:
            self._groups = self._groups.restored(state["groups"], self._log)
        self._name_bytes_kept = 0

    def _renew(self, rows: Longs) -> None:
        self._log = self._log.with_room_to_renew(rows)
        renew(self._log, self._groups, rows)

    def _make_room(self, names: Baskets) -> None:
        has_many_names = self._log.items.size_in_bytes > 1.5 * self._name_bytes_kept + _SPARE_NAME_BYTES
        if self._log.is_wasteful or (has_many_names and not self._log.is_compact):
            self._compact()
        if has_many_names:
            self._drop_unused_names()
        self._log = self._log.with_room(names)
        if self._groups is not None:
            self._groups = self._groups.with_room(names.size)

    def _compact(self) -> None:
        self._log.compact()
        if self._groups is not None:
            self._groups = self._groups.compacted(self._log)

    def _drop_unused_names(self) -> None:
        self._log = self._log._replace(items=self._log.items.only(self._log.filled_contents))
        self._name_bytes_kept = self._log.items.size_in_bytes

    def _new_output(self, events: int) -> Output:
        """In one batch, an event or else a group is taken back at most once, and counted at most once."""
        if self._groups is None:
            return Output.with_room(2 * events, 2 * events)
        return Output.with_room(
            2 * (self._groups.table.used[0] + events), 2 * (self._log.ids.used[0] + events)
        )

    def _finish(self, output: Output, watermark: float, skips: list[Skip], totals: list[int]) -> Decoded:
        if self._groups is not None:
            self._groups.close(self._log, output, watermark, self._settings.max_open_groups)
        counts = output.counts.tolist()
        excess = (
            f"a group has more items than --max-transaction-size, {self._settings.max_transaction_size:,}"
        )
        skips += [Skip.of(NO_MESSAGE, "transaction_too_large", excess)] * counts[log.TOO_LARGE]
        removed = output.filled[:, log.IS_REMOVED] != 0
        changes = Changes(
            removed,
            new_transactions=counts[log.NEW],
            replaced=totals[matching.REPLACED] + totals[matching.MOVED],
            cancelled=totals[matching.CANCELLED],
            unmatched=counts[log.UNMATCHED],
            moved=totals[matching.MOVED],
            too_late=counts[log.TOO_LATE],
        )
        return Decoded(output.baskets(self._log), output.filled[:, log.TIME].copy(), skips, changes)

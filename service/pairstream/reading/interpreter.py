"""Documents to events: what each adds or cancels, under which id and group, and when.

Messages and JSON files both come this way. A document's first fault is the one that is reported.
"""

from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Longs
from pairstream.common.baskets import Baskets, Texts
from pairstream.common.items import is_placeholder_id
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.columns import Faults
from pairstream.reading.conditions import Condition, as_text, parse_condition
from pairstream.reading.documents import Documents, dead_end, values_at
from pairstream.reading.envelopes import DELETE, NO_CHANGE, OTHER, UPDATE, placeholders_among
from pairstream.reading.events import CANCELS, IS_CHANGE, IS_LEFT_OUT, IS_UPDATE, Events
from pairstream.reading.json_values import rough_size
from pairstream.reading.names import IDS, names
from pairstream.reading.outcomes import FILTERED, NO_ITEMS, NO_TIME, Skip
from pairstream.reading.paths import RecordPart, Steps, Wildcard, format_path, is_in_record, parse_single_path
from pairstream.reading.selection import Selection
from pairstream.reading.settings import MessageSettings
from pairstream.reading.shapes import describe
from pairstream.reading.times import times_of

# With this many elements, each may take so much from its message, and all together a little more.
_MANY_ELEMENTS = 8
_ECHO_BYTES = 256
_SPARE_ECHO_BYTES = 64 << 10


class Interpreted(NamedTuple):
    events: Events
    skips: list[Skip]
    # From then on a tombstone is one of Debezium's, which follow its deletes.
    has_met_deletes: bool


class Verdicts:
    """Documents, of which more and more are left out, each for the first reason that is found."""

    def __init__(self, documents: Documents, has_met_deletes: Flags, skips: list[Skip]) -> None:
        self.documents = documents
        self.has_met_deletes = has_met_deletes | np.logical_or.accumulate(documents.operations == DELETE)
        self.is_taken = np.ones(documents.size, np.bool_)
        self.skips = skips
        # With --each, the layers from here on belong to the message.
        self.depth = len(documents.layers)
        self.key_ids: Texts | None = None

    def leave_out(self, is_chosen: Flags, reason: str, detail: str) -> None:
        self.skips += Skip.many(self.documents.positions[is_chosen & self.is_taken], reason, detail)
        self.is_taken &= ~is_chosen

    def refuse(self, faults: Faults, rows: Longs | None = None) -> None:
        """The faults are by row or, if these are given, by place among `rows`."""
        for at, error in faults.items():
            row = at if rows is None else rows[at]
            if self.is_taken[row]:
                self.is_taken[row] = False
                self.skips.append(Skip.for_error(int(self.documents.positions[row]), error))

    def refuse_missing(
        self, is_missing: Flags, steps: Steps, reason: str, explain: Callable[..., str]
    ) -> None:
        """`explain` gets a description of the last thing that the path reaches, and the operation."""
        rows = np.flatnonzero(is_missing & self.is_taken)
        lacking = self.documents.take(rows)
        details = map(
            explain, (_reached(start, steps) for start in lacking.starts(steps)), lacking.operations
        )
        self.refuse({at: BadTransactionError(reason, detail) for at, detail in enumerate(details)}, rows)

    def refuse_echoes(self, steps: Steps) -> None:
        """What the elements of --each take from around them is copied for each. So it must be small."""
        documents = self.documents
        is_outside = is_in_record(steps) or documents.depths(steps) >= self.depth
        rows = np.flatnonzero(np.broadcast_to(is_outside, documents.size))
        positions, firsts, copies = np.unique(
            documents.positions[rows], return_index=True, return_counts=True
        )
        are_many = copies >= _MANY_ELEMENTS
        keys = tuple(takewhile(lambda step: not isinstance(step, Wildcard), steps))
        sizes = np.fromiter(map(rough_size, documents.take(rows[firsts[are_many]]).values(keys)), np.int64)
        is_refused = (sizes - _ECHO_BYTES) * copies[are_many] > _SPARE_ECHO_BYTES
        detail = f"many elements of --each would each repeat over {_ECHO_BYTES} bytes at {format_path(steps)}"
        refused = positions[are_many][is_refused]
        self.skips += Skip.many(refused, "transaction_too_large", detail)
        is_kept = ~np.isin(documents.positions, refused)
        self.documents = documents.only(is_kept)
        self.is_taken = self.is_taken[is_kept]
        self.has_met_deletes = self.has_met_deletes[is_kept]


class Interpreter:
    def __init__(self, settings: MessageSettings, time_format: str | None = None) -> None:
        self.takes_keys_as_ids = False
        """Whether a change event's record key is its id, where no --id-path names one."""
        self.settings = settings
        self.selection = selection = Selection(settings)
        self.cancels = [parse_condition(text) for text in settings.cancel_where]
        self.group_steps = _steps(settings.group_by)
        self.id_steps = _steps(settings.id_path)
        self.customer_steps = _steps(settings.customer_path)
        self.time_steps = _steps(settings.time_path)
        self._time_format = time_format
        conditions = (*selection.conditions, *selection.item_conditions, *self.cancels)
        values = [self.time_steps, *(one.steps for one in conditions)]
        values += [path.steps for path in selection.items_paths]
        labels = [self.group_steps, self.id_steps, self.customer_steps]
        each = () if selection.each is None else selection.each.steps
        self.paths: list[Steps] = [steps for steps in (*values, *labels, each) if steps]
        """Every path that was given."""
        self.key_columns = _last_keys(labels) - _last_keys(values)
        """Those that only name an order or a line, as `Documents.of` wants to know."""

    def events(self, documents: Documents, faults: Faults, has_met_deletes: bool = False) -> Interpreted:
        """`faults` are those of the documents that could not be parsed."""
        messages = self._messages(documents, faults, has_met_deletes)
        verdicts = self._elements(messages)
        events = self._events(verdicts)
        has_met_deletes |= bool(messages.has_met_deletes.any() or verdicts.has_met_deletes.any())
        return Interpreted(events, verdicts.skips, has_met_deletes)

    def chosen(self, documents: Documents, has_met_deletes: bool = False) -> Verdicts:
        """Apply only the rule for changes, --each and --where, for a reader that finds the items itself."""
        verdicts = self._elements(self._messages(documents, {}, has_met_deletes))
        verdicts.leave_out(~self.selection.passes(verdicts.documents), *FILTERED)
        return verdicts

    def _messages(self, documents: Documents, faults: Faults, has_met_deletes: bool) -> Verdicts:
        verdicts = Verdicts(documents, np.full(documents.size, has_met_deletes), [])
        verdicts.refuse(faults)
        self._leave_out_changes(verdicts)
        if self.id_steps[:1] != (RecordPart.KEY,):
            is_tombstone = documents.is_tombstone
            detail = "the tombstone that follows a Debezium delete"
            verdicts.leave_out(is_tombstone & verdicts.has_met_deletes, "debezium_other", detail)
            verdicts.leave_out(is_tombstone, "tombstone", "the message has no value")
        return verdicts

    def _elements(self, messages: Verdicts) -> Verdicts:
        if self.selection.each is None:
            return messages
        rows = np.flatnonzero(messages.is_taken)
        elements = self.selection.elements(messages.documents.take(rows), self.key_columns)
        messages.refuse(elements.faults, rows)
        owners = np.searchsorted(messages.documents.positions, elements.documents.positions)
        verdicts = Verdicts(elements.documents, messages.has_met_deletes[owners], messages.skips)
        verdicts.depth = elements.depth
        self._leave_out_changes(verdicts)
        labels = (self.group_steps, self.id_steps, self.customer_steps)
        for steps in filter(None, (*labels, *(path.spelled_out for path in self.selection.items_paths))):
            verdicts.refuse_echoes(steps)
        return verdicts

    def _leave_out_changes(self, verdicts: Verdicts) -> None:
        """Without ids nothing can be taken back, so only new rows count."""
        operations = verdicts.documents.operations
        if operations.any():
            verdicts.leave_out(operations == OTHER, "debezium_other", "a change that is about no row")
            if not self.id_steps:
                has_no_id = ~self._has_key_as_id(verdicts)
                verdicts.leave_out(has_no_id & (operations == UPDATE), "debezium_update", "a row's update")
                verdicts.leave_out(has_no_id & (operations == DELETE), "debezium_delete", "a row's delete")

    def _has_key_as_id(self, verdicts: Verdicts) -> Flags:
        documents = verdicts.documents
        if (
            verdicts.key_ids is None
            and self.takes_keys_as_ids
            and documents.record_layer
            and documents.operations.any()
        ):
            verdicts.key_ids = _key_ids(documents)
        return (
            np.zeros(documents.size, np.bool_) if verdicts.key_ids is None else ~verdicts.key_ids.is_missing
        )

    def _events(self, verdicts: Verdicts) -> Events:
        documents = verdicts.documents
        is_deleted = verdicts.is_taken & ((documents.operations == DELETE) | documents.is_tombstone)
        is_update = documents.operations == UPDATE
        # MongoDB's connector can leave the row out of an update, which then says nothing about it.
        lacks_row = is_update & documents.lacks_row
        cancels = is_deleted | _passes_any(self.cancels, documents, lacks_row)
        verdicts.leave_out(lacks_row & ~cancels, "debezium_update", "an update without its row")
        is_filtered = verdicts.is_taken & self._fails_where(documents, cancels, is_deleted)
        verdicts.leave_out(is_filtered, *FILTERED)
        self._leave_out_untouched(verdicts, (documents.operations != NO_CHANGE) & ~cancels)

        items = self._items(verdicts, ~cancels)
        is_empty = items.lengths == 0
        if not self.id_steps:
            verdicts.leave_out(is_empty & ~self._has_key_as_id(verdicts), *NO_ITEMS)
        ids = self._labels(verdicts, self.id_steps, verdicts.is_taken, "invalid_id", "--id-path", "id")
        groups = self._labels(verdicts, self.group_steps, ~is_empty, "invalid_group_key", "--group-by", "key")
        customers = names(documents.values(self.customer_steps), IDS)[0] if self.customer_steps else None
        times = self._times(verdicts, cancels, is_deleted)
        if times is not None:
            times[~verdicts.is_taken & ~is_filtered] = NO_TIME
        if self.id_steps and self.selection.each:
            self._refuse_shared_ids(verdicts, ~cancels)

        # A tombstone that follows no delete is a cancellation, which a retry may follow.
        is_change = np.where(is_deleted, verdicts.has_met_deletes, documents.operations != NO_CHANGE)
        kind = CANCELS * cancels | IS_UPDATE * (is_update & ~cancels) | IS_CHANGE * is_change
        kind = np.where(verdicts.is_taken, kind, IS_LEFT_OUT).astype(np.uint8)
        return Events(
            documents.positions,
            items,
            kind,
            id=ids or verdicts.key_ids,
            group=groups,
            customer=customers,
            time=times,
        )

    def _fails_where(self, documents: Documents, cancels: Flags, is_deleted: Flags) -> Flags:
        """A cancellation passes. A deleted row may be blanked, so only what is around it is tested."""
        fails = np.zeros(documents.size, np.bool_)
        for condition in self.selection.conditions:
            applies = (is_deleted | ~cancels) & _applies(documents, condition.steps, is_deleted)
            if is_deleted.any():
                # As with `--where type=insert --cancel-where type=delete`.
                rivals = [one for one in self.cancels if one.steps == condition.steps]
                applies &= ~_passes_any(rivals, documents, documents.lacks_row)
            fails |= applies & ~condition.passes(documents.values(condition.steps))
        return fails

    def _leave_out_untouched(self, verdicts: Verdicts, is_change: Flags) -> None:
        rows = np.flatnonzero(is_change & verdicts.is_taken)
        if not len(rows):
            return
        updates = verdicts.documents.take(rows)
        is_untouched = np.zeros(verdicts.documents.size, np.bool_)
        for path in self.selection.items_paths:
            values = updates.starts(path.spelled_out)
            for step in path.spelled_out:
                if isinstance(step, Wildcard):
                    break
                values = values_at(values, (step,))
                is_untouched[rows[placeholders_among(values)]] = True
        is_update = verdicts.documents.operations == UPDATE
        detail = "an update that leaves the items as they were"
        verdicts.leave_out(is_untouched & is_update, "debezium_update", detail)
        # A new primary key comes as an insert, and the old one's delete has taken the items.
        detail = "Debezium left the large column with the items out: set the table's REPLICA IDENTITY to FULL"
        verdicts.leave_out(is_untouched, "items_not_found", detail)

    def _items(self, verdicts: Verdicts, has_items: Flags) -> Baskets:
        has_items &= verdicts.is_taken
        baskets, faults = self.selection.items(verdicts.documents.only(has_items))
        rows = np.flatnonzero(has_items)
        verdicts.refuse(faults, rows)
        start, stop = np.zeros((2, verdicts.documents.size), np.int64)
        start[rows] = baskets.basket_start
        stop[rows] = baskets.basket_stop
        return baskets._replace(basket_start=start, basket_stop=stop)

    def _labels(
        self, verdicts: Verdicts, steps: Steps, is_needed: Flags, reason: str, flag: str, noun: str
    ) -> Texts | None:
        def explain(found: str, operation: int) -> str:
            is_lost = operation == DELETE and not is_in_record(steps)
            hint = "; a delete's id is always at kafka:key" if is_lost else ""
            return f"{flag} {format_path(steps)} finds no usable {noun}: {found}{hint}"

        if not steps:
            return None
        labels, _ = names(verdicts.documents.values(steps), IDS)
        verdicts.refuse_missing(is_needed & labels.is_missing, steps, reason, explain)
        return labels._replace(stop=np.where(is_needed, labels.stop, labels.start))

    def _times(self, verdicts: Verdicts, cancels: Flags, is_deleted: Flags) -> Longs | None:
        if not self.time_steps:
            return None
        path = f"--time-path {format_path(self.time_steps)}"
        times, faults = times_of(verdicts.documents.values(self.time_steps), self._time_format)
        # A deleted row's time is that of its last change, not of the delete.
        applies = _applies(verdicts.documents, self.time_steps, is_deleted)
        times[~applies] = NO_TIME
        verdicts.refuse(
            {
                row: BadTransactionError(error.reason, f"{path} finds {error}")
                for row, error in faults.items()
                if applies[row]
            }
        )
        is_missing = (times == NO_TIME) & ~cancels
        verdicts.refuse_missing(
            is_missing, self.time_steps, "no_timestamp", lambda found, _: f"{path} finds no time: {found}"
        )
        return times

    def _refuse_shared_ids(self, verdicts: Verdicts, adds: Flags) -> None:
        """The whole message is refused, once."""
        positions = verdicts.documents.positions
        shares = adds & verdicts.is_taken & (verdicts.documents.depths(self.id_steps) >= verdicts.depth)
        sharing, elements = np.unique(positions[shares], return_counts=True)
        refused = sharing[elements > 1]
        detail = (
            f"--id-path {format_path(self.id_steps)} is outside the elements of --each, "
            "so each would replace the one before: they need ids of their own"
        )
        verdicts.skips += Skip.many(refused, "invalid_id", detail)
        verdicts.is_taken &= ~np.isin(positions, refused)


def _steps(path: str | None) -> Steps:
    return () if path is None else parse_single_path(path)


def _passes_any(conditions: list[Condition], documents: Documents, lacks_row: Flags) -> Flags:
    passes = np.zeros(documents.size, np.bool_)
    for condition in conditions:
        applies = _applies(documents, condition.steps, lacks_row)
        passes |= applies & condition.passes(documents.values(condition.steps))
    return passes


def _key_ids(documents: Documents) -> Texts:
    """A table's primary key is its change events' key. Each table has its own topic, and its own numbers."""
    keys, _ = names(documents.values((RecordPart.KEY,)), IDS)
    has_id = (documents.operations != NO_CHANGE) & ~keys.is_missing
    rows = zip(documents.only(has_id).values((RecordPart.TOPIC,)), keys.take(has_id).to_list(), strict=True)
    ids = Texts.of([*(f"{topic} {key}" for topic, key in rows), ""])
    return ids.take(np.where(has_id, np.cumsum(has_id) - 1, -1))


def _last_keys(paths: list[Steps]) -> frozenset[str]:
    return frozenset(step for steps in paths for step in steps[-1:] if isinstance(step, str))


def _reached(start: object, steps: Steps) -> str:
    (value,) = values_at([start], steps)
    stands_in = is_placeholder_id(text := as_text(value) or "") and value is not None
    found = f"is the placeholder {quoted(text)}" if stands_in else describe(value)
    return dead_end(start, steps) or f"{format_path(steps)} {found}"


def _applies(documents: Documents, steps: Steps, has_no_row: Flags) -> Flags:
    """Where the row says nothing, only a path outside it does. Headers don't: a tombstone seldom has them."""
    first = steps[0]
    if not has_no_row.any() or first in (RecordPart.HEADER, "before", "after"):
        return ~has_no_row
    if not isinstance(first, str):
        return np.ones(documents.size, np.bool_)
    # A flattened row has the envelope's fields under names such as `__table`.
    is_outside = first.startswith("__") | (documents.depths(steps) > 0)
    applies: Flags = ~has_no_row | (is_outside & ~documents.is_tombstone)
    return applies

"""A table's rows to events, by operations on whole columns."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.arrays import Flags, Floats, Longs, run_starts
from pairstream.common.baskets import Texts
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError, PairstreamError, SettingsError
from pairstream.files.doubts import Doubts
from pairstream.files.item_names import ItemNames
from pairstream.files.layouts.marks import mark
from pairstream.files.layouts.plan import Plan, choose_plan, fills_down
from pairstream.files.layouts.sample import Column, Sample, labels, without
from pairstream.files.printed_lists import printed_items
from pairstream.files.quantities import decimal_mark, quantity
from pairstream.files.report import Report, counted, listed_texts
from pairstream.files.rows import PLACEHOLDERS, Rows, blanked, flags, refuse_wide, split, texts
from pairstream.files.settings import Options
from pairstream.files.sieve import Sieve, cancellation, cancelled, is_status
from pairstream.files.tables import Table, nothing_found
from pairstream.files.threads import in_background, in_order
from pairstream.guessing.names import ITEM_ROLES, Role, Word, mentions
from pairstream.reading.columns import Faults, attempt, distinct
from pairstream.reading.conditions import Condition
from pairstream.reading.documents import Documents
from pairstream.reading.events import Events
from pairstream.reading.gathering import (
    NO_ORDER,
    by_order,
    gathered,
    ids_in,
    is_returned,
    order_numbers,
    times_in,
)
from pairstream.reading.outcomes import FILTERED
from pairstream.reading.selection import Selection
from pairstream.reading.times import in_the_future

_SLICE_ROWS = 1 << 17

# What is needed of some rows: their "lines", their "items", which "are_kept" so far, and other columns.
_Part: TypeAlias = dict[Column | str, pa.Array]


class TableReader:
    """Chooses the layout from the table's first rows. Iterate once for the events."""

    def __init__(self, table: Table, options: Options, report: Report) -> None:
        if not table.first_rows:
            for _ in table:
                pass
            if table.names and report.facts.get("Header"):
                raise PairstreamError("it has a header but no rows; if that row is a basket, use --no-header")
            raise nothing_found(report)
        self._table = table
        self._options = options
        self._report = report
        self._selection = selection = Selection(
            options.items.model_copy(update={"separator": options.separator})
        )
        self.sample = sample = Sample(list(table.names), table.first_rows)
        if table.names and "JSON" in report.facts.get("Container", ""):
            sample.hide_keys()
        self._where = [(one, self._column_of(one, "--where")) for one in selection.conditions]
        on_columns = [] if options.items.items_path else selection.item_conditions
        self._item_where = [(one, self._column_of(one, "--item-where")) for one in on_columns]
        wanted = options.dates.time_column
        self._time = None if wanted is None else sample.find(wanted, "--time-column")
        wanted = options.orders.customer_column
        self._customer = None if wanted is None else sample.find(wanted, "--customer-column")
        self.plan = plan = self._choose_plan()
        self._ids = (plan.keys or list(filter(None, [plan.id]))) if options.wants_ids else []
        report.id_columns = [one.label for one in self._ids]
        table.may_be_ragged = plan.beyond is not None
        tested = [column for _, column in (*self._where, *self._item_where)]
        others = without(sample.columns, *plan.keys, *plan.items)
        self._statuses = [one for one in others if is_status(one.name) and one not in tested]
        self._doubts = Doubts(plan, others)
        used = (*tested, *self._statuses, plan.quantity, self._time, *self._ids, self._customer)
        self._used = dict.fromkeys(filter(None, used))
        self._held = [*self._used, *plan.keys, *self._doubts.scopes]
        self._stand_ins = 0
        self._item_columns = [one.index for one in plan.items]
        self._headings = [one.name or str(one.index + 1) for one in sample.columns]
        if plan.beyond is None:
            read = (*self._held, *plan.items, plan.name, *self._doubts.other_names)
            report.columns_read = {one.index for one in read if one}
        report.coded_column = plan.name.index if plan.name else None
        self._describe()

    def __iter__(self) -> Iterator[Events]:
        if self.plan.keys:
            # In one thread, since what is noted of the rows depends on their order.
            parts = in_order((partial(self._part, rows) for rows in self._table), threads=1)
            yield from in_order(self._whole_orders(parts))
        else:
            parts = map(self._part, self._table)
            yield from (self._events(part, np.arange(len(part["lines"]))) for part in parts)
        self._report.warnings += self._doubts.warnings()

    def _column_of(self, condition: Condition, flag: str) -> Column:
        return self.sample.find(".".join(map(str, condition.steps)), flag)

    def _choose_plan(self) -> Plan:
        settings = self._options.file
        tested = (column for _, column in self._where if column.role not in (*ITEM_ROLES, Role.BASKET))
        names_orders = settings.transaction_column or self.sample.with_role(Role.TRANSACTION, Role.BASKET)
        is_in_blocks = self._table.header_repeats > max(2, len(self.sample.rows) / 20)
        if is_in_blocks and not (names_orders or settings.layout):
            raise PairstreamError(
                "the header comes again and again, as if each order had a block of its own, which no "
                "--layout reads; export one table with the order's id on every line, or name that column "
                "with --transaction-column"
            )
        if settings.item_column and self.sample.find(settings.item_column, "--item-column") is self._time:
            raise SettingsError("--time-column and --item-column name the same column")
        return choose_plan(
            self.sample, self._options, list(filter(None, [self._time, self._customer, *tested]))
        )

    def _describe(self) -> None:
        plan = self.plan
        keys = plan.keys and f"transaction {labels(plan.keys)}"
        parts = [keys or "", plan.summary, f"quantity {plan.quantity.label}" if plan.quantity else ""]
        parts += [f"name {plan.name.label}" if plan.name else ""]
        parts += [f"customer {self._customer.label}" if self._customer else ""]
        facts = {
            "Layout": plan.layout,
            "Columns": ", ".join(filter(None, parts)),
            "Notes": f"from column {self.sample.width + 1} on, ignored" * self.sample.has_notes,
            "Blank ids": "a row without one belongs to the transaction above it" * fills_down(plan.keys),
            "Read as blank": listed_texts(plan.padding),
        }
        self._report.facts |= {topic: fact for topic, fact in facts.items() if fact}
        self._report.warnings += plan.warnings

    def _part(self, rows: Rows) -> _Part:
        owners, values, faults = self._marked(rows) if self.plan.layout == "one-hot" else self._values(rows)
        if self.plan.name and self.plan.name_stands_in:
            values = self._with_stand_ins(values, rows, self.plan.name)
        self._doubts.see_rows(rows, values)
        sieve = Sieve(rows.lines, self._report)
        sieve.refuse(faults)
        if self.plan.layout != "order-lines":
            values = pa.ListArray.from_arrays(run_starts(np.bincount(owners, minlength=rows.size)), values)
            refuse_wide(values, rows.lines)
        part: _Part = {one: rows.values(one.index) for one in self._held}
        if self.plan.name:
            part["names"] = rows.column(self.plan.name.index)
        return part | {"lines": pa.array(rows.lines), "items": values, "are_kept": pa.array(sieve.is_kept)}

    def _with_stand_ins(self, cells: pa.Array, rows: Rows, name: Column) -> pa.Array:
        """Shops leave the code blank for gift cards and the like, which then count under their name."""
        is_blank = blanked(cells).is_null()
        codes = texts(cells)
        if not is_blank.true_count:
            return codes
        names = blanked(rows.text(name.index))
        if found := names.filter(is_blank).drop_null():
            self._stand_ins += len(found)
            code = self.plan.items[0]
            self._report.facts["Blank codes"] = (
                f"{counted(self._stand_ins, 'row')} with no {code.label} counted by {name.label} "
                f"(--item-column {code.index + 1} leaves them out)"
            )
        return pc.if_else(is_blank, names.fill_null(""), codes)

    def _whole_orders(self, parts: Iterator[_Part]) -> Iterator[Callable[[], Events]]:
        """An order's rows may be anywhere, so all are held. They are then worked on a slice at a time."""
        chunks = defaultdict(list)
        for part in parts:
            for name, cells in part.items():
                chunks[name].append(cells)
        if not chunks:
            return
        if self.plan.name:
            # The names are wanted last, so they are counted while the miner is at work.
            counting = in_background(_commonest_names, chunks["items"], chunks.pop("names"))
            self._report.item_names = counting.result
        whole = {name: pa.chunked_array(chunks.pop(name)) for name in list(chunks)}
        orders = order_numbers(*(whole[key] for key in self.plan.keys))
        if fills_down(self.plan.keys):
            blanks = (pc.equal(whole[key].cast(pa.string()).fill_null(""), "") for key in self.plan.keys)
            has_any = ~np.all(list(map(flags, blanks)), axis=0)
            orders = orders[np.maximum.accumulate(np.arange(len(orders)) * has_any)]
        self._doubts.see_orders(orders, whole)
        whole = {name: cells for name, cells in whole.items() if isinstance(name, str) or name in self._used}
        rows = None
        if (orders[1:] < orders[:-1]).any():
            rows = by_order(orders)
            orders = orders[rows]
            for name, cells in whole.items():
                whole[name] = _in_one_piece(cells)

        def sliced(start: int, stop: int) -> Events:
            part = {
                name: cells[start:stop].combine_chunks() if rows is None else cells.take(rows[start:stop])
                for name, cells in whole.items()
            }
            return self._events(part, orders[start:stop])

        starts = np.unique(np.searchsorted(orders, orders[::_SLICE_ROWS])).tolist()
        yield from (partial(sliced, *ends) for ends in pairwise([*starts, len(orders)]))

    def _values(self, rows: Rows) -> tuple[Longs, pa.Array, Faults]:
        plan = self.plan
        first = plan.items[0].index
        owners = np.arange(rows.size)
        if plan.layout == "baskets":
            owners, _, values = rows.cells(self._item_columns, plan.beyond)
            if plan.padding:
                values = pc.if_else(pc.is_in(values, pa.array(plan.padding)), "", values)
        elif plan.split and _is_list_of_values(lists := rows.column(first)):
            return pc.list_parent_indices(lists).to_numpy(), texts(lists.flatten()), {}
        else:
            values = rows.text(first) if plan.split else rows.values(first)
        if plan.split is None:
            return owners, values, {}
        separator = plan.split.separator
        lists, faults = (split(values, separator), {}) if separator else self._lists(values)
        return owners[pc.list_parent_indices(lists).to_numpy()], lists.flatten(), faults

    def _lists(self, cells: pa.Array) -> tuple[pa.Array, Faults]:
        found = distinct(cells)
        if self._options.items.items_path:
            baskets, faults = self._selection.items(Documents.of([cell or None for cell in found.values]))
            lists: list[list[str] | None] = [*baskets.to_lists()]
        else:
            lists, faults = attempt(printed_items, (cell or "" for cell in found.values))
        return pa.array(lists, pa.list_(pa.string())).take(found.codes), found.by_row(faults)

    def _marked(self, rows: Rows) -> tuple[Longs, pa.Array, Faults]:
        # Nearly every cell says no, and nearly always in one way.
        usual = next((cell for cell in self.plan.items[-1].values if mark(cell) is False), "")
        owners, columns, cells = rows.cells(self._item_columns, blank=usual)
        found = distinct(cells)
        marks = [mark(str(cell or "")) for cell in found.values]
        names = self._headings
        faults = {}
        for at in np.flatnonzero(np.array([one is None for one in marks])[found.codes]).tolist():
            cell = f"{quoted(cells[at].as_py())} under {quoted(names[columns[at]])}"
            error = BadTransactionError("invalid_mark", f"{cell} is neither a yes, a no nor a count")
            faults[int(owners[at])] = error
        is_present = np.array(marks, np.bool_)[found.codes]
        return owners[is_present], pa.array(names).take(columns[is_present]), faults

    def _events(self, part: _Part, orders: Longs) -> Events:
        plan = self.plan
        sieve = Sieve(part["lines"].to_numpy(), self._report)
        sieve.is_kept &= flags(part["are_kept"])
        sieve.leave_out(orders == NO_ORDER, "missing_transaction", f"{labels(plan.keys)} has no value")
        orders = orders - orders[0]
        for condition, column in self._where:
            passes, is_blank = _passes(condition, column, part[column])
            sieve.leave_out(~_by_order(orders, passes, is_blank), *FILTERED)
        owners, values = self._chosen_values(part, sieve)
        quantities = self._quantities(part, plan.quantity, sieve) if plan.quantity else np.ones(len(orders))
        for column in self._statuses:
            # A line that says `refunded` and has a quantity of -1 must still take back its purchase.
            is_cancelled = _is_cancelled(orders, column, part[column]) & (quantities > 0)
            sieve.leave_out(is_cancelled, *cancellation(column.label))
        times = self._times(part, self._time, sieve) if self._time else None
        owners, items = sieve.items(owners, values)
        if plan.quantity and len(refunds := np.flatnonzero(sieve.is_kept & (quantities <= 0))):
            example = quoted(str(part[plan.quantity][refunds[0]]))
            sieve.leave_out(refunds, "quantity_not_positive", f"the quantity is {example}")
            returned = owners[is_returned(orders[owners], items, quantities[owners])]
            sieve.leave_out(returned, "returned", "another line of its order takes it back")
            is_kept = sieve.is_kept[owners]
            owners, items = owners[is_kept], items.take(is_kept)
        events = gathered(orders[owners], items, owners, None if times is None else times[owners])
        rows = events.position

        def of_orders(column: Column) -> Texts:
            return _first_given(orders, ids_in(part[column]), rows)

        return events._replace(
            position=sieve.lines[rows],
            group=_as_one([of_orders(one) for one in self._ids]) if self._ids else None,
            customer=None if self._customer is None else of_orders(self._customer),
        )

    def _chosen_values(self, part: _Part, sieve: Sieve) -> tuple[Longs, pa.Array]:
        """Apply --item-where. On a column whose rows hold several items, it tests each of them."""
        owners, values = np.arange(len(sieve.lines)), part["items"]
        if self.plan.layout != "order-lines":
            owners, values = pc.list_parent_indices(values).to_numpy(), values.flatten()
        for condition, column in self._item_where:
            if self.plan.layout in ("baskets", "one-cell") and column in self.plan.items:
                passes = condition.passes(values)
                owners, values = owners[passes], values.filter(passes)
            else:
                passes, _ = _passes(condition, column, part[column])
                sieve.leave_out(~passes, "filtered", "--item-where leaves it out")
        return owners, values

    def _quantities(self, part: _Part, column: Column, sieve: Sieve) -> Floats:
        found = distinct(blanked(part[column].dictionary_encode(), PLACEHOLDERS))
        numbers, faults = attempt(partial(_line_quantity, decimal_mark(column.counts)), found.values)
        sieve.refuse(found.by_row(faults))
        return np.array([number or 0 for number in numbers], np.float64)[found.codes]

    def _times(self, part: _Part, column: Column, sieve: Sieve) -> Longs:
        form = self._options.dates.time_format
        times, faults = times_in(blanked(part[column], PLACEHOLDERS), form)
        advice = "" if form else "; describe another form with --time-format, as in '%d/%m/%Y'"
        for row, error in faults.items():
            faults[row] = BadTransactionError(error.reason, f"{column.label} holds {error}{advice}")
        sieve.refuse(faults)
        sieve.refuse(in_the_future(times, time.time(), self._options.max_clock_skew, "it"))
        return times


def _commonest_names(codes: list[pa.Array], names: list[pa.Array]) -> dict[str, str]:
    found = ItemNames()
    for some_codes, some_names in zip(codes, names, strict=True):
        found.see(some_codes, some_names)
    return found.commonest()


def _as_one(keys: list[Texts]) -> Texts:
    if len(keys) == 1:
        return keys[0]
    return Texts.of(list(map("\t".join, zip(*(one.to_list() for one in keys), strict=True))))


def _first_given(orders: Longs, cells: Texts, rows: Longs) -> Texts:
    """For each of the rows, the first cell of its order that isn't blank. The orders ascend."""
    given = np.flatnonzero(~cells.is_missing)
    if not len(given):
        return cells.take(rows)
    nearest = given[np.minimum(np.searchsorted(orders[given], orders[rows]), len(given) - 1)]
    return cells.take(np.where(orders[nearest] == orders[rows], nearest, rows))


def _in_one_piece(cells: pa.ChunkedArray) -> pa.Array:
    """A whole file's text may pass the 2 GiB that Arrow's plain text can hold."""
    if cells.nbytes >= 2**31 and cells.type in (pa.string(), pa.list_(pa.string())):
        cells = cells.cast(
            pa.large_string() if cells.type == pa.string() else pa.large_list(pa.large_string())
        )
    return cells.combine_chunks()


def _is_list_of_values(column: pa.Array) -> bool:
    is_list = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
    return is_list and not pa.types.is_nested(column.type.value_type)


def _line_quantity(mark: str, cell: object) -> float:
    number = 1 if cell is None else quantity(str(cell), mark)
    if number is None:
        detail = f"the quantity {quoted(str(cell))} is not a number; --quantity-column none keeps such rows"
        raise BadTransactionError("invalid_quantity", detail)
    return number


def _passes(condition: Condition, column: Column, cells: pa.Array) -> tuple[Flags, Flags]:
    """Which cells pass, and which are blank. A table's numbers may have a decimal comma or a currency."""
    found = distinct(blanked(cells))
    values = found.values
    if condition.comparison is not None:
        decimal = decimal_mark(column.counts)
        values = [None if value is None else quantity(str(value), decimal) for value in values]
    return condition.passes(values)[found.codes], flags(blanked(cells).is_null())


def _is_cancelled(orders: Longs, status: Column, cells: pa.Array) -> Flags:
    is_cancelled = cancelled(status.name, cells)
    if not is_cancelled.any() or mentions(status.name, Word.LINE, Word.ITEM):
        return is_cancelled
    return ~_by_order(orders, ~is_cancelled, flags(blanked(cells).is_null()))


def _by_order(orders: Longs, passes: Flags, is_blank: Flags) -> Flags:
    """Exports give what holds for a whole order on one of its lines, so a blank cell goes with the others."""
    is_told = np.isin(orders, orders[~is_blank], kind="table")
    has_passed = np.isin(orders, orders[passes & ~is_blank], kind="table")
    return np.where(is_blank & is_told, has_passed, passes)

"""Parsed documents to events: each a transaction, as a message is, or each a row of a table."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from pairstream.common.baskets import Texts
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.files.item_names import ItemNames
from pairstream.files.json_text import Numbered, NumberedBatch, batched
from pairstream.files.layouts.baskets import signs_of_records
from pairstream.files.layouts.columns import name_field
from pairstream.files.layouts.header import is_known_header
from pairstream.files.layouts.sample import Sample, key_path
from pairstream.files.report import EMPTY, Report
from pairstream.files.rows import Rows, cell_text, text_column
from pairstream.files.settings import Options
from pairstream.files.sieve import (
    BAD_BYTES,
    Sieve,
    cancellation,
    cancelled,
    holds_bad_bytes,
    is_status,
)
from pairstream.files.table_events import TableReader
from pairstream.files.tables import Table, object_rows, objects_among
from pairstream.guessing.names import ID_ROLES, ITEM_ROLES, Role, role_of
from pairstream.guessing.profile import has_digit, proportion
from pairstream.reading.documents import Documents
from pairstream.reading.envelopes import DELETE, UPDATE
from pairstream.reading.events import CANCELS, Events
from pairstream.reading.id_advice import RepeatedIds
from pairstream.reading.interpreter import Interpreter
from pairstream.reading.list_path import ListPath
from pairstream.reading.misreads import Misreads
from pairstream.reading.outcomes import NO_ITEMS, Skip
from pairstream.reading.selection import Selection
from pairstream.reading.settings import MessageSettings
from pairstream.reading.shapes import describe
from pairstream.reading.times import in_the_future

_BATCH = 1000
_MAX_DEPTH = 5
_DEFAULT_KEY = str(*ListPath(()).spelled_out)


def json_events(documents: Numbered, options: Options, report: Report) -> Iterable[Events]:
    settings = options.file
    documents = _records_inside(documents, options, report)
    reader = _Reader(options, report)
    batches = reader.chosen(documents)
    first = next(batches, None)
    if first is None:
        return ()
    batches = chain([first], batches)
    sample = first.rows
    is_guessed = not options.items.items_path and settings.layout is None
    is_told = settings.transaction_column or settings.item_column or settings.layout not in (None, "json")
    if is_told or (is_guessed and proportion(_is_row, sample) > 0.5):
        batches = reader.inserts(batches)
        names: list[str] = []
        are_lists = all(isinstance(row, list) for row in sample)
        rows = map(_list_rows, batches) if are_lists else object_rows(reader.objects(batches), names, report)
        return TableReader(Table(rows, settings, report, names=names), options, report)
    if settings.quantity_column is not None:
        raise SettingsError(
            "--quantity-column needs order lines, but each document here is a whole transaction"
        )
    if is_guessed and (sign := _sign_of_rows(sample)):
        report.warnings.append(
            f"each list was read as a basket, but {sign}; "
            "for order lines, give the numbers of --transaction-column and --item-column"
        )
    report.facts["Layout"] = "json, a transaction in each document"
    return reader.transactions(batches)


class _Reader:
    """The documents go through the code that reads messages. Their positions are their lines."""

    def __init__(self, options: Options, report: Report) -> None:
        self._options = options
        self._report = report
        self._names = ItemNames()
        self._interpreter = Interpreter(
            options.items.model_copy(
                update={"separator": options.separator, "id_path": options.orders.id_path}
            )
        )
        selection = self._interpreter.selection
        self._where = [one.steps for one in selection.conditions]
        self._tested = self._where + [one.steps for one in selection.item_conditions]

    def chosen(self, documents: Numbered) -> Iterator[Documents]:
        """Apply Debezium's rule, --each and --where."""
        misreads = Misreads(self._interpreter, least=1, noun="document")
        has_met_deletes = False
        is_first = True
        for lines, batch in batched(documents, _BATCH, self._report):
            sieve = self._interpreter.chosen(Documents.of(batch), has_met_deletes)
            has_met_deletes |= bool(sieve.has_met_deletes.any())
            for skip in sieve.skips:
                self._report.skip(int(lines[skip.position]), skip.reason, skip.detail)
            if is_first or misreads.has_suspects:
                misreads.see(sieve.documents)
                is_first = False
            kept = sieve.documents.only(sieve.is_taken)
            if kept.size:
                yield kept._replace(positions=lines[kept.positions])
        if misreads.warning:
            self._report.warnings.append(misreads.warning)

    def inserts(self, batches: Iterator[Documents]) -> Iterator[Documents]:
        """A table's rows don't replace each other, even with --id-path."""
        for batch in batches:
            sieve = Sieve(batch.positions, self._report)
            sieve.leave_out(batch.operations == UPDATE, "debezium_update", "a Debezium update")
            sieve.leave_out(batch.operations == DELETE, "debezium_delete", "a Debezium delete")
            yield batch.only(sieve.is_kept)

    def objects(self, batches: Iterator[Documents]) -> Iterator[NumberedBatch]:
        """Flat objects with the first batch's fields. An envelope's fields are there if a flag names them."""
        names: dict[str, None] = {}
        for batch in batches:
            rows = batch.rows
            if _have_objects(rows):
                rows = [_flattened(row) if isinstance(row, dict) else row for row in rows]
            for steps in (*(tuple(name.split(".")) for name in self._options.columns), *self._tested):
                name, is_tested = ".".join(map(str, steps)), steps in self._where
                for row, value in zip(rows, batch.values(steps), strict=True):
                    if isinstance(row, dict) and (value is not None or is_tested):
                        row.setdefault(name, value)
            objects = objects_among(rows)
            names = names or dict.fromkeys(chain.from_iterable(objects))
            if not names.keys() >= set().union(*objects):
                rows = [self._within(names, *one) for one in zip(batch.positions.tolist(), rows, strict=True)]
            yield batch.positions, rows

    def _within(self, names: dict[str, None], line: int, row: object) -> object:
        if not isinstance(row, dict) or names.keys() >= row.keys():
            return row
        late = f"{quoted(key_path(min(row.keys() - names.keys())))} at {self._report.unit} {line:,}"
        self._report.facts.setdefault("Not read", f"fields that first come late, as {late}")
        return {name: row.get(name) for name in names}

    def transactions(self, batches: Iterator[Documents]) -> Iterator[Events]:
        options = self._options
        rest = options.items.model_dump(include={"items_path", "item_where", "max_transaction_size"})
        settings = MessageSettings.parse(
            **rest,
            separator=options.separator,
            time_path=options.dates.time_column,
            id_path=options.orders.id_path,
            customer_path=options.orders.customer_column,
        )
        self._report.id_columns = [quoted(settings.id_path)] if settings.id_path else []
        interpreter = Interpreter(settings, options.dates.time_format)
        repeats = RepeatedIds(())
        for number, batch in enumerate(batches):
            sieve = Sieve(batch.positions, self._report)
            events, skips, _ = interpreter.events(batch._replace(positions=np.arange(batch.size)), {})
            self._see_names(batch)
            if number == 0 and not settings.id_path:
                for row, size in zip(batch.rows, events.items.lengths.tolist(), strict=True):
                    repeats.see(row, size)
            fields = dict.fromkeys(chain(*(row for row in batch.rows if isinstance(row, dict))))
            for name in (name for name in fields if is_status(name) and (name,) not in self._tested):
                is_cancelled = cancelled(name, batch.values((name,)))
                if events.id is None:
                    sieve.leave_out(is_cancelled, *cancellation(quoted(name)))
                else:
                    # It must still replace the order's earlier versions.
                    events.kind[is_cancelled] |= CANCELS
                    events.items.basket_stop[is_cancelled] = events.items.basket_start[is_cancelled]
            sieve.refuse({skip.position: self._explained(skip, batch) for skip in skips})
            if events.time is not None:
                sieve.refuse(in_the_future(events.time, time.time(), options.max_clock_skew, "it"))
            damaged = np.flatnonzero(holds_bad_bytes(Texts(*events.items[:3])))
            bounds = (np.searchsorted(damaged, one) for one in events.items[3:])
            sieve.leave_out(np.less(*bounds), *BAD_BYTES)
            yield events._replace(position=batch.positions).take(sieve.is_kept)
        if warning := repeats.warning("document", "keep only the last one for each {path} (mine --id-path)"):
            self._report.warnings.append(warning)
        self._report.warnings += filter(None, [interpreter.selection.warning])

    def _see_names(self, batch: Documents) -> None:
        """Where the items are codes in objects, as in `items[].sku`, a field beside them may name them."""
        *steps, key = self._interpreter.selection.items_paths[0].spelled_out
        if not steps or not isinstance(key, str) or role_of(key) not in (Role.ITEM_CODE, Role.ROW_ID):
            return
        found, _ = ListPath(tuple(steps)).find(batch.starts(tuple(steps)))
        lines = [line for line in found.values if isinstance(line, dict)]
        if lines and (field := name_field(lines[0])):
            lines = [one for one in lines if type(one.get(key)) in (str, int) and type(one.get(field)) is str]
            self._report.item_names = self._names.commonest
            self._names.see(*(text_column([one[at] for one in lines]) for at in (key, field)))

    def _explained(self, skip: Skip, batch: Documents) -> BadTransactionError:
        """Say in a file's terms what is wrong with a message."""
        if (skip.reason, skip.detail) == NO_ITEMS:
            return BadTransactionError(*EMPTY)
        detail = skip.detail.replace("--time-path", "--time-column")
        if skip.reason == "invalid_item" and skip.reason not in self._report.skipped:
            selection = self._interpreter.selection
            found, _ = selection.values(selection.items_paths[0], batch.take(np.array([skip.position])))
            if objects := [value for value in found.values if isinstance(value, dict)]:
                detail = f"an item {describe(objects[0])}; choose one with --items-path, as in items[].sku"
        return BadTransactionError(skip.reason, detail)


def _list_rows(batch: Documents) -> Rows:
    rows = [list(map(cell_text, row)) if isinstance(row, list) else [] for row in batch.rows]
    return Rows.of_lists(batch.positions, rows, 0)


def _flattened(document: object, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Give nested fields the names `order.id` and `product.sku`."""
    fields: dict[str, object] = {}
    for key, value in document.items() if isinstance(document, dict) else ():
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            fields |= _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            fields[prefix + key] = value
    return fields


def _have_objects(documents: list[object]) -> bool:
    return dict in map(type, chain.from_iterable(map(dict.values, objects_among(documents))))


def _is_nested(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(element, list | dict) for element in value)


def _is_row(document: object) -> bool:
    """A flat object with a field such as `sku` is a row. A nested one needs --items-path, and is told so."""
    fields = _flattened(document)
    has_item = any(role_of(name) in (*ITEM_ROLES, Role.BASKET) for name in fields if fields[name] is not None)
    return (
        has_item
        and not isinstance(fields.get(_DEFAULT_KEY), list)
        and not any(map(_is_nested, fields.values()))
    )


def _sign_of_rows(documents: list[object]) -> str | None:
    """Lists that are all equally long may be a table's rows, such as `[7, "milk", 2]`."""
    lists = [list(map(cell_text, one)) for one in documents if isinstance(one, list)]
    if len(lists) < 3 or len(set(map(len, lists))) > 1:
        return None
    sample = Sample([], lists)
    return next(signs_of_records(sample, sample.used, has_key=False), None) if sample.used[1:] else None


def _records_inside(documents: Numbered, options: Options, report: Report) -> Numbered:
    """A file may be one object around its records."""
    head = list(islice(documents, 2))
    whole = Documents.of([document for _, document in head])
    if len(head) != 1 or len(whole.layers) > 1 or options.items.each is not None:
        return chain(head, documents)
    keyed = None if options.items.items_path else _keyed_records(whole.rows[0])
    found = keyed or _listed_records(whole, options, report)
    if found is None:
        return iter(head)
    report.unit = "record"
    report.facts["Records"], records = found
    return enumerate(records, 1)


def _keyed_records(document: object) -> tuple[str, Iterable[object]] | None:
    """Columns under their names, as pandas writes by default, or baskets under their ids."""
    if not isinstance(document, dict) or len(document) < 2:
        return None
    names = list(document)
    values = list(document.values())
    if all(isinstance(value, dict) and list(value) == list(values[0]) for value in values):
        lists = [list(value.values()) for value in values if all(map(str.isdecimal, value))]
    else:
        lists = [value for value in values if isinstance(value, list) and not _is_nested(value)]
    is_table = len(lists) == len(names) and len(set(map(len, lists))) == 1
    if is_table and is_known_header(names) and any(role_of(name) in ID_ROLES for name in names):
        return "a column under each key", (
            dict(zip(names, row, strict=True)) for row in zip(*lists, strict=True)
        )
    if lists == values and all(map(has_digit, names)) and not (is_table and len(lists[0]) > len(names)):
        return "a basket under each key", lists
    return None


def _listed_records(
    whole: Documents, options: Options, report: Report
) -> tuple[str, Iterable[object]] | None:
    """The elements of the only list of objects or lists, as in `{"orders": [...]}`."""
    fields = _flattened(whole.rows[0])
    keys = [key for key, value in fields.items() if _is_nested(value)]
    if len(keys) != 1:
        return None
    selection = Selection(options.items)
    found, faults = selection.values(selection.items_paths[0], whole)
    if not faults and not _is_nested(found.values):
        report.warnings.append(
            f"the whole file is one transaction; if each element of {quoted(keys[0])} is one, "
            "start --items-path inside the element"
        )
        return None
    records = fields[keys[0]]
    # pandas and SQL services name the `columns` once, beside rows that are lists.
    names = fields.get("columns")
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in records):
        records = (dict(zip(map(str, names), row, strict=True)) for row in records)
    return f"the elements of {quoted(keys[0])}", records

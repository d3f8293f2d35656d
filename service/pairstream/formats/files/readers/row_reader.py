"""One row of a table, by its plan: the transaction's id and the values that stand for items."""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.values import (
    MAYBE_MISSING,
    MISSING,
    is_integer,
    is_positive,
    is_summary,
    proportion,
    unguarded,
)
from pairstream.formats.files.layouts.plan import Plan
from pairstream.formats.files.report import Report, listed_texts

_NO_ID = (MISSING | MAYBE_MISSING | {""}) - {"0", "0.0"}
_is_positive = lru_cache(maxsize=1024)(is_positive)


class RowReader:
    def __init__(self, sample: Sample, plan: Plan, report: Report) -> None:
        self._plan = plan
        self._report = report
        self._sample = sample
        self._width = len(sample.names) or sample.width
        self._needed = max([*plan.keys, plan.quantity or 0]) + 1
        items = [] if plan.marked else sample.values(plan.item_columns)
        self._missing = MISSING | (_padding(sample, plan.item_columns) if plan.layout == "baskets" else set())
        self._missing_seen: list[str] = []
        items = [item for item in items if item not in self._missing]
        self._drops_decimals = all(map(is_integer, items)) and any(item.endswith(".0") for item in items)
        if self._drops_decimals:
            report.facts["Numbers"] = "items such as 12.0 are read as 12"
        self._fills_down = _ids_head_their_rows(sample, plan.keys)
        if self._fills_down:
            report.facts["Blank ids"] = "a row without one belongs to the transaction above it"
        self._last_key = ""
        columns = plan.item_columns
        is_span = columns == list(range(columns[0], columns[-1] + 1))
        self._span = slice(columns[0], None if plan.is_open_ended else columns[-1] + 1) if is_span else None

    def read(self, cells: list[str]) -> tuple[str, Sequence[object]]:
        """Raise BadTransactionError for a row that is to be left out."""
        plan = self._plan
        if is_summary(cells):
            raise BadTransactionError("total", "it sums up other rows")
        if len(cells) > self._width and not plan.is_open_ended and any(map(str.strip, cells[self._width :])):
            detail = (
                f"it has {len(cells)} cells for {self._width} columns; quote cells that hold the delimiter"
            )
            raise BadTransactionError("too_many_cells", detail)
        if len(cells) < self._needed:
            cells = cells + [""] * (self._needed - len(cells))
        key = self._key(cells) if plan.keys else ""
        if plan.quantity is not None:
            quantity = unguarded(cells[plan.quantity])
            if quantity not in _NO_ID and not _is_positive(quantity):
                raise BadTransactionError("quantity_not_positive", f"the quantity is {quoted(quantity)}")
        return key, plan.marked(cells) if plan.marked else self._items(cells)

    def _key(self, cells: list[str]) -> str:
        parts = [unguarded(cells[column]) for column in self._plan.keys]
        if _NO_ID.isdisjoint(parts):
            key = "\0".join(parts)
            if key.endswith(".0") and is_integer(key):  # pandas writes 7.0 wherever one id is missing.
                key = key[:-2]
            self._last_key = key if key.isascii() else unicodedata.normalize("NFKC", key)
        elif not (self._fills_down and parts == [""]):
            detail = f"{self._sample.labels(self._plan.keys)} has no value"
            raise BadTransactionError("missing_transaction", detail)
        return self._last_key

    def _items(self, cells: list[str]) -> Sequence[object]:
        plan = self._plan
        if self._span:
            chosen = cells[self._span]
        else:
            chosen = [cells[column] for column in plan.item_columns if column < len(cells)]
            chosen += cells[plan.item_columns[-1] + 1 :] if plan.is_open_ended else []
        items = list(map(unguarded if '="' in "".join(chosen) else str.strip, filter(None, chosen)))
        if not self._missing.isdisjoint(items):
            self._note_missing(items)
            items = [item for item in items if item not in self._missing]
        if self._drops_decimals:
            items = [item[:-2] if item.endswith(".0") and is_integer(item) else item for item in items]
        return [value for item in items for value in plan.split(item)] if plan.split else items

    def _note_missing(self, items: list[str]) -> None:
        if unseen := sorted(self._missing.intersection(items).difference(self._missing_seen)):
            self._missing_seen += unseen
            self._report.facts["Read as blank"] = listed_texts(self._missing_seen)


def _padding(sample: Sample, columns: list[int]) -> set[str]:
    """`NA` or `0` is padding if rows are all as wide, nothing follows it, and it comes in runs."""
    rows = [row[columns[0] : columns[-1] + 1] for row in sample.rows]
    if len(set(map(len, rows))) > 1:
        return set()
    found = set()
    for marker in MAYBE_MISSING.intersection(row[-1] for row in rows if row):
        tails = [row[row.index(marker) :] for row in rows if marker in row]
        is_repeated = marker in ("NA", "nan") or any(len(tail) > 1 for tail in tails)
        if is_repeated and all(set(tail) == {marker} for tail in tails):
            found.add(marker)
    return found


def _ids_head_their_rows(sample: Sample, keys: list[int]) -> bool:
    """Merged cells and pivot tables give the id on a transaction's first row only."""
    if len(keys) != 1:
        return False
    ids = sample.column(keys[0])
    return bool(ids[0]) and not sample.repeats(keys[0]) and proportion(lambda cell: not cell, ids) >= 0.2

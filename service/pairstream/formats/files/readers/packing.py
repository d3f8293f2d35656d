"""Rows of values into `Baskets`: one transaction a row, or rows gathered by their transaction's id."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pairstream.common.baskets import Baskets
from pairstream.common.items import item_name, item_names
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.paths import describe
from pairstream.formats.files.cells.times import UNDATED, RowTimes
from pairstream.formats.files.readers.spellings import Spellings
from pairstream.formats.files.report import Report

CHUNK_TRANSACTIONS = 4096
_CHUNK_ITEMS = 1 << 17
_CACHED_NAMES = 1 << 16
_CACHED_NAME_LENGTH = 100


class _Names(dict[Any, str | None]):
    """Only text and null are remembered: as keys, True and 1 would be the same."""

    def __init__(self, report: Report) -> None:
        self._spellings = Spellings(report)

    def __missing__(self, value: object) -> str | None:
        name = item_name(value)
        if name:
            self._spellings.see(name)
        if isinstance(value, str) and len(value) <= _CACHED_NAME_LENGTH:
            if len(self) >= _CACHED_NAMES:
                self.clear()
            self[value] = name
        return name


def _objects_error(values: Sequence[object]) -> BadTransactionError:
    fields = describe(next(value for value in values if isinstance(value, dict)))
    detail = f"an item is an object that {fields}; choose one with --items-path, as in items[].sku"
    return BadTransactionError("invalid_item", detail)


class Packer:
    def __init__(self, report: Report, max_size: int, times: RowTimes | None = None) -> None:
        self._times = times
        self.report = report
        self.max_size = max_size
        self._cache = _Names(report)

    def each_row(self, rows: Iterable[tuple[int, Sequence[object]]]) -> Iterator[Baskets]:
        chunk: list[list[str]] = []
        items = 0
        times = self._times
        for line, values in rows:
            if (names := self._names(line, values)) and (times is None or times.keep(line, self.report)):
                chunk.append(names)
                items += len(names)
                if len(chunk) == CHUNK_TRANSACTIONS or items >= _CHUNK_ITEMS:
                    yield Baskets.from_lists(chunk)
                    chunk = []
                    items = 0
        if chunk:
            yield Baskets.from_lists(chunk)

    def grouped(self, rows: Iterable[tuple[int, str, Sequence[object]]]) -> Iterator[Baskets]:
        """Transactions come in order of their first row. Until the end, a row is held as two integers."""
        return self.each_row(self._gather(rows))

    def _gather(self, rows: Iterable[tuple[int, str, Sequence[object]]]) -> Iterator[tuple[int, list[str]]]:
        transaction_ids: dict[str, int] = {}
        item_ids: dict[str, int] = {}
        row_transactions = array("I")
        row_items = array("I")
        first_lines = array("q")
        times = self._times
        latest: dict[int, int] = {}
        for line, key, values in rows:
            for name in self._names(line, values):
                transaction = transaction_ids.setdefault(key, len(transaction_ids))
                if transaction == len(first_lines):
                    first_lines.append(line)
                row_transactions.append(transaction)
                row_items.append(item_ids.setdefault(name, len(item_ids)))
                if times is not None:
                    latest[transaction] = max(latest.get(transaction, UNDATED), times.current)
        names = list(item_ids)
        del transaction_ids, item_ids
        transactions = np.frombuffer(row_transactions, np.uint32)
        bounds = np.concatenate(([0], np.cumsum(np.bincount(transactions))))
        items = np.frombuffer(row_items, np.uint32)[np.argsort(transactions, kind="stable")]
        for transaction, (start, stop) in enumerate(pairwise(bounds)):
            if times is not None:
                times.current = latest[transaction]
            yield first_lines[transaction], [names[item] for item in items[start:stop].tolist()]

    def _names(self, line: int, values: Sequence[object]) -> list[str]:
        try:
            try:
                names = list(dict.fromkeys(filter(None, map(self._cache.__getitem__, values))))
            except TypeError:  # A nested value can't be looked up.
                if any(isinstance(value, dict) for value in values):
                    raise _objects_error(values) from None
                names = item_names(values)
            if len(names) > self.max_size:
                names = item_names(names, self.max_size)
        except BadTransactionError as error:
            self.report.skip_bad(line, error)
            return []
        if not names:
            self.report.skip_empty(line)
        return names

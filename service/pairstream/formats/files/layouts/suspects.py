"""Warnings about a table that was read, but perhaps not as its owner meant."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.files.cells.column_names import ITEM_ROLES
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.values import MISSING
from pairstream.formats.files.layouts.plan import Plan
from pairstream.formats.files.layouts.reused_ids import watch_for_reuse
from pairstream.formats.files.report import counted

_WITH_COUNT = r"(?:\d+ ?[x×] [^,;|\n]+|[^,;|\n]+(?: [x×] ?\d+|[:*=] ?\d{1,3}|\(x?\d{1,3}\)))"
_TWO_WITH_COUNTS = rf"(?s){_WITH_COUNT}(?:[,;|\n].*)?[,;|\n] ?{_WITH_COUNT}(?:[,;|\n].*)?"
_SUSPECT_CELLS = {
    re.compile(r"\d[.,]\d+E\+\d\d"): "looks like a code that a spreadsheet has rounded, so different ones "
    "may have merged; export that column as text",
    re.compile(_TWO_WITH_COUNTS): "seems to hold quantities, which are read as part of the names; "
    "export one row per order line instead",
    re.compile(r"(?:sub-? ?|grand |order )total:?", re.IGNORECASE): "looks like a sum, but was read as data; "
    "remove such rows",
}
_BLANK = MISSING | {""}


class Watcher(Protocol):
    """Sees every row, for what may begin only after the sample."""

    def see(self, key: str, cells: list[str]) -> None: ...

    def warnings(self) -> Iterator[str]: ...


def suspect_cells(sample: Sample, plan: Plan) -> Iterator[str]:
    if plan.may_have_header:
        yield "the first row was read as a transaction; if it numbers the columns, set --header"
    for column in (*plan.keys, plan.item_columns[0]):
        cells = sample.values([column])
        texts = {cell: cell if column in plan.keys else _as_read(cell, plan) for cell in cells}
        for pattern, trouble in _SUSPECT_CELLS.items():
            if found := next((cell for cell, text in texts.items() if pattern.fullmatch(text)), None):
                yield f"{quoted(found)} in {sample.label(column)} {trouble}"


def _as_read(cell: str, plan: Plan) -> str:
    """Leave out a list's own syntax, in which `np.int64(7)` would look like seven of something."""
    if plan.split:
        with suppress(BadTransactionError):
            return ",".join(item.strip() for item in plan.split(cell) if isinstance(item, str))
    return cell


def watchers(sample: Sample, plan: Plan) -> list[Watcher]:
    found: list[Watcher] = []
    if reuse := watch_for_reuse(sample, plan):
        found.append(reuse)
    if plan.layout == "order-lines":
        taken = (*plan.keys, *plan.item_columns)
        others = [column for role in ITEM_ROLES for column in sample.with_role(role) if column not in taken]
        if others:
            found.append(BlankItems(sample, plan.item_columns[0], others))
    return found


class BlankItems:
    """Shops leave the code blank for gift cards and the like, which then have only a name."""

    def __init__(self, sample: Sample, item: int, others: list[int]) -> None:
        self._sample = sample
        self._item = item
        self._counts = dict.fromkeys(others, 0)
        self._examples: dict[int, str] = {}

    def see(self, key: str, cells: list[str]) -> None:
        if self._item < len(cells) and cells[self._item].strip() not in _BLANK:
            return
        for column in self._counts:
            if column < len(cells) and cells[column].strip() not in _BLANK:
                self._counts[column] += 1
                self._examples.setdefault(column, cells[column].strip())

    def warnings(self) -> Iterator[str]:
        column = max(self._counts, key=self._counts.__getitem__)
        if self._counts[column]:
            rows = counted(self._counts[column], "row")
            yield (
                f"left out {rows} with no {self._sample.label(self._item)} but a "
                f"{self._sample.label(column)}, such as {quoted(self._examples[column])}; to count by that "
                f"column, set --item-column {column + 1}"
            )

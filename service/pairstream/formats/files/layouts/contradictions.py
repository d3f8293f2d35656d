"""Where a column's values speak against what its name suggests."""

import re
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

from pairstream.formats.files.cells.column_names import ITEM_ROLES, Role
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import (
    MAYBE_MISSING,
    MISSING,
    has_digit,
    is_moment,
    is_number,
    proportion,
    whole_numbers,
)

_YES_OR_NO = {"yes", "no", "y", "n", "true", "false"}
_NOT_NAMES: dict[str, Callable[[str], object]] = {
    # Three digits after the mark may be thousands: order 1,001.
    "holds amounts": re.compile(r"-?[$€£]?\d+[.,](?:\d\d|[1-9])|[$€£] ?\d+").fullmatch,
    # A moment can identify a sale, but a day can't.
    "holds dates": lambda cell: is_moment(cell) and ":" not in cell,
    "holds only yes or no": lambda cell: cell.lower() in _YES_OR_NO,
}
_NOBODY = MISSING | MAYBE_MISSING | {""}
_FEWEST_KEYS = 4
_MOST = 0.9


def not_names(sample: Sample, column: int) -> str | None:
    """Say why a column's cells name neither transactions nor items."""
    cells = sample.values([column])
    return next((reason for reason, test in _NOT_NAMES.items() if proportion(test, cells) >= _MOST), None)


def shared_between(sample: Sample, key: int) -> int | None:
    """Find the column of customers that shows each of the key's values to be used by several of them."""
    return next((at for at in sample.with_role(Role.PERSON) if _varies_within(sample, at, [key]) > 0.5), None)


def counts_from_one(sample: Sample, column: int) -> bool:
    numbers = whole_numbers([cell.removesuffix(".0") for cell in sample.values([column])])
    return min(numbers, default=2) <= 1


def is_row_key(sample: Sample, column: int) -> bool:
    """Products come back, while a table's own key never does. In a few rows, only its order gives it away."""
    cells = sample.values([column])
    if len(cells) >= ENOUGH_ROWS and not sample.repeats(column):
        return True
    steps = list(pairwise(whole_numbers(cells)))
    rises = proportion(lambda step: step[0] < step[1], steps)
    falls = proportion(lambda step: step[0] > step[1], steps)
    return len(cells) >= _FEWEST_KEYS and max(rises, falls) >= 0.95 and len(set(cells)) >= 0.95 * len(cells)


def not_items(sample: Sample, column: int) -> str | None:
    """Say why a column that is named like the item may not be."""
    return not_names(sample, column) or ("differs in every row" if is_row_key(sample, column) else None)


def likelier_items(sample: Sample, item: int, keys: list[int]) -> list[int]:
    """Find columns that behave like items: their texts recur, and change within a transaction."""
    return [
        column
        for column in sample.used
        if column not in (item, *keys)
        and sample.role(column) in (None, *ITEM_ROLES)
        and sample.repeats(column)
        and not not_names(sample, column)
        and proportion(lambda cell: is_number(cell) or is_moment(cell), sample.values([column])) < 0.5
        and _varies_within(sample, column, keys) > 0.5
    ]


def holds_no_numbers(sample: Sample, column: int) -> bool:
    """`Units` may be kg and box."""
    return not any(map(has_digit, sample.values([column])))


def _varies_within(sample: Sample, column: int, keys: list[int]) -> float:
    """Of the transactions with several rows, return the proportion whose rows differ in this column."""
    groups = defaultdict(list)
    for cell, *key in zip(sample.column(column), *map(sample.column, keys), strict=True):
        if cell not in _NOBODY and _NOBODY.isdisjoint(set(key) - {"0"}):
            groups[tuple(key)].append(cell)
    return proportion(lambda cells: len(set(cells)) > 1, [one for one in groups.values() if len(one) > 1])

"""Tables with a column per item, whose cells say whether, or how many times, the basket holds it."""

import re
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.files.cells.column_names import ID_ROLES, numbered_items, plain
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import MISSING, is_number, is_positive, proportion

_PRESENT = {"1", "1.0", "true", "t", "yes", "y", "x", "✓", "✔", "wahr", "vrai", "verdadero", "ja", "oui"}
_ABSENT = {"", "0", "0.0", "false", "f", "no", "n", "?", "-", "falsch", "faux", "falso", "nein", "non", "na"}
_ABSENT |= {marker.lower() for marker in MISSING} | {"n/a"}
_MARGIN = re.compile(r"(?:grand|row)?total|sum|all")
_FORMULA_ERRORS = {"#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#ERROR!"}
_ROWS_CHECKED = 200


@lru_cache(maxsize=1024)
def _flag(cell: str) -> bool | None:
    text = cell.strip().lower()
    if text in _PRESENT or text in _ABSENT:
        return text in _PRESENT
    return is_positive(text) if is_number(text) else None


def _is_mark(cell: str) -> bool:
    return cell.lower() in _PRESENT or cell.lower() in _ABSENT


def is_margin(sample: Sample, column: int) -> bool:
    """A pivot table adds a column that sums up the others."""
    return _MARGIN.fullmatch(plain(sample.name(column))) is not None


def flag_columns(sample: Sample) -> list[int]:
    """Find the columns that hold marks, or counts that are often zero. A price or an age is never zero."""
    found = []
    for column in range(sample.width):
        if sample.names and (not sample.name(column) or is_margin(sample, column)):
            continue
        cells = Counter(cell for cell in sample.column(column) if cell not in _FORMULA_ERRORS)
        if not cells:
            continue
        unknown = sum(count for cell, count in cells.items() if _flag(cell) is None)
        marks = sum(count for cell, count in cells.items() if _is_mark(cell))
        absent = sum(count for cell, count in cells.items() if _flag(cell) is False)
        is_label = sample.role(column) in ID_ROLES
        if is_label and (marks < cells.total() or (column == 0 and not sample.repeats(0))):
            continue
        is_count = absent >= cells.total() / 10 and (
            column > 0 or len(cells) < cells.total() or len(cells) < 3
        )
        # In a short file, a single slip is more than a twentieth.
        has_one_slip = unknown == 1 and marks == cells.total() - 1 and marks - cells[""] >= 3
        if has_one_slip or (unknown <= cells.total() / 20 and (marks >= 0.95 * cells.total() or is_count)):
            found.append(column)
    return found


def ticked_columns(sample: Sample, among: list[int]) -> list[int]:
    """Find flag columns that mark something, unlike the nearly blank last columns of padded baskets."""
    return [
        column
        for column in flag_columns(sample)
        if column in among
        and any(map(_flag, cells := sample.values([column])))
        and proportion(lambda cell: _flag(cell) is None, cells) <= 0.05
    ]


def is_one_hot(sample: Sample, columns: list[int]) -> bool:
    """Padded baskets of numbers have blanks too, but never a blank before a value."""
    if (
        len(columns) < 2
        or len(columns) < sample.width / 2
        or max(map(len, sample.rows)) > len(sample.names or sample.rows[0])
    ):
        return False
    rows = [[row[column] for column in columns if column < len(row)] for row in sample.rows[:_ROWS_CHECKED]]
    cells = [cell for row in rows for cell in row if _flag(cell) is not None]
    if not any(map(_flag, cells)):
        return False
    marks = {cell.lower() for cell in cells if cell.lower() in _PRESENT} - {"1.0"}
    if proportion(_is_mark, cells) >= 0.95:
        return len(marks) <= 1 or len(rows) >= ENOUGH_ROWS
    has_gaps = any(_flag(a) is False and _flag(b) for row in rows for a, b in pairwise(row))
    is_sparse = proportion(lambda cell: _flag(cell) is False, cells) >= 0.25
    return has_gaps and is_sparse and not numbered_items(sample.names)


def is_one_hot_header(names: list[str], below: list[list[str]]) -> bool:
    filled = [name for name in names if name]
    if (
        len(filled) < 2
        or not below
        or proportion(_is_mark, filled) > 0.7
        or len(set(filled)) < 0.9 * len(filled)
    ):
        return False
    if proportion(is_number, filled) > 0.5 and (len(filled) < 3 or len(below) < 2):
        return False
    if (
        proportion(
            lambda cell: _flag(cell) is not None, (cell for row in below[:ENOUGH_ROWS] for cell in row)
        )
        < 0.4
    ):
        return False
    # R leaves out the name of its column of row names.
    shift = [""] * all(len(row) == len(names) + 1 for row in below)
    sample = Sample(shift + names, below[:_ROWS_CHECKED])
    return is_one_hot(sample, flag_columns(sample))


def present_items(names: dict[int, str]) -> Callable[[list[str]], list[str]]:
    """Build the function that turns a row into the names of the items that it marks."""
    commonly_absent = frozenset({"0", "", "0.0", "False", "FALSE", "false", "?"})

    def items(cells: list[str]) -> list[str]:
        marked = [
            column for column, cell in enumerate(cells) if cell not in commonly_absent and column in names
        ]
        flags = [_flag(cells[column]) for column in marked]
        if None in flags:
            column = marked[flags.index(None)]
            detail = (
                f"{quoted(cells[column])} under {quoted(names[column])} is neither a yes, a no nor a count"
            )
            raise BadTransactionError("invalid_mark", detail)
        return [names[column] for column, flag in zip(marked, flags, strict=True) if flag]

    return items

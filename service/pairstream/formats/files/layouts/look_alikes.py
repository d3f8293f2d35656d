"""Tables that could pass for a basket a row, where that would count ids, dates or prices as items."""

from collections.abc import Callable
from itertools import groupby, pairwise

from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.column_names import are_placeholders, numbered_columns
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import (
    counts_up,
    has_digit,
    is_fraction,
    is_moment,
    is_number,
    proportion,
    whole_numbers,
)
from pairstream.formats.files.layouts.one_hot import ticked_columns
from pairstream.formats.files.layouts.unnamed_columns import PADDING, counts_items, gathers, is_set_apart

_NO_ITEMS: dict[str, Callable[[str], object]] = {"dates or times": is_moment, "decimals": is_fraction}
_MAX_RECORD_COLUMNS = 6
_STRAY_PROPORTION = 0.01


def refuse_records(sample: Sample, columns: list[int], has_key: bool, has_id: bool) -> None:
    """Offer only flags that lead somewhere. With `has_id`, an id is already set aside."""
    sign = sign_of_records(sample, columns, has_key)
    if sign is None:
        return
    fixes = []
    marked = ticked_columns(sample, columns)
    if sample.names and len(marked) > 1:
        fixes.append(
            f"if {sample.labels(marked)} are items, marked or counted in each row, use --layout one-hot"
        )
    fixes.append(
        "for order lines, name " + ("" if has_key else "--transaction-column and ") + "--item-column"
    )
    after_id = columns if has_id else columns[1:]
    if not has_key and (len(after_id) < 2 or not sign_of_records(sample, after_id, has_key=True)):
        fixes.append("for baskets with a leading id, only --transaction-column")
    fixes.append("if every cell is an item, use --layout baskets")
    advice = "; ".join([*fixes, sample.overview()])
    raise PairstreamError(f"the rows may not be baskets: {sign}. " + advice[0].upper() + advice[1:])


def sign_of_records(sample: Sample, columns: list[int], has_key: bool) -> str | None:
    """Say what speaks against every cell being an item."""
    first, rest = columns[0], columns[1:]
    has_words = len(rest) > 1 and proportion(has_digit, sample.values(rest)) < 0.5
    if not has_key and has_words and is_set_apart(sample, first, rest):
        return f"{sample.label(first)} looks like an id"
    filled = [column for column in columns if sample.is_full([column])]
    if len(sample.rows) > 1 and (sign := _odd_cells(sample, columns, filled)):
        return sign
    has_own_names = any(sample.names) and not (
        are_placeholders(sample.names) or numbered_columns(sample.names)
    )
    if has_own_names and len(ticked_columns(sample, columns)) > 1:
        return "the header names columns of marks or counts"
    if has_own_names and len(filled) >= 0.75 * len(columns):
        if not _overlaps(sample, first, rest):
            return "the header names columns that hold different things"
        if proportion(is_number, sample.values(columns)) >= 0.9:
            return "the header names columns of numbers (for counts of each item, use --layout one-hot)"
    if has_key or len(set(map(tuple, sample.rows))) < ENOUGH_ROWS:
        return None
    if not sample.repeats(first) and _is_own_vocabulary(sample, first, rest):
        return f"{sample.label(first)} never repeats, like an id"
    # One overlong line, such as a matrix's sizes, doesn't make the other rows baskets.
    rest = [column for column in rest if proportion(bool, sample.column(column)) > _STRAY_PROPORTION] or rest
    columns = [first, *rest]
    if len(columns) <= _MAX_RECORD_COLUMNS and sample.is_full(columns) and gathers(sample, first, rest):
        is_own_column = len(rest) == 1 and not _overlaps(sample, first, rest)
        if (
            is_own_column
            or _has_quantity(sample, first, rest)
            or (len(rest) <= 3 and _has_runs(sample, first))
        ):
            return f"{sample.label(first)} repeats like an order's id"
    return None


def warning_about_first(sample: Sample, columns: list[int]) -> str | None:
    """Too little speaks against the first column to stop, but the user should know."""
    first, rest = columns[0], columns[1:]
    cells = sample.column(first)
    if len(cells) < 3:
        return None
    read = f"{sample.label(first)} was read as items"
    if counts_items(sample, first):
        return f"{read}, but equals the number of items after it; if it is a count, remove it"
    is_table = sample.is_full(columns) and gathers(sample, first, rest)
    is_own_column = not _overlaps(sample, first, rest)
    if (
        counts_up(cells)
        or (len(cells) >= ENOUGH_ROWS and _is_rising(cells))
        or (len(cells) >= ENOUGH_ROWS and is_own_column and is_set_apart(sample, first, rest))
        or (is_table and len(rest) == 1 and (all(map(has_digit, cells)) or is_own_column))
        or (is_table and len(rest) <= 3 and len(whole_numbers(cells)) > 5 and _has_runs(sample, first))
    ):
        return f"{read}; if it is an id, set --transaction-column {first + 1}"
    return None


def _odd_cells(sample: Sample, columns: list[int], filled: list[int]) -> str | None:
    """Find a column, or the rows' ends, where the cells are of another kind than elsewhere."""
    cells = sample.values(columns)
    places = {sample.label(column): sample.values([column]) for column in filled}
    places["the last cell of each row"] = [row[-1] for row in sample.rows]
    for place, values in places.items():
        for kind, test in _NO_ITEMS.items():
            if proportion(test, values) >= 0.9:
                elsewhere = sum(map(bool, map(test, cells))) - len(values)
                if elsewhere < 0.6 * (len(cells) - len(values)):
                    return f"{place} holds {kind}"
    numeric = {
        column: proportion(is_number, sample.values([column]))
        for column in filled
        if proportion(PADDING.__contains__, sample.column(column)) < 0.5
    }
    if numeric and min(numeric.values()) < 0.1:
        return next((f"{sample.label(at)} holds numbers" for at in numeric if numeric[at] >= 0.9), None)
    return None


def _overlaps(sample: Sample, column: int, rest: list[int]) -> bool:
    """Baskets draw all their columns from one stock of items."""
    return proportion(set(sample.values(rest)).__contains__, set(sample.values([column]))) > 0.05


def _is_rising(cells: list[str]) -> bool:
    return proportion(lambda pair: pair[0] < pair[1], pairwise(whole_numbers(cells))) == 1


def _is_own_vocabulary(sample: Sample, column: int, rest: list[int]) -> bool:
    items = sample.values(rest)
    is_apart = _is_rising(sample.column(column)) or not _overlaps(sample, column, rest)
    return len(set(items)) < len(items) / 2 and is_apart


def _has_quantity(sample: Sample, key: int, rest: list[int]) -> bool:
    """A column of a few small numbers, beside many ids. Dense FIMI sets keep each row in order."""
    if all(map(_is_rising, sample.rows)):
        return False
    ids = set(sample.column(key))
    columns = (set(whole_numbers(sample.column(column))) for column in rest[1:])
    return any(1 in numbers and 4 * len(numbers) <= len(ids) for numbers in columns)


def _has_runs(sample: Sample, column: int) -> bool:
    cells = sample.column(column)
    return sum(1 for _ in groupby(cells)) <= 1.05 * len(set(cells))

"""What the cells alone say about columns: which hold ids, counts or whole baskets."""

import re
from collections import defaultdict

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.column_names import ID_ROLES
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import (
    MAYBE_MISSING,
    MISSING,
    counts_up,
    has_digit,
    is_moment,
    proportion,
)
from pairstream.formats.files.layouts import named_columns
from pairstream.formats.files.layouts.basket_cell import find_splitter

ID = "an id"

PADDING = MISSING | MAYBE_MISSING - {"0"}
# Numbers among numbers need this many rows before they pass for a count or a row number.
_ENOUGH_NUMBERS = 8
_ID_AND_MORE = re.compile(r"[^\s:,;|]+([:,;|\t]) *(.+)")


def leading_columns(sample: Sample, columns: list[int], has_key: bool) -> dict[int, str]:
    """Find the columns before the items, and say what each holds."""
    leading: dict[int, str] = {}
    for index, column in enumerate(columns[:-1]):
        kind = _leading_kind(sample, column, columns[index + 1 :], has_key or bool(leading))
        if kind is None:
            break
        leading[column] = kind
    return leading


def _leading_kind(sample: Sample, column: int, rest: list[int], follows_label: bool) -> str | None:
    cells = sample.column(column)
    role = sample.role(column)
    if proportion(is_moment, cells) >= 0.9:
        return "a date or time"
    if sample.names and role is not None and named_columns.is_label(sample, column):
        return ID if role in ID_ROLES else "by its name"
    if any(sample.names) and named_columns.is_index(sample, column):
        return ID
    is_apart = is_set_apart(sample, column, rest)
    if is_apart:
        _refuse_joined_id(sample, column, rest)
    if is_apart or len(cells) >= _ENOUGH_NUMBERS:
        if counts_items(sample, column) or (is_apart and len(rest) > 1 and set(cells) == {str(len(rest))}):
            return "the item count"
        if counts_up(cells) and (is_apart or not follows_label):
            return ID
    return ID if is_apart and not sample.repeats(column) and all(cells) else None


def _refuse_joined_id(sample: Sample, column: int, rest: list[int]) -> None:
    """Taking `T7: milk` for an id would lose each basket's first item."""
    items = set(sample.values(rest))
    joined = [found for found in map(_ID_AND_MORE.fullmatch, sample.values([column])) if found]
    if len(joined) >= 0.9 * len(sample.rows) and any(found[2] in items for found in joined):
        raise PairstreamError(
            f"{quoted(joined[0][0])} looks like an id and an item; if so, set --delimiter "
            f"{quoted(joined[0][1])}, and if it is one item, --layout baskets"
        )


def counts_items(sample: Sample, column: int) -> bool:
    sizes = [str(sum(cell not in PADDING for cell in row[column + 1 :] if cell)) for row in sample.rows]
    matches = proportion(lambda pair: pair[0] == pair[1], zip(sample.column(column), sizes, strict=True))
    return len(set(sizes)) > 1 and matches >= 0.95


def is_set_apart(sample: Sample, column: int, rest: list[int]) -> bool:
    """Ids look unlike items: 17 or T17 beside `milk`, T17 beside I5, a UUID beside anything."""
    cells = sample.values([column])
    items = sample.values(rest)
    if len(set(cells)) < 2 or proportion(has_digit, cells) < 0.95:
        return False
    shapes = set(map(_shape, cells))
    if len(shapes) == 1 or (len(shapes) <= 3 and len(set(cells)) >= ENOUGH_ROWS):
        alike = {item for item in set(items) if _shape(item) in shapes}
    elif len(set(map(len, cells))) == 1 and len(cells[0]) >= 8 and " " not in "".join(cells):
        alike = {item for item in set(items) if len(item) == len(cells[0]) and has_digit(item)}
    else:
        return False
    if proportion(alike.__contains__, items) > 0.05:
        return False
    items_recur = len(cells) > 2 and len(set(items)) < len(items)
    return shapes == {"9"} or proportion(has_digit, items) < 0.5 or items_recur


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "9", cell.removesuffix(".0"))


def is_key_of(sample: Sample, key: int, item: int) -> bool:
    """Tell two columns that are surely order lines: `7,milk` and `7,tea`."""
    return (
        sample.is_full([key, item])
        and is_set_apart(sample, key, [item])
        and (
            proportion(has_digit, sample.values([item])) < 0.5
            or (bool(sample.names) and gathers(sample, key, [item]))
        )
    )


def packed_column(sample: Sample, columns: list[int]) -> int | None:
    """Find the one column of a full table whose cells are lists."""
    if not sample.is_full(columns):
        return None
    splitters = {column: find_splitter(sample.values([column]), None, None) for column in columns}
    packed = [column for column, splitter in splitters.items() if splitter and splitter.is_certain]
    return packed[0] if len(packed) == 1 else None


def gathers(sample: Sample, key: int, rest: list[int]) -> bool:
    """Tell whether the column's values would join different rows into transactions."""
    groups = defaultdict(set)
    for row, value in zip(sample.rows, sample.column(key), strict=True):
        groups[value].add(tuple(row[rest[0] :]))
    return len(groups) > 1 and proportion(lambda rows: len(rows) > 1, groups.values()) >= 0.1

"""Where a table starts: the title above it, its header, and its first row of data."""

import re
from collections import Counter
from typing import NamedTuple

from pairstream.formats.files.cells.column_names import (
    Role,
    are_placeholders,
    is_known_header,
    numbered_columns,
    role_of,
)
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, matching_columns
from pairstream.formats.files.cells.values import (
    Row,
    counts_up,
    has_digit,
    is_integer,
    is_number,
    is_summary,
    proportion,
)
from pairstream.formats.files.layouts.one_hot import is_one_hot_header
from pairstream.formats.files.settings import FileSettings

_MAX_TITLE_ROWS = 30
_COMMENT = re.compile(r"(?:#+|//|%|--)(?:\s|$)|%%")


class Start(NamedTuple):
    """How many of the rows are a title, and whether the next one is a header."""

    title_rows: int
    has_header: bool


def find_start(rows: list[Row], settings: FileSettings) -> Start:
    """`rows` are trimmed and not blank."""
    cells = [row for _, row in rows]
    may_have_title = settings.skip_rows is None
    if settings.header is not False:
        for index in range(min(len(rows), _MAX_TITLE_ROWS if may_have_title else 1)):
            if _is_named_header(cells[index], cells[:index], cells[index + 1 :], settings):
                return Start(index, True)
    title_rows = _count_title_rows(rows) if may_have_title else 0
    if settings.header is not None:
        return Start(title_rows, settings.header)
    return Start(title_rows, _stands_out(cells[title_rows], cells[title_rows + 1 :]))


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def data_rows(header: list[str], below: list[list[str]]) -> list[list[str]]:
    return [row for row in below if row != header and not is_summary(row)]


def _is_named_header(
    row: list[str], above: list[list[str]], below: list[list[str]], settings: FileSettings
) -> bool:
    wanted = [settings.item_column, settings.transaction_column]
    if any(name and matching_columns(row, name) for name in wanted) and (
        _filled(row) > 1 or len(below[:1]) == 0
    ):
        return True
    is_plainly_header = is_known_header(row) and len(set(map(role_of, row)) - {None}) > 1
    widest_title = max(2, _filled(row) - 1) if _filled(row) > 1 else 1
    if not is_plainly_header and any(_filled(title) > widest_title for title in above):
        return False
    below = data_rows(row, below)
    if is_known_header(row):
        # `Orders` or `Items` alone is a title when a header follows.
        if _filled(row) == 1 and any(_filled(other) > 1 and is_known_header(other) for other in below[:5]):
            return False
        if above and (len(above) > len(below) + 3 or any(_recurs(title, below) for title in above)):
            return False
        return not _recurs_elsewhere(row, below) and not _continues_series(row, below)
    return is_one_hot_header(row, below) and not any(_recurs(title, below) for title in above)


def _recurs(row: list[str], others: list[list[str]]) -> bool:
    """A header's names don't come back as values, and a basket's items mostly do."""
    names = set(row) - {""}
    return any(not names.isdisjoint(other) for other in others)


def _recurs_elsewhere(header: list[str], below: list[list[str]]) -> bool:
    """One product called `Item` leaves a header standing. Tags such as `session,product` are a basket."""
    names = set(header) - {""}
    recurring = names.intersection(cell for row in below for cell in row)
    return len(recurring) > 1 or (bool(recurring) and not all(map(role_of, names)) and len(names) < 3)


def _continues_series(row: list[str], below: list[list[str]]) -> bool:
    """`item1,item2` is a basket if `item7` follows."""
    series = numbered_columns(row) or (range(len(row)) if are_placeholders(row) else ())
    stems = {row[column].rstrip("0123456789") for column in series if has_digit(row[column])}
    return any(
        cell[-1:].isdigit() and cell.rstrip("0123456789") in stems for other in below for cell in other
    )


def _count_title_rows(rows: list[Row]) -> int:
    """Without a known header, a title is a comment, stands above a gap, or is a lone cell above full rows."""
    cells = [row for _, row in rows]
    count = 0
    while count < len(rows) - 1 and _COMMENT.match(cells[count][0]):
        count += 1
    for index in range(count + 1, min(len(rows) - 1, _MAX_TITLE_ROWS)):
        title, below = cells[index - 1], cells[index:]
        if (
            _filled(title) > 2
            or _recurs(title, below)
            or not any(" " in cell or ":" in cell for cell in title)
        ):
            break
        has_gap = rows[index][0] > rows[index - 1][0] + 1
        gaps_below = rows[-1][0] - rows[index][0] + 1 - len(below)
        is_sentence = _filled(title) == 1 and " ".join(title).count(" ") > 1
        is_above_table = is_sentence and len(below) >= 3 and min(map(_filled, below)) > 1
        if (has_gap and gaps_below <= len(below) / 10) or (is_above_table and _is_rectangle(below)):
            count = index
    return count


def _is_rectangle(rows: list[list[str]]) -> bool:
    return len(set(map(len, rows))) == 1


def _stands_out(row: list[str], below: list[list[str]]) -> bool:
    """Tell a header of unknown names from a first basket."""
    if below.count(row) > max(1, len(below) / 10):
        return False
    below = data_rows(row, below)
    if not below:
        return False
    if are_placeholders(row):
        return _is_placeholder_header(row, below)
    if _heads_own_column(row, below) or _heads_index(row, below) or _numbers_its_columns(row, below):
        return True
    if _recurs(row, below) or any(map(is_number, row)):
        return False
    if role_of(row[0]) in (Role.TRANSACTION, Role.BASKET, Role.ROW_ID) or not row[0]:
        return len(row) > 1 and proportion(has_digit, (other[0] for other in below)) >= 0.9
    if proportion(lambda other: len(other) <= len(row), below) < 0.9:
        return False
    for column, name in enumerate(row):
        values = {other[column] for other in below if column < len(other) and other[column]}
        if name and not has_digit(name) and len(values) >= 2 and proportion(has_digit, values) >= 0.95:
            return True
    return len(below) >= ENOUGH_ROWS and len(row) >= max(map(len, below)) and _few_rows_are_novel(below)


def _is_placeholder_header(row: list[str], below: list[list[str]]) -> bool:
    if not _continues_series(row, below):
        return True
    if not all(is_integer(name) for name in row if name) or "0" not in row[:2]:
        return False
    # pandas' 0,1,2 above numbers: a basket too, unless an index or decimals or words give it away.
    return not row[0] or any(not cell.isdigit() for other in below for cell in other if cell)


def _heads_index(row: list[str], below: list[list[str]]) -> bool:
    """pandas and R leave the cell above their row numbers empty."""
    return not row[0] and len(below) > 1 and counts_up([other[0] for other in below])


def _numbers_its_columns(row: list[str], below: list[list[str]]) -> bool:
    """`Drug 1,Drug 2,Drug 3` above rows that are no longer, and some shorter."""
    widths = set(map(len, below))
    is_widest = min(widths) < len(row) >= max(widths)
    return is_widest and len(numbered_columns(row)) >= 3 and not _continues_series(row, below)


def _heads_own_column(row: list[str], below: list[list[str]]) -> bool:
    """A column per item whose cells hold the item's own name, with gaps where it is absent."""
    fits = all(
        len(other) <= len(row) and all(c in ("", row[at]) for at, c in enumerate(other)) for other in below
    )
    return fits and any("" in other for other in below) and "" not in row


def _few_rows_are_novel(rows: list[list[str]]) -> bool:
    counts = Counter(cell for row in rows for cell in set(row))
    return proportion(lambda row: all(counts[cell] == 1 for cell in row if cell), rows) < 0.02

"""Finds a catalogue's row of column names, below any title, and what separates the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pairstream.catalogue.rows import BadRowError, attribute_name, check_attributes
from pairstream.catalogue.table import HIDDEN, ITEM, NAME
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.values import Row, is_summary, unguarded
from pairstream.formats.files.containers.delimited import detect_delimiter

SAMPLE_ROWS = 30

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_KNOWN_HEADING = re.compile(
    rf"(?:^|([{_DELIMITERS}]))[ \"']*(?:{ITEM}|{NAME}|{HIDDEN})[ \"']*(?:([{_DELIMITERS}])|$)", re.IGNORECASE
)


class Header(NamedTuple):
    """`attributes` has a name for each column, blank for the ids' and for those that have no heading."""

    line: int
    cells: list[str]
    id_column: int
    attributes: list[str]

    def fitted(self, cells: list[str]) -> list[str] | None:
        """A cell for each column, or None for a row that describes no item, such as an empty one."""
        width = len(self.cells)
        if len(cells) == width and cells[self.id_column].strip() and cells != self.cells:
            return cells
        if not any(map(str.strip, cells)) or cells == self.cells or is_summary(cells):
            return None
        if any(map(str.strip, cells[width:])):
            raise BadRowError(
                f"it has {len(cells)} cells, and the header has {width}; put quotes around a cell that holds "
                "the delimiter"
            )
        if len(cells) == 1 < width:
            if cells[0].startswith("#"):
                return None
            if any(delimiter in cells[0] for delimiter in _DELIMITERS):
                raise BadRowError(f"{quoted(cells[0])} is not separated as the header is")
        if HIDDEN in self.attributes[len(cells) :] and cells[-1].strip().lower() in ("true", "yes"):
            raise BadRowError(
                f"it has {len(cells)} cells, and the header has {width}, so {quoted(cells[-1])} may be meant "
                f"for {HIDDEN}; give it a cell for each column"
            )
        return (cells + [""] * width)[:width]


def find_header(rows: Sequence[Row]) -> Header:
    """A row that has a heading we know, below narrower titles. Or else the first as wide as is usual."""
    filled = [(line, cells) for line, cells in rows if _width(cells) and not _is_comment(cells)]
    if not filled:
        raise PairstreamError("it is empty")
    usual_width = Counter(_width(cells) for _, cells in filled).most_common(1)[0][0]
    widest_above = 0
    for line, cells in filled:
        has_known_name = bool({ITEM, NAME, HIDDEN} & set(map(attribute_name, cells)))
        if has_known_name and _width(cells) > max(widest_above, usual_width / 2):
            return header_of(line, cells)
        widest_above = max(widest_above, _width(cells))
    return header_of(*next(row for row in filled if _width(row[1]) >= usual_width))


def header_of(line: int, cells: list[str]) -> Header:
    names = [attribute_name(unguarded(cell).removeprefix("#")) for cell in cells]
    if repeated := [name for name, times in Counter(filter(None, names)).items() if times > 1]:
        raise PairstreamError(
            f"two columns are named {quoted(repeated[0])}; the first row must name each once"
        )
    if not any(names):
        raise PairstreamError("its columns have no names")
    check_attributes(names)
    id_column = names.index(ITEM if ITEM in names else next(filter(None, names)))
    names[id_column] = ""
    return Header(line, cells, id_column, names)


def find_delimiter(sample: str) -> str:
    if hint := _EXCEL_HINT.match(sample):
        return hint[1]
    lines = sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    for line in lines:
        if (found := _KNOWN_HEADING.search(line)) and (delimiter := found[1] or found[2]):
            return delimiter
    try:
        return detect_delimiter(sample, None) or ","
    except PairstreamError:
        # Names and prices hold commas, but headings seldom do.
        return max(_DELIMITERS, key=lines[0].count)


def _width(cells: list[str]) -> int:
    """Up to the last cell that holds anything."""
    return max((place for place, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("# ", "sep=")) and ITEM not in map(attribute_name, [cells[0][1:], *cells])

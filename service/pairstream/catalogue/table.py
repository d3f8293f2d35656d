"""A catalogue's rows as an Arrow table of text, with null for a blank cell.

The column `item` has the ids. A row that is `REMOVED` has no values, and stands for the deletion of an
earlier one. Every other column is an attribute.
"""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.arrays import Longs, Tree
from pairstream.common.items import MISSING, item_name
from pairstream.common.text import quoted
from pairstream.files.rows import flags, texts
from pairstream.files.text import NOT_TEXT
from pairstream.mining.items.names import Names
from pairstream.reading.columns import attempt
from pairstream.reading.conditions import as_text
from pairstream.reading.json_values import kind_of, parse_json

ITEM = "item"
NAME = "name"
HIDDEN = "hidden"
# No attribute has a blank name.
REMOVED = ""
MAX_ATTRIBUTES = 500
TOO_MANY_ATTRIBUTES = f"the catalogue would have more than {MAX_ATTRIBUTES} attributes"
HOLDS_NO_TEXT = "it holds bytes that are not text"

_BLANKS = pa.array(["", *MISSING])
# As people type them, and as databases and spreadsheets in a few languages write them.
_TRUE = "true t yes y on x 1 1.0 wahr vrai verdadero vero waar ja oui"
_FALSE = "false f no n off 0 0.0 falsch faux falso onwaar nein non"
_TRUTHS = dict.fromkeys(_TRUE.split(), "true") | dict.fromkeys(_FALSE.split(), "false")
_UNKNOWN = pa.array(["-", "null", "none", "na", "n/a", "nan"])


@lru_cache(maxsize=4096)
def attribute_name(heading: str) -> str:
    """The three columns that have a meaning are found in any case."""
    name = unicodedata.normalize("NFC", heading.strip())
    return name.lower() if name.lower() in (ITEM, NAME, HIDDEN) else name


def table_of(
    ids: pa.Array, columns: Mapping[str, pa.Array], removed: Sequence[bool] | None = None
) -> tuple[pa.Table, dict[int, str]]:
    """Clean columns of text. Return the table, and by row what is wrong with those that can't stay in it.

    >>> table, faults = table_of(pa.array(["10.0", " "]), {"hidden": pa.array(["Yes", "NULL"])})
    >>> table["item"].to_pylist(), table["hidden"].to_pylist(), faults
    (['10', None], ['true', None], {1: 'it has no id'})
    """
    names, errors = attempt(item_name, texts(ids).to_pylist())
    cleaned = {ITEM: pa.array(names, pa.string())}
    faults = dict.fromkeys(_rows_where(cleaned[ITEM].is_null()), "it has no id")
    faults |= {row: str(error) for row, error in errors.items()}
    cleaned |= {attribute: _cleaned(cells) for attribute, cells in columns.items() if attribute}
    if HIDDEN in cleaned:
        cells = cleaned[HIDDEN]
        words = pc.utf8_lower(cells)
        cleaned[HIDDEN] = pa.array(_TRUTHS.values()).take(pc.index_in(words, pa.array(_TRUTHS)))
        is_unread = pc.and_(cleaned[HIDDEN].is_null(), cells.is_valid())
        for row in _rows_where(pc.and_not(is_unread, pc.is_in(words, _UNKNOWN))):
            faults[row] = f"hidden is {quoted(cells[row].as_py())}, which is neither true nor false"
    for cells in cleaned.values():
        faults |= dict.fromkeys(_rows_where(pc.match_substring(cells, NOT_TEXT)), HOLDS_NO_TEXT)
    is_removed = np.zeros(len(ids), np.bool_) if removed is None else np.array(removed, np.bool_)
    return pa.table(cleaned | {REMOVED: is_removed}), faults


def no_id(value: object) -> str:
    """Why a JSON value can't be an id."""
    return f"the id is {kind_of(value)}, not text or a number"


def ids_in(cell: str) -> list[str]:
    """The items in a JSON list, or in text with `;` between them. What can't be an id names no item.

    >>> ids_in('["gin", 7.0, null, [1]]'), ids_in("gin; tonic;"), ids_in("[sale] gin")
    (['gin', '7'], ['gin', 'tonic'], ['[sale] gin'])
    """
    (parsed,), _ = attempt(parse_json, [cell.encode()]) if cell.startswith("[") else ([None], {})
    names, _ = attempt(item_name, parsed if isinstance(parsed, list) else cell.split(";"))
    return list(filter(None, names))


def attributes_of(tables: Iterable[pa.Table]) -> list[str]:
    headings = dict.fromkeys(heading for table in tables for heading in table.column_names)
    return [heading for heading in headings if heading not in (ITEM, REMOVED)]


def column_of(table: pa.Table, attribute: str) -> pa.Array:
    """All null if the table lacks it."""
    if attribute not in table.column_names:
        return pa.nulls(len(table), pa.string())
    column = table[attribute]
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def joined(tables: Collection[pa.Table]) -> pa.Table:
    """All the rows, in order, with every column that any table has."""
    tables = tables or [table_of(pa.array([], pa.string()), {})[0]]
    return pa.concat_tables(tables, promote_options="default").combine_chunks()


def first_rows(table: pa.Table) -> Longs:
    """For each row, the first that has its id."""
    rows: Longs = pc.index_in(table[ITEM], table[ITEM]).to_numpy().astype(np.int64)
    return rows


def merged(tables: Collection[pa.Table]) -> pa.Table:
    """Each item's last row."""
    table = joined(tables)
    is_last = first_rows(table.select([ITEM])[::-1]) == np.arange(len(table))
    return table if is_last.all() else table.filter(is_last[::-1])


def packed(cells: pa.Array) -> Names:
    """As kernels read names, and as they are stored. A null becomes an empty name."""
    cells = cells.fill_null("").cast(pa.large_string())
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    return Names(np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]].copy(), bounds - bounds[0])


def unpacked(names: Names) -> pa.Array:
    cells = pa.LargeStringArray.from_buffers(names.size, pa.py_buffer(names.bounds), pa.py_buffer(names.text))
    cells.validate(full=True)
    return cells.cast(pa.string())


def state_of(table: pa.Table) -> Tree:
    """A column's code is 0 for a blank, and otherwise one more than the place of its value."""
    # A list, because an attribute may have any name, even one that the container reserves.
    columns = []
    for attribute in attributes_of([table]):
        coded = column_of(table, attribute).dictionary_encode()
        codes = (coded.indices.fill_null(-1).to_numpy() + 1).astype(np.min_scalar_type(len(coded.dictionary)))
        columns.append([attribute, codes, packed(coded.dictionary)._asdict()])
    items = packed(column_of(table, ITEM))._asdict()
    return {"items": items, "columns": columns, "removed": table[REMOVED].to_numpy()}


def restored(state: Tree) -> pa.Table:
    columns = {
        attribute: unpacked(Names(**values)).take(pa.array(codes.astype(np.int64) - 1, mask=codes == 0))
        for attribute, codes, values in state["columns"]
    }
    return pa.table({ITEM: unpacked(Names(**state["items"])), **columns, REMOVED: state["removed"]})


def _cleaned(cells: pa.Array) -> pa.Array:
    """Spelt as in a condition. Only text beyond ASCII needs more than trimming."""
    cells = texts(cells)
    is_foreign = pc.invert(pc.string_is_ascii(cells))
    spelt = pa.array(map(as_text, cells.filter(is_foreign).to_pylist()), pa.string())
    cells = pc.replace_with_mask(cells, is_foreign, spelt)
    return pc.if_else(pc.is_in(cells, _BLANKS), None, cells)


def _rows_where(booleans: pa.Array) -> list[int]:
    return list(np.flatnonzero(flags(booleans.fill_null(False))).tolist())

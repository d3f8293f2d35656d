"""Order lines to transactions, for files and data frames alike."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.arrays import Flags, Floats, Longs, inline, lean_kernel, run_starts, signed
from pairstream.common.baskets import Baskets, Texts
from pairstream.common.hashing import hash_text, scramble
from pairstream.common.intrinsics import AHEAD, prefetch
from pairstream.common.items import PLACEHOLDER_IDS, id_name, item_name
from pairstream.errors import BadTransactionError
from pairstream.reading.columns import Column, Faults, as_texts
from pairstream.reading.events import Events
from pairstream.reading.names import Rule, names
from pairstream.reading.outcomes import NO_TIME
from pairstream.reading.times import times_of

NO_ORDER = -1

_SEED = np.uint64(0x9E3779B97F4A7C15)
# So many rows fit in the processor's cache.
_PIECE_ROWS = 1 << 16
_FIRST_ROOM = 1 << 11


def order_numbers(*keys: Column) -> Longs:
    """Number the orders that the keys name together. A row with a blank key has NO_ORDER.

    >>> order_numbers([7, "8", " 7", "7.0", "NULL", "(not set)"]).tolist()
    [0, 1, 0, 0, -1, -1]
    """
    first, *others = map(_numbers_of, keys)
    for numbers in others:
        pairs = np.where(np.minimum(first, numbers) == NO_ORDER, NO_ORDER, first << 32 | numbers)
        first = numbered(pairs)
    return first


def ids_in(column: Column) -> Texts:
    """Spell a table's ids as a message's are spelt. A blank or a placeholder is none.

    >>> ids_in([1001, "1001", "1001.0", "A-7", "undefined"]).to_list()
    ['1001', '1001', '1001', 'A-7', '']
    """
    return names(column, Rule.of(_id_name, PLACEHOLDER_IDS))[0]


def gathered(orders: Longs, items: Texts, positions: Longs, times: Longs | None) -> Events:
    """Each argument has an entry for each line. An order has its first line's position and its latest time.

    >>> lines = np.arange(3)
    >>> gathered(np.array([0, 1, 0]), Texts.of(["tea", "rum", "jam"]), lines, None).items.to_lists()
    [['tea', 'jam'], ['rum']]
    """
    sizes = np.bincount(orders)
    bounds = run_starts(sizes[sizes > 0])
    firsts = starts = bounds[:-1]
    if (orders[1:] < orders[:-1]).any():
        lines = by_order(orders)
        items, times, firsts = items.take(lines), None if times is None else times[lines], lines[starts]
    latest = np.maximum.reduceat(times, starts) if times is not None and len(starts) else times
    return Events.of(positions[firsts], Baskets(*items, starts, bounds[1:]), latest)


def by_order(orders: Longs) -> Longs:
    """The rows of each order in turn. NumPy sorts values several times as fast as it finds their order."""
    rows = orders << 32 | np.arange(len(orders))
    rows.sort()
    rows &= 2**32 - 1
    return rows


def is_returned(orders: Longs, items: Texts, quantities: Floats) -> Flags:
    """Find the lines whose item, added up over their order, comes to 0 or less."""
    lines = np.flatnonzero(np.isin(orders, orders[quantities < 0], kind="table"))
    _, pairs = np.unique(orders[lines] << 32 | numbered(hashes(items.take(lines))), return_inverse=True)
    is_gone = np.zeros(len(orders), np.bool_)
    # Weights such as 0.1 + 0.2 - 0.3 don't come to exactly 0.
    is_gone[lines] = np.bincount(pairs, quantities[lines])[pairs] < 1e-9
    return is_gone


def times_in(column: Column, form: str | None = None) -> tuple[Longs, Faults]:
    """As `times_of`, for a column that may be of Arrow's own dates or timestamps."""
    kind = getattr(column, "type", pa.null())
    if not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        return times_of(column, form)
    exact = pc.cast(column, pa.timestamp("ms", getattr(kind, "tz", None)), safe=False).cast(pa.int64())
    return np.maximum(exact.fill_null(NO_TIME).to_numpy(), NO_TIME), {}


def _numbers_of(column: Column) -> Longs:
    kind = getattr(column, "type", pa.null())
    # Whole numbers need no spelling, unless one is a placeholder such as -1.
    are_numbers = pa.types.is_integer(kind) and (pc.min(column).as_py() or 0) >= 0
    keys = np.empty(len(column), np.int64)
    # Each piece of a categorical column would bring all of its categories.
    step = len(column) + 1 if pa.types.is_dictionary(kind) else _PIECE_ROWS
    for start in range(0, len(column), step):
        piece = column[start : start + step]
        keys[start : start + step] = (
            pc.cast(piece, pa.int64(), safe=False).fill_null(NO_ORDER)
            if are_numbers
            else _fingerprints(ids_in(piece))
        )
    return numbered(keys)


def _fingerprints(ids: Texts) -> Longs:
    """Ids go by 64 bits of their text, as in the order store. A missing one is NO_ORDER."""
    if ids.text.max(initial=0) <= 0x7F:
        return hashes(ids)
    # In one table, an id may have been typed with full-width digits on some of its lines.
    coded = as_arrow(ids).dictionary_encode()
    rows: Longs = coded.indices.to_numpy()
    return hashes(as_texts(pc.utf8_normalize(coded.dictionary, "NFKC")))[rows]


def hashes(texts: Texts) -> Longs:
    found = np.empty(len(texts.start), np.int64)
    _fill_hashes(texts, found)
    return found


@lean_kernel
def _fill_hashes(texts: Texts, found: Longs) -> None:
    for at in range(len(found)):
        start, stop = texts.start[at], texts.stop[at]
        found[at] = signed(hash_text(texts.text, start, stop, _SEED)) if start < stop else NO_ORDER


def _id_name(value: object) -> str | None:
    """A table's id may have been a float on its way, or be anything else, such as a date."""
    try:
        name = id_name(value)
        return id_name(item_name(name)) if name and name.isascii() else name
    except BadTransactionError:
        return ascii(value)


def numbered(keys: Longs) -> Longs:
    """Overwrite equal keys with one number, in order of appearance. NO_ORDER stays.

    Arrow does this too, but waits for memory at each row, and takes five times as long.

    >>> numbered(np.array([70, 8, -1, 70])).tolist()
    [0, 1, -1, 0]
    """
    known = np.empty(0, np.int64)
    done = count = 0
    while done < len(keys):
        room = max(_FIRST_ROOM, 4 * count)
        known = np.append(known[:count], np.empty(room - count, np.int64))
        done, count = _number(keys, done, known, count, np.full((2 * room, 2), NO_ORDER))
    return keys


@lean_kernel
def _number(keys: Longs, done: int, known: Longs, count: int, table: Longs) -> tuple[int, int]:
    """Go on until `known` is full. A row of the empty `table` is to hold a key and its number."""
    for number in range(count):
        slot = _slot_of(table, known[number])
        table[slot, 0], table[slot, 1] = known[number], number
    while done < len(keys) and count < len(known):
        prefetch(table, 2 * _home_of(table, keys[min(done + 2 * AHEAD, len(keys) - 1)]))
        key = keys[done]
        slot = _slot_of(table, key)
        if table[slot, 0] != key:
            table[slot, 0], table[slot, 1], known[count] = key, count, key
            count += 1
        keys[done] = table[slot, 1]
        done += 1
    return done, count


@inline
def _home_of(table: Longs, key: int) -> int:
    return signed(scramble(np.uint64(key))) & (len(table) - 1)


@inline
def _slot_of(table: Longs, key: int) -> int:
    slot = _home_of(table, key)
    while table[slot, 0] != key and table[slot, 0] != NO_ORDER:
        slot = (slot + 1) & (len(table) - 1)
    return slot


def as_arrow(texts: Texts) -> pa.Array:
    if np.array_equal(texts.start[1:], texts.stop[:-1]) and len(texts.start):
        bounds, data = np.append(texts.start[0], texts.stop), texts.text
    else:
        sizes = texts.stop - texts.start
        bounds = run_starts(sizes)
        data = texts.text[np.repeat(texts.start - bounds[:-1], sizes) + np.arange(bounds[-1])]
    return pa.LargeStringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(data))

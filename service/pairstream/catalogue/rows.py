"""Turns cells and JSON objects into a table, and says what is wrong with a row that can't be in one."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import chain, compress, count
from types import NoneType
from typing import Any

import msgspec
import numpy as np

from pairstream.catalogue.table import HIDDEN, ITEM, NAME, Column, Table, packed
from pairstream.common.items import MAX_ITEM_BYTES, item_name
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.files.cells.values import MISSING, cell_text, unguarded
from pairstream.reading.json_values import kind_of

MAX_ATTRIBUTES = 500

_BLANK = MISSING | {""}
# As people type them, and as databases and spreadsheets in a few languages write them.
_TRUE = "true t yes y on x 1 1.0 wahr vrai verdadero vero waar ja oui"
_FALSE = "false f no n off 0 0.0 falsch faux falso onwaar nein non"
_TRUTHS = dict.fromkeys(_TRUE.split(), "true") | dict.fromkeys(_FALSE.split(), "false")
_TRUTHS |= dict.fromkeys(["", "-", "null", "none", "na", "n/a", "nan"], "")
_json = msgspec.json.Encoder(decimal_format="number", enc_hook=str)


class BadRowError(ValueError):
    """The message says what is wrong with the row, but not where it is."""


@lru_cache(maxsize=4096)
def attribute_name(heading: str) -> str:
    """The three columns that have a meaning are found in any case."""
    name = unicodedata.normalize("NFC", heading.strip())
    return name.lower() if name.lower() in (ITEM, NAME, HIDDEN) else name


def id_text(value: object) -> str:
    """A JSON value as an item's name, or blank."""
    if isinstance(value, dict | list | bool):
        raise BadRowError(f"the id is {kind_of(value)}, not text or a number")
    try:
        return item_name(value) or ""
    except BadTransactionError as error:
        raise BadRowError(str(error)) from None


def cells_of(document: object) -> dict[str, str]:
    """A JSON object's values as text, by attribute. Lists and objects stay JSON."""
    if not isinstance(document, dict):
        raise BadRowError(f"it is {kind_of(document)}, not an object")
    return {attribute_name(key): one if type(one) is str else _text(one) for key, one in document.items()}


def texts_of(values: list[Any]) -> list[str]:
    """A column of typed values as text. Most have one type and repeat, so each is then spelled only once."""
    kinds = set(map(type, values)) - {NoneType}
    if kinds == {str} and None not in values:
        return values
    if kinds <= {str, int}:
        return ["" if value is None else str(value) for value in values]
    if len(kinds) > 1 or kinds & {list, dict}:
        return list(map(_text, values))
    text_of = {value: _short_text(value) for value in set(values)}
    return list(map(text_of.__getitem__, values))


def table_of(items: Sequence[str], columns: Mapping[str, Sequence[str]]) -> Table:
    """Raises ValueError if any row is bad. `check_row`, which is slower, then tells which and why."""
    ids = _cleaned(items)
    names = packed(ids)
    if not all(ids) or np.diff(names.bounds).max(initial=0) > MAX_ITEM_BYTES:
        raise ValueError("an id is blank or too long")
    "".join(columns).encode()
    made = {attribute: _column(attribute, cells) for attribute, cells in columns.items() if attribute}
    return Table(names, made, np.zeros(len(ids), np.bool_))


def by_column(rows: Sequence[Mapping[str, str]]) -> dict[str, list[str]]:
    attributes = dict.fromkeys(chain.from_iterable(rows))
    check_attributes(attributes)
    return {attribute: [row.get(attribute, "") for row in rows] for attribute in attributes}


def check_attributes(attributes: Collection[str]) -> None:
    if len(attributes) > MAX_ATTRIBUTES:
        raise BadRowError(f"the catalogue would have more than {MAX_ATTRIBUTES} attributes")


def check_row(item: str, cells: Mapping[str, str]) -> None:
    try:
        "".join([item, *cells, *cells.values()]).encode()
    except UnicodeEncodeError:
        raise BadRowError("it holds bytes that are not text") from None
    if not id_text(unguarded(item)):
        raise BadRowError("it has no id")
    _truth(unguarded(cells.get(HIDDEN, "")))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, list | dict):
        return cell_text(value)
    try:
        return _json.encode(value).decode()
    except (UnicodeEncodeError, RecursionError):
        raise BadRowError("a list or object in it is nested too deeply, or is not text") from None


@lru_cache(maxsize=2**15, typed=True)
def _short_text(value: object) -> str:
    """The same prices come in batch after batch."""
    return _text(value)


def _column(attribute: str, cells: Sequence[str]) -> Column:
    place_of = dict(zip(dict.fromkeys(cells), count()))
    values = _cleaned(list(place_of))
    if attribute == HIDDEN:
        values = list(map(_truth, values))
    has_value = [value not in _BLANK for value in values]
    codes = (np.cumsum(has_value) * has_value).astype(np.uint32)
    places = np.fromiter(map(place_of.__getitem__, cells), np.intp, len(cells))
    return Column(codes[places], packed(list(compress(values, has_value))))


def _cleaned(cells: Sequence[str]) -> list[str]:
    """Trimmed and normalised as item names are. The rare steps are ruled out for all cells at once."""
    texts = list(map(str.strip, cells))
    joined = "\n".join(texts)
    if '="' in joined:
        texts = [unguarded(text).strip() for text in texts]
    if not joined.isascii():
        # Normalising takes quadratic time at worst.
        texts = [
            unicodedata.normalize("NFC", one) if len(one) <= 2 * MAX_ITEM_BYTES else one for one in texts
        ]
    return texts


def _truth(text: str) -> str:
    truth = "" if text in _BLANK else _TRUTHS.get(text.strip().lower())
    if truth is None:
        raise BadRowError(f"hidden is {quoted(text)}, which is neither true nor false")
    return truth

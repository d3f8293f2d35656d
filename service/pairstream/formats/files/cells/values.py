"""What a table's cell holds. Every cell is text, whatever type its container gave it."""

import datetime
import json
import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeAlias, TypeVar

from pairstream.common.items import item_name
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError

# No item may hold a lone surrogate, so bytes that aren't text cost only the rows whose items they touch.
NOT_TEXT = "\udcff"
# A row's line number, and its cells.
Row: TypeAlias = tuple[int, list[str]]

# How databases, pandas and Excel write a missing value.
MISSING = frozenset({"NULL", "NaN", "\\N", "#N/A", "<NA>"})
# These could be names, so they count as missing only where they pad rows or stand for an id.
MAYBE_MISSING = frozenset({"NA", "N/A", "n/a", "nan", "null", "None", "-", "?", "0", "0.0"})

is_integer = re.compile(r"-?\d+(?:\.0)?").fullmatch
is_number = re.compile(r"[-+−(]?[$€£]? ?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[$€£%)-]?").fullmatch
is_fraction = re.compile(r"-?[$€£]?\d+[.,]\d*[1-9]\d*|\d+[.,]00|[$€£] ?\d+").fullmatch
is_moment = re.compile(
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3})[-/. ]\d\d(?:\d\d)?|\d\d?:\d\d(?::\d\d)?)"
    r"(?:[ T,]+[-+\d:.Z ]*(?:[AP]M|UTC)?)?"
).fullmatch
has_digit = re.compile(r"\d").search
_is_total = re.compile(
    r"(?:(?:grand |sub-? ?)?total[se]?|sum|summe|gesamt\w*|all)\s*:?", re.IGNORECASE
).fullmatch
_is_footer = re.compile(
    r"(?:grand |sub-? ?)?(?:total[se]?|sum|summe|gesamt\w*)\b.{0,20}:.{0,20}"
    r"|\(?\d+ (?:rows?|records?)(?: affected| selected)?\)?\.?",
    re.IGNORECASE,
).fullmatch

_Value = TypeVar("_Value")


def proportion(test: Callable[[_Value], object], values: Iterable[_Value]) -> float:
    """Return the proportion of the values that pass the test; 0 when there are none."""
    results = [bool(test(value)) for value in values]
    return sum(results) / len(results) if results else 0.0


def whole_numbers(cells: list[str]) -> list[int]:
    """Return nothing unless every cell is one."""
    return list(map(int, cells)) if all(cell.isdecimal() and len(cell) < 20 for cell in cells) else []


def counts_up(cells: list[str]) -> bool:
    return proportion(lambda pair: pair[1] == pair[0] + 1, pairwise(whole_numbers(cells))) >= 0.95


def is_summary(cells: list[str]) -> bool:
    """`Total,,1234` and `(25 rows)` end a report. `Total,milk` is a basket with a brand in it."""
    if cells[0].isdecimal():
        return False
    filled = filter(None, map(str.strip, cells))
    label = next(filled, "")
    if _is_total(label) and (figures := list(filled)):
        return all(map(is_number, figures))
    return _is_footer(label) is not None and not any(filled)


def cell_text(value: object) -> str:
    """Write a typed value as text: 22423.0 as 22423, and a list as JSON."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, list):
        elements = [each if isinstance(each, bool | list | dict) else cell_text(each) for each in value]
        return json.dumps(elements, default=str)
    if isinstance(value, dict):
        return json.dumps(value, default=str)
    if isinstance(value, bool | datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    try:
        return item_name(value) or ""
    except BadTransactionError as error:
        return NOT_TEXT if error.reason == "item_too_long" else str(value)


def unguarded(cell: str) -> str:
    """Trim a cell, and undo `="00123"`, by which an export keeps Excel from dropping the zeros."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_positive(quantity: str) -> bool:
    """Only the sign matters, so it is all one whether a comma marks decimals or thousands."""
    number = re.sub(r"(?<=\d) ?(?:[^\W\d]+\.?)$|^[x×']", "", unicodedata.normalize("NFKC", quantity))
    if not is_number(number := re.sub(r"^(-?)(?=[.,]\d)", r"\g<1>0", number)):
        detail = f"the quantity {quoted(quantity)} is not a number; --quantity-column none keeps such rows"
        raise BadTransactionError("invalid_quantity", detail)
    is_negative = number.startswith(("-", "−", "(")) or number.endswith("-")
    return not is_negative and re.match(r"[^eE]*[1-9]", number) is not None

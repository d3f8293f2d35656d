"""A list in a cell, as JSON, Python, NumPy, pandas, R or PostgreSQL prints it, or as `<one><two>`."""

import ast
import re
import warnings

from pairstream.common.items import item_name
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.json_values import opened

_LIST = re.compile(
    r"\[(.*)\]|\{(.*)\}|c?\(\s*((?:['\"]|\d+\s*,).*|)\)|(?:frozen)?set\(\{?(.*?)\}?\)", re.DOTALL
)
_ELEMENT = re.compile(
    r"""(?:np\.\w+\(|u)?('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)?|([^,\s][^,]*)""", re.DOTALL
)
_AROUND_A_LIST = re.compile(
    r"<\w+Array>\s+(\[.*\])\s+Length:\s\d+,\sdtype:\s.*"
    r"|(\[.*?\])\n(?:Length:\s\d+\s+)?Categories\s\(.*"
    r"|(?:array|Index|dict_keys|dict_values)\((\[.*\])(?:,\s+\w+=.*)?\)",
    re.DOTALL,
)
_SERIES = re.compile(r"\n(?:Name: [^\n]*, )?dtype: \w+\Z")
_TAGS = re.compile(r"(?:<[^<>]+>)+")
_BARE_NUMBER = re.compile(r"np\.\w+\((.*)\)|(\d+)\.")
_BARE_NULLS = {"None", "nan", "null", "NA"}


def is_printed_list(cell: str) -> bool:
    return bool(_LIST.fullmatch(_list_in(cell)) or _SERIES.search(cell) or _TAGS.fullmatch(cell))


def printed_items(cell: str) -> list[str]:
    """Raise BadTransactionError for a list that is nested or cut short. Any other text is one item.

    >>> [printed_items(cell) for cell in ("['tea', None]", "{tea,jam}", "[7 8]", "<tea><jam>", "tea")]
    [['tea'], ['tea', 'jam'], ['7', '8'], ['tea', 'jam'], ['tea']]
    """
    cell = _list_in(cell)
    found = _LIST.fullmatch(cell)
    if found is None:
        if _SERIES.search(cell):
            raise _invalid(
                "the cell is a printed pandas Series, which may be cut short; export it with .tolist()"
            )
        if cell.startswith(("[", "{")) or "['" in cell or '["' in cell:
            raise _invalid(f"the list in {quoted(cell)} is never closed, or has text around it")
        return cell[1:-1].split("><") if _TAGS.fullmatch(cell) else [cell]
    inside = found[found.lastindex or 0].strip()
    if not inside.startswith("'") and isinstance(values := opened(cell), list):
        if any(isinstance(value, list | dict) for value in values):
            raise _invalid("the list is nested; name the items in it with --items-path")
        return list(filter(None, map(item_name, values)))
    if re.fullmatch(r"[\d.\s]+", inside):
        inside = ",".join(inside.split())
    items = (_unquoted(text) if text else _bare(word.strip()) for text, word in _ELEMENT.findall(inside))
    return list(filter(None, items))


def _list_in(cell: str) -> str:
    printed = _AROUND_A_LIST.fullmatch(cell)
    return printed[printed.lastindex or 0] if printed else cell


def _unquoted(text: str) -> str | None:
    if "\\" not in text:
        return text[1:-1]
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text[1:-1]
    return item_name(value)


def _bare(word: str) -> str | None:
    if word.startswith(("[", "{", "(", ":", "...")):
        raise _invalid(
            f"a list is nested or cut short at {quoted(word)}; for JSON, name the items with --items-path"
        )
    number = _BARE_NUMBER.fullmatch(word)
    return None if word in _BARE_NULLS else (number[1] or number[2]) if number else word


def _invalid(detail: str) -> BadTransactionError:
    return BadTransactionError("invalid_list", detail)

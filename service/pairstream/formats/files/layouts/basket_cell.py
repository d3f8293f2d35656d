"""A whole basket in one cell: `milk;tea`, or a list as JSON, Python, pandas, R or PostgreSQL prints it."""

import ast
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError, PairstreamError
from pairstream.formats.documents.paths import ItemsPath
from pairstream.formats.files.cells.values import has_digit, is_fraction, proportion
from pairstream.formats.files.containers.json_documents import parse_text, split_texts

_SEPARATORS = ("\n", "|", ";", "\t", ",", " + ")
_LIST = re.compile(
    r"\[(.*)\]|\{(.*)\}|c?\(\s*((?:['\"]|\d+\s*,).*|)\)|(?:frozen)?set\(\{?(.*?)\}?\)", re.DOTALL
)
_ELEMENT = re.compile(
    r"""(?:np\.\w+\(|u)?('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)?|([^,\s][^,]*)""", re.DOTALL
)
# What pandas, NumPy and Python print around a list.
_PRINTED_ARRAY = re.compile(
    r"<\w+Array>\s+(\[.*\])\s+Length:\s\d+,\sdtype:\s.*"
    r"|(\[.*?\])\r?\n(?:Length:\s\d+\s+)?Categories\s\(.*"
    r"|(?:array|Index|dict_keys|dict_values)\((\[.*\])(?:,\s+\w+=.*)?\)",
    re.DOTALL,
)
_PRINTED_SERIES = re.compile(r"\n(?:Name: [^\n]*, )?dtype: \w+\Z")
_ANGLED_TAGS = re.compile(r"(?:<[^<>]+>)+")
_BARE_NUMBER = re.compile(r"np\.\w+\((.*)\)|(\d+)\.0?")
_BARE_NULLS = {"None", "nan", "NaN", "null", "NULL", "NA", "<NA>"}


class Splitter(NamedTuple):
    split: Callable[[str], Sequence[object]]
    summary: str
    is_certain: bool


def find_splitter(cells: list[str], separator: str | None, items_path: str | None) -> Splitter | None:
    """Say how a column's cells hold several items each, or return None if nothing suggests that they do."""
    cells = [cell for cell in cells if cell]
    if items_path is not None:
        path = ItemsPath(items_path)
        return Splitter(
            lambda cell: split_texts(path.values(parse_text(cell)), separator) if cell else [], "JSON", True
        )
    if are_lists(cells):
        return Splitter(_split_list, "lists", True)
    if separator is not None:
        return _splitter_on(separator, is_certain=True)
    if proportion(_ANGLED_TAGS.fullmatch, cells) > 0.6:
        return Splitter(lambda cell: cell.removeprefix("<").removesuffix(">").split("><"), "<tags>", True)
    usage = {mark: sum(mark in cell and not is_fraction(cell) for cell in cells) for mark in _SEPARATORS}
    best, second = sorted(usage, key=usage.__getitem__, reverse=True)[:2]
    if not usage[best]:
        return _splitter_on(" ", is_certain=False) if are_spaced_codes(cells) else None
    if usage[second] > usage[best] / 2 and _recombine(cells, second):
        if _recombine(cells, best):
            raise PairstreamError(
                f"either {quoted(best)} or {quoted(second)} could separate the items in a cell; "
                "say which with --separator"
            )
        best = second
    return _splitter_on(best, is_certain=usage[best] >= len(cells) / 5 and _recombine(cells, best))


def are_lists(cells: list[str]) -> bool:
    return (
        proportion(lambda cell: _LIST.fullmatch(_list_in(cell)) or _PRINTED_SERIES.search(cell), cells) > 0.6
    )


def are_spaced_codes(texts: list[str]) -> bool:
    """`12 85123A` and `a b c` are several items. `whole milk` may be one."""
    words = [word for text in texts for word in text.split()]
    codes = proportion(lambda word: (len(word) == 1 and word.isalpha()) or has_digit(word), words)
    return len(words) > len(texts) and codes >= 0.9


def _splitter_on(separator: str, is_certain: bool) -> Splitter:
    mark = None if separator == " " else separator
    return Splitter(lambda cell: cell.split(mark), f"items separated by {quoted(separator)}", is_certain)


def _recombine(cells: list[str], separator: str) -> bool:
    """Items turn up at any place in a basket. The parts of a name like `Milk, whole` keep their places."""
    places = defaultdict(set)
    for cell in set(cells):
        parts = cell.split(separator)
        for index, part in enumerate(parts):
            places[part.strip()].add((index == 0, index == len(parts) - 1))
    return proportion(lambda seen: len(seen) > 1, places.values()) >= 0.1


def _list_in(cell: str) -> str:
    printed = _PRINTED_ARRAY.fullmatch(cell)
    return printed[printed.lastindex or 0] if printed else cell


def _split_list(cell: str) -> Sequence[object]:
    cell = _list_in(cell)
    found = _LIST.fullmatch(cell)
    if found is None:
        if _PRINTED_SERIES.search(cell):
            detail = "the cell is a printed pandas Series, which may be cut short; export it with .tolist()"
            raise BadTransactionError("invalid_list", detail)
        if "['" in cell[1:] or '["' in cell[1:]:
            raise BadTransactionError("invalid_list", f"there is text around the list in {quoted(cell)}")
        if cell.startswith(("[", "{")):
            raise BadTransactionError("invalid_list", f"the list {quoted(cell)} is never closed")
        return [cell]
    inside = found[found.lastindex or 0].strip()
    if cell.startswith("[") and not inside.startswith("'"):
        try:
            return ItemsPath(None).values(parse_text(cell))
        except BadTransactionError:
            pass
    if re.fullmatch(r"[\d.\s]+", inside):
        inside = ",".join(inside.split())
    return [_unquote(text) if text else _bare(word.strip()) for text, word in _ELEMENT.findall(inside)]


def _unquote(text: str) -> object:
    if "\\" not in text:
        return text[1:-1]
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text[1:-1]


def _bare(word: str) -> str | None:
    if word.startswith(("[", "{", "(", ":", "...")):
        detail = (
            f"a list is nested or cut short at {quoted(word)}; for JSON, name the items with --items-path"
        )
        raise BadTransactionError("invalid_list", detail)
    number = _BARE_NUMBER.fullmatch(word)
    return None if word in _BARE_NULLS else (number[1] or number[2]) if number else word

"""Parsed documents as transactions: each a basket, as a message is, or each a row of a table."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

from pairstream.common.baskets import Baskets
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.envelopes import Unwrapped, unwrap
from pairstream.formats.documents.paths import DEFAULT_KEY, ItemsPath
from pairstream.formats.documents.repeated_ids import RepeatedIds
from pairstream.formats.documents.selection import Selection
from pairstream.formats.files.cells.column_names import ID_ROLES, ITEM_ROLES, Role, is_known_header, role_of
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.times import RowTimes
from pairstream.formats.files.cells.values import Row, cell_text, has_digit, proportion
from pairstream.formats.files.containers.json_documents import Documents
from pairstream.formats.files.layouts.look_alikes import sign_of_records
from pairstream.formats.files.layouts.plan import Options
from pairstream.formats.files.readers.packing import Packer
from pairstream.formats.files.readers.selected import selected
from pairstream.formats.files.readers.table import Table
from pairstream.formats.files.report import Report
from pairstream.reading.json_values import kind_of
from pairstream.reading.paths import parse_path

_SAMPLE_DOCUMENTS = 1000
_MAX_DEPTH = 5

_Elements: TypeAlias = Iterator[tuple[int, Unwrapped]]


def read_documents(
    documents: Documents, options: Options, selection: Selection, packer: Packer
) -> Iterator[Baskets]:
    settings = options.settings
    report = packer.report
    path = selection.items_path
    head = list(islice(documents, _SAMPLE_DOCUMENTS))
    is_one_object = len(head) == 1 and selection.each is None and len(unwrap(head[0][1]).layers) == 1
    if is_one_object and options.items_path is None and (unpacked := _keyed_records(head[0][1])):
        report.facts["Records"], records = unpacked
        report.unit = "record"
        documents = enumerate(records, 1)
        head = list(islice(documents, _SAMPLE_DOCUMENTS))
    elif is_one_object and (key := _wrapping_key(head[0][1], path, report)) is not None:
        report.facts["Records"] = f"the elements of {quoted(key)}"
        report.unit = "element"
        documents = enumerate(_unwrapped(head[0][1], key), 1)
        head = list(islice(documents, _SAMPLE_DOCUMENTS))
    is_told = settings.transaction_column or settings.item_column or settings.layout not in (None, "json")
    elements = selected(chain(head, documents), selection, report)
    first = list(islice(elements, _SAMPLE_DOCUMENTS))
    elements = chain(first, elements)
    flags = (settings.transaction_column, settings.item_column, settings.quantity_column)
    wanted = [name.strip() for flag in flags if flag for name in flag.split(",")]
    wanted += [options.times.column] if options.times else []

    def row_of(element: Unwrapped) -> object:
        return _row_with(wanted, element.layers) if is_told else element.layer_for(path.steps)

    sample = [row_of(element) for _, element in first]
    is_guessed = options.items_path is None and settings.layout is None
    if is_told or (is_guessed and _are_rows(sample)):
        documents = ((line, row_of(element)) for line, element in _kept_rows(elements, selection, report))
        names = list(dict.fromkeys(key for document in sample for key in _flattened(document)))
        return Table(_rows(documents, names, report), options, report, names).read(packer)
    if is_guessed and (sign := _sign_of_rows(sample)):
        report.warnings.append(
            f"each list was read as a basket, but {sign}; "
            "for order lines, give the numbers of --transaction-column and --item-column"
        )
    if settings.quantity_column is not None:
        raise SettingsError(
            "--quantity-column needs order lines, but each document here is a whole transaction"
        )
    report.facts["Layout"] = "json, a transaction in each document"
    return packer.each_row(_values(elements, selection, options.times, report))


def _row_with(wanted: list[str], layers: list[object]) -> object:
    """An envelope's fields, such as `after.sku` or `source.txId`, are columns only if a flag names them."""
    if len(layers) == 1 or layers[0] is None:
        return layers[0]
    row = _flattened(layers[0])
    for fields in map(_flattened, layers[1:]):
        row |= {name: fields[name] for name in wanted if name in fields and name not in row}
    return row or layers[0]


def _kept_rows(elements: _Elements, selection: Selection, report: Report) -> _Elements:
    for line, element in elements:
        if selection.keeps(element, element.row):
            yield line, element
        else:
            report.skip(line, "filtered", "--item-where leaves it out")


def _values(
    elements: _Elements, selection: Selection, times: RowTimes | None, report: Report
) -> Iterator[tuple[int, list[object]]]:
    time_steps = parse_path(times.column) if times else ()
    repeats = RepeatedIds(())
    for number, (line, element) in enumerate(elements):
        try:
            values = selection.values(element)
            if number < _SAMPLE_DOCUMENTS:
                repeats.see(element.row, values)
            if times is not None:
                times.read(element.value(time_steps))
            yield line, values
        except BadTransactionError as error:
            report.skip_bad(line, error)
    if warning := repeats.warning("document", "keep only the last one for each {path}"):
        report.warnings.append(warning)


def _flattened(document: object, prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Give nested fields the names `order.id` and `product.sku`."""
    fields: dict[str, object] = {}
    if isinstance(document, dict):
        for key, value in document.items():
            if isinstance(value, dict) and depth < _MAX_DEPTH:
                fields |= _flattened(value, f"{prefix}{key}.", depth + 1)
            else:
                fields[prefix + key] = value
    return fields


def _is_nested(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(element, list | dict) for element in value)


def _keyed_records(document: object) -> tuple[str, Iterable[object]] | None:
    """A file may be one object of columns, as pandas writes by default, or of baskets under their ids."""
    if not isinstance(document, dict) or len(document) < 2:
        return None
    names = list(document)
    values = list(document.values())
    if all(isinstance(value, dict) and list(value) == list(values[0]) for value in values):
        lists = [list(value.values()) for value in values if all(map(str.isdecimal, value))]
    else:
        lists = [value for value in values if isinstance(value, list) and not _is_nested(value)]
    if len(lists) < len(names):
        return None
    is_table = len(set(map(len, lists))) == 1
    if is_table and is_known_header(names) and any(role_of(name) in ID_ROLES for name in names):
        rows = zip(*lists, strict=True)
        return "a column under each key", (dict(zip(names, row, strict=True)) for row in rows)
    may_be_columns = is_table and len(lists[0]) > len(names)
    if lists == values and all(map(has_digit, names)) and not may_be_columns:
        return "a basket under each key", lists
    return None


def _wrapping_key(document: object, path: ItemsPath, report: Report) -> str | None:
    """A file may be one object around its records, as in `{"orders": [...]}`."""
    keys = [key for key, value in _flattened(document).items() if _is_nested(value)]
    if len(keys) != 1:
        return None
    try:
        if _is_nested(path.values(document)):
            return keys[0]
    except BadTransactionError:
        return keys[0]
    report.warnings.append(
        f"the whole file is one transaction; if each element of {quoted(keys[0])} is one, "
        "start --items-path inside the element"
    )
    return None


def _unwrapped(document: object, key: str) -> Iterable[Any]:
    """pandas and SQL services name the `columns` once, beside rows that are lists."""
    fields = _flattened(document)
    records = fields[key]
    names = fields.get("columns")
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in records):
        return (dict(zip(map(str, names), row, strict=True)) for row in records)
    return list(records)


def _sign_of_rows(documents: list[object]) -> str | None:
    """Lists that are all equally long may be a table's rows, such as `[7, "milk", 2]`."""
    lists = [document for document in documents if isinstance(document, list)]
    if len(lists) < 3 or len(set(map(len, lists))) > 1 or len(lists[0]) < 2:
        return None
    sample = Sample([], [list(map(cell_text, values)) for values in lists])
    return sign_of_records(sample, list(range(sample.width)), has_key=False)


def _are_rows(documents: list[object]) -> bool:
    """Flat objects with a field such as `sku` are rows. Nested ones need --items-path, and are told so."""

    def is_row(document: object) -> bool:
        if not isinstance(document, dict) or isinstance(document.get(DEFAULT_KEY), list):
            return False
        fields = _flattened(document)
        has_item = any(
            role_of(key) in (*ITEM_ROLES, Role.BASKET) for key in fields if fields[key] is not None
        )
        return has_item and not any(map(_is_nested, fields.values()))

    return proportion(is_row, documents) > 0.5


def _rows(documents: Documents, names: list[str], report: Report) -> Iterator[Row]:
    """Objects fill the columns in `names`. Without any names, lists are the rows."""
    known = set(names)
    for line, document in documents:
        if isinstance(document, dict):
            fields = _flattened(document)
            if not known.issuperset(fields):
                late = quoted(min(fields.keys() - known))
                report.facts.setdefault(
                    "Not read", f"fields that first come late, as {late} at {report.unit} {line:,}"
                )
            yield line, [cell_text(fields.get(name)) for name in names]
        elif isinstance(document, list) and not names:
            yield line, list(map(cell_text, document))
        else:
            report.skip(line, "not_a_row", f"it is {kind_of(document)}, unlike the rest")

"""Which kind of text a file is: JSON, plain lines or a delimited table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from pairstream.common.baskets import Baskets
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.documents.selection import Selection
from pairstream.formats.files.cells.column_names import is_known_header
from pairstream.formats.files.cells.values import proportion
from pairstream.formats.files.containers import json_documents
from pairstream.formats.files.containers.decoding import numbered_lines
from pairstream.formats.files.containers.delimited import DelimitedRows, detect_delimiter, detect_quote
from pairstream.formats.files.layouts.basket_cell import are_spaced_codes
from pairstream.formats.files.layouts.plan import Options
from pairstream.formats.files.readers.packing import Packer
from pairstream.formats.files.readers.plain_lines import (
    SPMF_DIRECTIVE,
    SPMF_SEQUENCE,
    SPMF_UTILITIES,
    PlainLines,
)
from pairstream.formats.files.readers.records import read_documents
from pairstream.formats.files.readers.selected import refuse_filters
from pairstream.formats.files.readers.table import Table
from pairstream.formats.files.report import Report
from pairstream.formats.files.settings import DELIMITERS

_SAMPLE_CHARACTERS = 1 << 17
_SIGNATURE_CHARACTERS = 1 << 13
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
_COMMENTS = re.compile(r"(?:(?://|#).*\n)+")
_NUMBERS = re.compile(r"\s*\d+(?: +\d+)*\s*").fullmatch
_QUOTED_WORDS = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n')
_JSON_IN_A_STRING = re.compile(r'\s*"[\[{][\[{ ]*\\"')
_OTHER_FORMATS = {
    r"(?i)\A\s*<(?:\?xml|!doctype|html|table|tr>)": "HTML or XML, whatever its name; save it as xlsx or CSV",
    r"(?i)\A(?:\s*%.*\n)*\s*@relation\s": "a Weka ARFF file; save it as CSV",
    r"(?im)^(?:INSERT INTO \S+\s*(?:\(|VALUES)|CREATE TABLE [^,\n]*\(|COPY .* FROM stdin)": "an SQL dump; "
    "load it, and export the table as CSV",
    r"\A\s*```": "in a Markdown code block; remove the lines of backticks",
    r"\A\s*\[\s*[\[({]\s*'": "a list as Python prints it; write it with json.dump instead",
}
# Enough to tell an id or a count from an item, and few enough that FIMI files open at once.
_FIMI_SAMPLE_LINES = 200


class _Text:
    """Text whose start can be looked at, and dropped, before it is read."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._rest = pieces
        self._head = ""
        self.first_line = 1
        self._fill()

    @property
    def sample(self) -> str:
        """Whole lines, unless the first is longer than the sample."""
        if len(self._head) < _SAMPLE_CHARACTERS:
            return self._head
        head = self._head[:_SAMPLE_CHARACTERS]
        return head[: head.rfind("\n") + 1] or head

    def pieces(self) -> Iterator[str]:
        return chain([self._head], self._rest)

    def drop_lines(self, count: int) -> None:
        while count and self._head:
            *dropped, rest = self._head.split("\n", min(count, len(self._head)))
            self._head = rest if dropped else ""
            self.first_line += len(dropped)
            count -= len(dropped)
            self._fill()

    def _fill(self) -> None:
        while len(self._head) < _SAMPLE_CHARACTERS and (piece := next(self._rest, None)) is not None:
            self._head += piece


def read_text(
    pieces: Iterator[str], options: Options, selection: Selection, packer: Packer
) -> Iterator[Baskets]:
    settings = options.settings
    report = packer.report
    text = _Text(pieces)
    text.drop_lines(settings.skip_rows or 0)
    delimiter = settings.delimiter
    if hint := _EXCEL_HINT.match(text.sample):
        delimiter = delimiter or hint[1]
        text.drop_lines(1)
    if (note := _COMMENTS.match(text.sample)) and json_documents.looks_like_json(text.sample[note.end() :]):
        text.drop_lines(note[0].count("\n"))
    sample = text.sample
    for start, advice in _OTHER_FORMATS.items():
        if re.search(start, sample[:_SIGNATURE_CHARACTERS]):
            raise PairstreamError(f"it is {advice}")
    is_json = json_documents.looks_like_json(sample) or _JSON_IN_A_STRING.match(sample)
    if settings.layout == "json" or (delimiter is None and settings.layout != "lines" and is_json):
        documents = json_documents.documents(sample, text.pieces(), text.first_line, report)
        return read_documents(documents, options, selection, packer)
    if sample.strip():
        refuse_filters(selection)
    if settings.layout == "lines" or (delimiter is None and _is_spmf(sample)):
        return _plain_lines(text, options, options.separator or delimiter, False, packer)
    if delimiter is None and _QUOTED_WORDS.match(sample):  # R's write.table
        delimiter = " "
    if delimiter is not None:
        return _table(text, delimiter, options, report).read(packer)
    return _read_undelimited(text, options, packer)


def _read_undelimited(text: _Text, options: Options, packer: Packer) -> Iterator[Baskets]:
    separator = options.separator
    report = packer.report
    lines = [line for line in text.sample.split("\n") if line.strip() and not line.startswith(("#", "%"))]
    only_numbers = separator in (None, " ") and _are_numbers(lines)
    delimiter = " " if only_numbers else detect_delimiter(text.sample, separator) or separator
    if delimiter is None and _has_double_colons(lines):
        delimiter = ":"
    if delimiter is None:
        is_spaced = are_spaced_codes(lines) or (bool(lines) and " " in lines[0] and _heads_words(lines))
        delimiter = " " if is_spaced and not text.sample.lstrip().startswith(('"', "[", "{")) else ","
    if len(delimiter) > 1 or delimiter in '"\n':
        return _plain_lines(text, options, delimiter, False, packer)
    if delimiter == separator and '"' not in text.sample:
        options = replace(options, separator=None)
    if only_numbers and _is_fimi(text, options):
        return _plain_lines(text, options, None, True, packer)
    return _table(text, delimiter, options, report).read(packer)


def _is_spmf(sample: str) -> bool:
    lines = [line for line in sample.split("\n", 50)[:50] if line[:1].isdigit() or line[:1] == "<"]
    is_marked = proportion(lambda line: SPMF_SEQUENCE.search(line) or SPMF_UTILITIES.search(line), lines) == 1
    is_numeric = all(re.fullmatch(r"[-<>\d.: ]+", line) for line in lines) and any(
        " " in line for line in lines
    )
    return bool(SPMF_DIRECTIVE.search(sample)) or (is_marked and is_numeric)


def _are_numbers(lines: list[str]) -> bool:
    """A title, a last line of totals and a rare damaged line are allowed for."""
    if len(lines) > 3 and not _NUMBERS(lines[-1]):
        lines = lines[:-1]
    first = next((index for index, line in enumerate(lines[:5]) if _NUMBERS(line)), 0)
    body = lines[first:]
    return (
        len(body) > first and proportion(_NUMBERS, body) >= 0.98 and any(" " in line.strip() for line in body)
    )


def _has_double_colons(lines: list[str]) -> bool:
    """MovieLens writes `user::movie::rating`. Read with one colon, every other column is empty."""
    return proportion(lambda line: line.count(":") == 2 * line.count("::") > 0, lines) == 1


def _heads_words(lines: list[str]) -> bool:
    """`order_id item` above `7 milk` is two columns. `Item Name` above `whole milk` is one."""
    names = lines[0].split()
    return (
        is_known_header(names)
        and not is_known_header(lines[:1])
        and proportion(lambda line: len(line.split()) == len(names), lines) >= 0.9
    )


def _is_fimi(text: _Text, options: Options) -> bool:
    """Numbers between spaces may also be order lines, or have an id or a count in front."""
    lines = islice(numbered_lines([text.sample], text.first_line), _FIMI_SAMPLE_LINES)
    rows = ((number, line.split()) for number, line in lines if _is_tabular(line))
    try:
        table = Table(rows, options, Report())
    except PairstreamError:
        return False
    plan = table.plan
    return (
        plan.layout == "baskets"
        and plan.item_columns[0] == 0
        and not plan.keys
        and not table.sample.names
        and not plan.warning
    )


def _is_tabular(line: str) -> bool:
    return bool(_NUMBERS(line)) or is_known_header(line.split())


def _plain_lines(
    text: _Text, options: Options, separator: str | None, only_numbers: bool, packer: Packer
) -> Iterator[Baskets]:
    settings = options.settings
    columns = settings.transaction_column, settings.item_column, settings.quantity_column, options.times
    if options.items_path or any(columns):
        raise SettingsError("plain lines have no columns and no paths; drop those flags, or set --delimiter")
    if settings.header:
        text.drop_lines(1)
    return PlainLines(text.sample, separator, only_numbers, packer).read(text.pieces(), text.first_line)


def _table(text: _Text, delimiter: str, options: Options, report: Report) -> Table:
    names = {character: name for name, character in DELIMITERS.items()}
    report.facts["Delimiter"] = names.get(delimiter) or quoted(delimiter)
    lines = numbered_lines(text.pieces(), text.first_line)
    return Table(iter(DelimitedRows(lines, delimiter, detect_quote(text.sample), report)), options, report)

"""JSON text as documents: one a line, the elements of one array, or one after another."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.errors import BadTransactionError, PairstreamError
from pairstream.files.limits import (
    MAX_FIRST_JSON_BYTES,
    MAX_FIRST_JSON_VALUES,
    MAX_JSON_VALUES,
    MAX_ROW_BYTES,
    too_long,
)
from pairstream.files.report import EMPTY, Report
from pairstream.files.text import Text
from pairstream.reading.json_values import parse_json

Numbered: TypeAlias = Iterator[tuple[int, object]]
"""Documents, each with the line on which it starts."""
NumberedBatch: TypeAlias = tuple[Longs, list[Any]]
"""Some documents' lines, and the documents."""

_COMMENTS = re.compile(r"(?:(?://|#).*\n)*")
_START = re.compile(
    r"""\s*(?: \[\s*(?: ["\[{\]] | (?:-?[\d.eE+]+|null|NaN)\s*[,\]] )
             | \{\s*(?: "(?:[^"\\]|\\.)*"\s*: | \} )
             | "[\[{][\[{ ]*\\" )""",
    re.VERBOSE,
)
_ARRAY_OF_DOCUMENTS = re.compile(r"\s*\[\s*(?:null\s*,\s*)*[\[{]")
_SPACE = re.compile(r"\s*")
# With the start of the next element in sight.
_COMMA = re.compile(r"\s*,\s*(?=[^\s\]])")
_LONGEST_TOKEN = 16
_BATCH_BYTES = 4 << 20
_decoder = json.JSONDecoder(parse_float=Decimal)


def is_json(sample: str) -> bool:
    """A first line that is broken, or a title, leaves the others JSON. `[1] milk,tea` never was."""
    sample = _COMMENTS.sub("", sample, count=1)
    lines = _first_lines(sample)
    if len(lines) > 1 and sum(map(_is_document, lines)) >= len(lines) / 2:
        return True
    is_python = any(re.match(r"\[.*'.*\],?$", line) and not _is_document(line) for line in lines[:20])
    return bool(_START.match(sample)) and not is_python and not re.match(r"\s*\[\d+\] *[^\s\[]", sample)


def json_documents(text: Text, report: Report) -> Numbered:
    text.drop_lines(_COMMENTS.findall(text.sample)[0].count("\n"))
    lines = _first_lines(text.sample) or [""]
    is_array = bool(_ARRAY_OF_DOCUMENTS.match(text.sample)) and not (
        len(lines) > 1 and _is_document(lines[0])
    )
    whole = sum(_is_document(line) and not line[0].isspace() for line in lines)
    if not is_array and (_is_document(lines[0]) or whole >= len(lines) / 2):
        report.facts["Container"] = "JSON Lines"
        return _line_by_line(text, report)
    report.facts["Container"] = "a JSON array" if is_array else "JSON"
    return _Stream(text).elements() if is_array else _Stream(text).values()


def _first_lines(sample: str) -> list[str]:
    return [line.rstrip() for line in sample.split("\n", 200)[:200] if line.strip()]


def _is_document(line: str) -> bool:
    try:
        return isinstance(parse_json(line.rstrip(", ").encode()), list | dict) or bool(_START.match(line))
    except BadTransactionError:
        return False


def _line_by_line(text: Text, report: Report) -> Numbered:
    for first_line, block in text.blocks(MAX_FIRST_JSON_BYTES):
        for line, data in enumerate(block[:-1].split(b"\n"), first_line):
            if len(data) > MAX_JSON_VALUES:
                _refuse_large(data.decode(), line, line == text.first_line)
            try:
                yield line, parse_json(data.rstrip(b", "))
            except BadTransactionError as error:
                report.skip(line, *((error.reason, str(error)) if data.strip() else EMPTY))


def _refuse_large(document: str, line: int, is_first: bool) -> None:
    """Parsed, a value takes about a hundred bytes, however short it is written."""
    longest, most = (
        (MAX_FIRST_JSON_BYTES, MAX_FIRST_JSON_VALUES) if is_first else (MAX_ROW_BYTES, MAX_JSON_VALUES)
    )
    place = f"the document at line {line:,}"
    if len(document) > longest:
        raise too_long(place, longest)
    if len(document) > most and sum(map(document.count, ",[{")) > most:
        raise PairstreamError(f"{place} has more than {most:,} values; give each record its own line")


def batched(documents: Numbered, most: int, report: Report) -> Iterator[NumberedBatch]:
    """Fewer than `most` at a time where they are long."""
    while True:
        full = report.unpacked + _BATCH_BYTES
        lines, batch = [], []
        for line, document in islice(documents, most):
            lines.append(line)
            batch.append(document)
            if report.unpacked > full:
                break
        if not batch:
            return
        yield np.array(lines, np.int64), batch


class _Stream:
    """Feeds the parser a value at a time, to keep memory fixed. Broken JSON has no next line to resume at."""

    def __init__(self, text: Text) -> None:
        self._pieces = text.pieces()
        self._line = text.first_line
        self._text = ""
        self._at = 0
        self._is_first = True

    def values(self) -> Numbered:
        while self._peek():
            yield self._value()
            self._accept(",")

    def elements(self) -> Numbered:
        while self._accept("["):
            while not self._accept("]"):
                yield self._value()
                while comma := _COMMA.match(self._text, self._at):
                    self._advance(comma.end())
                    yield self._value()
                if not self._accept(",") and self._peek() != "]":
                    raise self._broken(
                        "expected a comma or ]" if self._peek() else "the array is never closed"
                    )
        if self._peek():
            raise self._broken("more follows the array")

    def _value(self) -> tuple[int, object]:
        while True:
            line = self._line
            try:
                value, end = _decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                is_near_end = error.pos > len(self._text) - _LONGEST_TOKEN or "Unterminated" in error.msg
                if not (is_near_end and self._refill()):
                    self._advance(error.pos)
                    raise self._broken(error.msg.removesuffix(" at").removesuffix(" starting")) from None
            except (RecursionError, ValueError, ArithmeticError):
                raise self._broken("it is nested too deeply, or a number is too long") from None
            else:
                if end < len(self._text) or not self._refill():
                    self._advance(end)
                    self._is_first = False
                    return line, value

    def _accept(self, character: str) -> bool:
        found = self._peek() == character
        self._at += found
        return found

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._at)
            self._advance(space.end() if space else self._at)
            if self._at < len(self._text) or not self._refill():
                return self._text[self._at : self._at + 1]

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _refill(self) -> bool:
        _refuse_large(self._text[self._at :], self._line, self._is_first)
        piece = next(filter(None, self._pieces), b"").decode()
        if piece:
            self._text = self._text[self._at :] + piece
            self._at = 0
        return bool(piece)

    def _broken(self, cause: str) -> PairstreamError:
        return PairstreamError(
            f"the JSON is broken at line {self._line:,} ({cause}); mend it or export it again"
        )

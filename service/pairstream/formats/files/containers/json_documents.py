"""JSON text as a stream of documents: one a line, the elements of one array, or one after another."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from pairstream.errors import BadTransactionError, PairstreamError
from pairstream.formats.files.containers.decoding import MAX_RECORD_CHARACTERS, numbered_lines
from pairstream.formats.files.report import Report
from pairstream.reading.json_values import parse_json

# Each with the line on which it starts.
Documents: TypeAlias = Iterator[tuple[int, object]]

_START = re.compile(
    r'\s*(?:\[\s*(?:["\[{\]]|(?:-?[\d.eE+]+|null|NaN)\s*[,\]])|\{\s*(?:"(?:[^"\\]|\\.)*"\s*:|\}))'
)
_ARRAY_OF_RECORDS = re.compile(r"\s*\[\s*(?:null\s*,\s*)*[\[{]")
_SPACE = re.compile(r"\s*")
# Only finds where a value ends, so it needn't convert the numbers.
_scanner = json.JSONDecoder(parse_int=len, parse_float=len, strict=False)
_LONGEST_TOKEN = 16


def looks_like_json(sample: str) -> bool:
    """A first line that is broken, or a title, leaves the others JSON. `[1] milk,tea` never was."""
    lines = [line.strip() for line in sample.split("\n", 200)[:200] if line.strip()]
    if len(lines) > 1 and sum(map(_is_document, lines)) >= len(lines) / 2:
        return True
    is_python = lines and any(
        re.match(r"\[.*'.*\],?$", line) and not _is_document(line.rstrip(",")) for line in lines[:20]
    )
    return bool(_START.match(sample)) and not is_python and not re.match(r"\s*\[\d+\] *[^\s\[]", sample)


def documents(sample: str, pieces: Iterable[str], first_line: int, report: Report) -> Documents:
    lines = [line for line in sample.split("\n", 200)[:200] if line.strip()]
    is_array = _ARRAY_OF_RECORDS.match(sample) and not (len(lines) > 1 and _is_document(lines[0]))
    whole = sum(_is_document(line) and not line[0].isspace() for line in lines)
    if (
        not is_array
        and lines
        and (_is_document(lines[0]) or whole >= len(lines) / 2)
        and not _is_run_on(lines[0])
    ):
        report.facts["Container"] = "JSON Lines"
        return _lines(pieces, first_line, report)
    report.facts["Container"] = "a JSON array" if is_array else "JSON"
    scanner = _Scanner(iter(pieces), first_line, report)
    return scanner.elements() if is_array else scanner.values()


def parse_text(text: str) -> object:
    return parse_json(text.encode(errors="surrogatepass"))


def split_texts(values: list[object], separator: str | None) -> list[object]:
    """Apply --separator to the text that a path has found, as in `{"skus": "a;b"}`."""
    if separator is None:
        return values
    return [
        part for value in values for part in (value.split(separator) if isinstance(value, str) else [value])
    ]


def _is_document(text: str) -> bool:
    try:
        return isinstance(parse_text(text), list | dict)
    except BadTransactionError:
        return False


def _is_run_on(line: str) -> bool:
    return not _is_document(line) and re.search(r"\}\s*\{|\]\s*\[", line) is not None


def _lines(pieces: Iterable[str], first_line: int, report: Report) -> Documents:
    for line, text in numbered_lines(pieces, first_line):
        if not text or text.isspace():
            report.skip_empty(line)
            continue
        try:
            yield line, parse_text(text.rstrip(", "))
        except BadTransactionError as error:
            report.skip_bad(line, error)


class _Scanner:
    """Holds a block of the text and the value being read. Broken JSON has no next line to resume at."""

    def __init__(self, pieces: Iterator[str], line: int, report: Report) -> None:
        self._pieces = pieces
        self._line = line
        self._report = report
        self._text = ""
        self._at = 0

    def values(self) -> Documents:
        while self._peek():
            yield from self._value()
            self._accept(",")

    def elements(self) -> Documents:
        while self._accept("["):
            while not self._accept("]"):
                yield from self._value()
                if not self._accept(",") and self._peek() != "]":
                    raise self._broken(
                        "expected a comma or ]" if self._peek() else "the array is never closed"
                    )
        if self._peek():
            raise self._broken("more follows the array")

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
        """Double what is held, so that a long value is scanned only a few times."""
        held = [self._text[self._at :]]
        if len(held[0]) > MAX_RECORD_CHARACTERS:
            raise PairstreamError(
                f"the JSON value at line {self._line:,} is longer than 64 MiB; "
                "write JSON Lines or one top-level array"
            )
        added = 0
        while added <= len(held[0]) and (piece := next(self._pieces, None)) is not None:
            held.append(piece)
            added += len(piece)
        self._text = "".join(held)
        self._at = 0
        return added > 0

    def _value(self) -> Documents:
        self._peek()
        end = self._value_end()
        line = self._line
        text = self._text[self._at : end]
        self._advance(end)
        try:
            yield line, parse_text(text)
        except BadTransactionError as error:
            self._report.skip_bad(line, error)

    def _value_end(self) -> int:
        while True:
            try:
                end = _scanner.raw_decode(self._text, self._at)[1]
            except json.JSONDecodeError as error:
                offset = error.pos - self._at
                may_go_on = error.pos > len(self._text) - _LONGEST_TOKEN or error.msg.startswith(
                    "Unterminated"
                )
                if not (may_go_on and self._refill()):
                    self._advance(self._at + offset)
                    raise self._broken(error.msg.removesuffix(" at").removesuffix(" starting")) from None
            except RecursionError:
                raise self._broken("it is nested hundreds of levels deep") from None
            else:
                length = end - self._at
                if end < len(self._text) or not self._refill():
                    return self._at + length

    def _broken(self, cause: str) -> PairstreamError:
        return PairstreamError(
            f"the JSON is broken at line {self._line:,} ({cause}); mend it or export it again"
        )

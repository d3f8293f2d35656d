"""One transaction a line, with no columns and no quoting: FIMI, SPMF, or any separator."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from pairstream.common.baskets import Baskets
from pairstream.common.items import MAX_ITEM_BYTES
from pairstream.common.text import quoted
from pairstream.formats.files.cells.values import has_digit
from pairstream.formats.files.containers.decoding import whole_lines
from pairstream.formats.files.readers.packing import CHUNK_TRANSACTIONS, Packer

SPMF_DIRECTIVE = re.compile(r"^@(?:ITEM=|CONVERTED_FROM)", re.MULTILINE)
SPMF_UTILITIES = re.compile(r"(?<=\d):-?[\d.]+:[-\d. ]+$", re.MULTILINE)
SPMF_SEQUENCE = re.compile(r" -1 +-2 *$", re.MULTILINE)

_ITEM_NAME = re.compile(r"@ITEM=([^=]+)=(.*)")
_SEQUENCE_MARK = re.compile(r"(?<!\S)(?:-[12]|<\d+>)(?!\S)")
_NUMBER_BYTES = b"0123456789 \t\n"


class PlainLines:
    """`sample` is the file's start. With `only_numbers`, other lines are titles, totals or damage."""

    def __init__(self, sample: str, separator: str | None, only_numbers: bool, packer: Packer) -> None:
        self._separator = None if separator == " " else separator
        self._only_numbers = only_numbers
        self._packer = packer
        self._is_spmf = bool(SPMF_DIRECTIVE.search(sample))
        self._has_utilities = bool(SPMF_UTILITIES.search(sample))
        self._has_sequences = bool(SPMF_SEQUENCE.search(sample))
        self._item_names: dict[str, str] = {}
        packer.report.facts["Layout"] = "lines, " + self._summary()

    def read(self, pieces: Iterable[str], line: int) -> Iterator[Baskets]:
        for block in whole_lines(pieces):
            if self._has_utilities:
                block = SPMF_UTILITIES.sub("", block)
            if self._has_sequences:
                block = _SEQUENCE_MARK.sub("", block)
            baskets = self._split_numbers(block, line)
            if baskets is None:
                yield from self._packer.each_row(self._split(block, line))
            else:
                for start in range(0, baskets.size, CHUNK_TRANSACTIONS):
                    yield baskets.take(slice(start, start + CHUNK_TRANSACTIONS))
            line += block.count("\n")

    def _summary(self) -> str:
        if self._has_sequences:
            return "SPMF sequences, each read as one transaction"
        if self._has_utilities:
            return "SPMF with utilities, which are ignored"
        if self._is_spmf:
            return "SPMF with item names"
        if self._separator:
            return f"items separated by {quoted(self._separator)}"
        return "FIMI: numbers separated by spaces" if self._only_numbers else "items separated by spaces"

    def _split(self, block: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        has_comments = self._is_spmf or self._only_numbers
        for line, text in enumerate(block[:-1].split("\n"), first_line):
            if has_comments and text.startswith(("@", "#", "%")):
                if named := _ITEM_NAME.match(text):
                    self._item_names[named[1].strip()] = named[2]
            elif self._only_numbers and not all(map(has_digit, text.split())):
                detail = f"{quoted(text)} is not numbers like the rest; --layout lines keeps it"
                self._packer.report.skip(line, "not_numbers", detail)
            else:
                values = text.split(self._separator)
                yield line, list(map(self._item_names.get, values, values)) if self._item_names else values

    def _split_numbers(self, block: str, first_line: int) -> Baskets | None:
        """Point into the block itself when it is nothing but digits, which are names as they stand."""
        if self._separator or self._item_names or not block.isascii():
            return None
        data = bytearray(block, "ascii")
        if data.translate(None, _NUMBER_BYTES):
            return None
        text = np.frombuffer(data, np.uint8)
        edges = np.flatnonzero(np.diff(text > ord(" "), prepend=False))
        item_start, item_stop = edges[0::2].copy(), edges[1::2].copy()
        basket_stop = np.searchsorted(item_start, np.flatnonzero(text == ord("\n")))
        sizes = np.diff(basket_stop, prepend=0)
        if sizes.max() > self._packer.max_size or (item_stop - item_start).max(initial=0) > MAX_ITEM_BYTES:
            return None
        empty = np.flatnonzero(sizes == 0)
        if len(empty):
            self._packer.report.skip_empty(first_line + int(empty[0]), len(empty))
        return Baskets(text, item_start, item_stop, basket_stop - sizes, basket_stop).take(sizes > 0)

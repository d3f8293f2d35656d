"""Bytes to text, in one pass, with every kind of line end turned into a line feed."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.values import NOT_TEXT
from pairstream.formats.files.report import Report, counted

MAX_RECORD_CHARACTERS = 1 << 26

_MARK_BAD_BYTES = "pairstream-mark"
codecs.register_error(_MARK_BAD_BYTES, lambda error: (NOT_TEXT, getattr(error, "end", 0)))

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile(r"[\x00\x02-\x06\x0e-\x19]")
# What other code pages look like: bytes that Windows-1252 lacks, whole words above ASCII, signs inside words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{4}|[a-z][\x82-\x84\x86-\x8c\x8e\x9f]"
    rb"|[A-Za-z][\xa1\xa4\xb3\xb9\xbf][a-z]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_ODD_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]+\w*")


def decode(blocks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    """Yield the text in pieces, which may end anywhere."""
    first = next(blocks, b"")
    blocks = chain([first], blocks)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if first.startswith(mark)), None)
    if marked and (encoding is None or marked.startswith(encoding)):
        encoding = marked
        report.facts["Encoding"] = f"{marked.upper()} with a byte-order mark"
    elif encoding := encoding or _unmarked_utf16(first):
        report.facts["Encoding"] = encoding.upper()
    pieces = _decode_as(blocks, encoding) if encoding else _Utf8OrWindows(report).decode(blocks)
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for index, piece in enumerate(pieces):
        if index == 0:
            _refuse_binary(piece)
        # Joined files have marks in the middle, and DOS programs end theirs with Ctrl-Z.
        yield line_ends.decode(piece).replace("\ufeff", "").replace("\x1a", "").replace("\0", NOT_TEXT)
    yield line_ends.decode("", final=True)


def whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Regroup text into blocks that each end with a line feed."""
    rest = ""
    line = 1
    for piece in pieces:
        lines, line_feed, tail = piece.rpartition("\n")
        if line_feed:
            yield rest + lines + line_feed
            rest = ""
            line = line + piece.count("\n")
        rest += tail
        if len(rest) > MAX_RECORD_CHARACTERS:
            raise PairstreamError(
                f"line {line:,} is longer than 64 MiB; put each transaction on its own line"
            )
    if rest:
        yield rest + "\n"


def numbered_lines(pieces: Iterable[str], first_line: int) -> Iterator[tuple[int, str]]:
    return enumerate(chain.from_iterable(block[:-1].split("\n") for block in whole_lines(pieces)), first_line)


def _unmarked_utf16(block: bytes) -> str | None:
    even, odd = block[0::2].count(0), block[1::2].count(0)
    if max(even, odd) > len(block) / 20 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(text: str) -> None:
    if len(_CONTROL.findall(text.rstrip("\0") or text)) > len(text) / 25:
        raise PairstreamError("it is not text, a workbook or Parquet; if it is text, name its --encoding")


def _decode_as(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(blocks, encoding, _MARK_BAD_BYTES)
    except UnicodeError as error:
        raise PairstreamError(f"it is not {encoding} text ({error}); check --encoding") from None


class _Utf8OrWindows:
    """A line is UTF-8 if it can be, and Windows-1252 otherwise, so the first odd byte may come anywhere."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._line = 1
        self._utf8_seen = False
        self._western_lines = self._foreign_lines = 0
        self._example = ""
        report.facts["Encoding"] = "UTF-8"

    def decode(self, blocks: Iterable[bytes]) -> Iterator[str]:
        rest = b""
        for block in blocks:
            data = rest + block
            cut = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 or _last_character_start(data)
            rest = data[cut:]
            if cut:
                yield self._decode_block(data[:cut])
        yield self._decode_block(rest)

    def _decode_block(self, data: bytes) -> str:
        try:
            text = data.decode()
            self._utf8_seen |= not text.isascii()
        except UnicodeDecodeError:
            text = "".join(self._decode_lines(data))
        self._line += data.count(b"\n") or data.count(b"\r")
        if self._example:
            lines = counted(self._western_lines + self._foreign_lines, "line")
            name = f"UTF-8, but Windows-1252 on {lines}" if self._utf8_seen else "Windows-1252"
            self._report.facts["Encoding"] = f"{name} ({self._example}; if that is wrong, set --encoding)"
        return text

    def _decode_lines(self, data: bytes) -> Iterator[str]:
        foreign_example = ""
        for number, line in enumerate(data.splitlines(keepends=True), self._line):
            try:
                text = line.decode()
                self._utf8_seen |= not text.isascii()
            except UnicodeDecodeError:
                mended = _mostly_utf8(line)
                text = mended or line.decode("cp1252", _MARK_BAD_BYTES)
                self._example = self._example or _example(number, text)
                if not mended and _NOT_WESTERN.search(line):
                    self._foreign_lines += 1
                    foreign_example = foreign_example or _example(number, text)
                else:
                    self._western_lines += 1
            yield text
        if foreign_example and self._foreign_lines * 4 > self._western_lines:
            _refuse_binary(data.decode("latin-1"))
            raise PairstreamError(
                f"it is not UTF-8, and looks wrong as Windows-1252 ({foreign_example}); name its "
                "--encoding, such as cp1252, cp1250, cp1251, cp850, mac_roman, shift_jis or gbk, "
                "or utf-8 to skip such rows"
            )


def _mostly_utf8(line: bytes) -> str | None:
    """Keep a line's UTF-8 where only stray bytes are Windows-1252. 0xC3 leads the accented letters."""
    text = line.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    valid = len(text) - len(text.encode("ascii", "ignore")) - strays
    if valid <= 2 * strays and not (valid >= strays and b"\xc3" in line):
        return None
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", _MARK_BAD_BYTES), text)


def _example(line: int, text: str) -> str:
    word = _ODD_WORD.search(text)
    return f"line {line:,} reads {quoted(word[0] if word else text)}"


def _last_character_start(data: bytes) -> int:
    starts = (at for at in range(len(data) - 1, max(len(data) - 5, -1), -1) if not 0x80 <= data[at] < 0xC0)
    return next(starts, len(data))

"""Bytes to text, in one pass and in blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.files.report import Report

NOT_TEXT = "\uffff"
"""Stands for bytes that are not text, so that they cost only the rows whose items they touch."""
MAX_RECORD_CHARACTERS = 1 << 26

_SAMPLE_CHARACTERS = 1 << 17
_USUAL_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"),
)
_MARK_BAD_BYTES = "pairstream-not-text"
codecs.register_error(_MARK_BAD_BYTES, lambda error: (NOT_TEXT, getattr(error, "end", 0)))
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\x00-\x7f]+\w*")
_NEVER_DATA = {
    r"(?i)\A\s*<(?:\?xml|!doctype|html|table|tr>)": "HTML or XML, whatever its name; save it as xlsx or CSV",
    r"(?i)\A(?:\s*%.*\n)*\s*@relation\s": "a Weka ARFF file; save it as CSV",
    r"(?im)^(?:INSERT INTO \S+\s*(?:\(|VALUES)|CREATE TABLE [^,\n]*\(|COPY .* FROM stdin)": "an SQL dump; "
    "load it, and export the table as CSV",
    r"\A\s*```": "in a Markdown code block; remove the lines of backticks",
    r"\A\s*\[\s*[\[({]\s*'": "a list as Python prints it; write it with json.dump instead",
}


class Text:
    """Text whose start can be looked at, and dropped, before it is read. Every line end is a line feed."""

    def __init__(self, blocks: Iterator[bytes], encoding: str | None, report: Report) -> None:
        self.first_line = 1
        self._report = report
        self._rest = _decoded(blocks, encoding, report)
        self._head = next(self._rest, "")
        for start, advice in _NEVER_DATA.items():
            if re.search(start, self._head[: 1 << 13]):
                raise PairstreamError(f"it is {advice}")

    @property
    def sample(self) -> str:
        """Whole lines, unless the first is longer than the sample."""
        head = self._head[:_SAMPLE_CHARACTERS]
        return head if head == self._head else head[: head.rfind("\n") + 1] or head

    def drop_lines(self, count: int) -> None:
        while count and self._head:
            *dropped, rest = self._head.split("\n", min(count, len(self._head)))
            self.first_line += len(dropped)
            count -= len(dropped)
            self._head = (rest if dropped else "") + (next(self._rest, "") if len(rest) < 1 << 13 else "")

    def pieces(self) -> Iterator[str]:
        """The text in pieces that may end anywhere."""
        return chain([self._head], self._rest)

    def blocks(self) -> Iterator[tuple[int, str]]:
        """The text in pieces that each end with a line feed, and the number of each one's first line."""
        line = self.first_line
        rest = ""
        for piece in self.pieces():
            end = piece.rfind("\n") + 1
            if end:
                yield line, rest + piece[:end]
                line += piece.count("\n")
                rest = ""
            rest += piece[end:]
            if len(rest) > MAX_RECORD_CHARACTERS:
                raise PairstreamError(
                    f"line {line:,} is longer than 64 MiB; put each transaction on its own line"
                )
        if rest:
            self._report.unended_line = line
            yield line, rest + "\n"


def _decoded(blocks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    report.facts["Encoding"] = (encoding or "utf-8").upper()
    pieces = _detected(blocks, report) if encoding is None else _decoded_as(blocks, encoding)
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for piece in pieces:
        # Joined files have byte-order marks in the middle, and DOS programs end theirs with Ctrl-Z.
        yield line_ends.decode(piece).replace("\ufeff", "").replace("\x1a", "").replace("\0", NOT_TEXT)
    yield line_ends.decode("", final=True)


def _decoded_as(blocks: Iterator[bytes], encoding: str, errors: str = _MARK_BAD_BYTES) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(blocks, encoding, errors)
    except UnicodeError as error:
        raise PairstreamError(f"it is not {encoding} text ({error}); check --encoding") from None


def _detected(blocks: Iterator[bytes], report: Report) -> Iterator[str]:
    """ASCII fits every encoding, so the first block with anything else decides, however late it comes."""
    line = 1
    for block in blocks:
        if not block.isascii() or b"\0" in block:
            break
        line += block.count(b"\n")
        yield block.decode()
    else:
        return
    encoding = _encoding_of(block)
    if encoding == "utf-8":
        for piece in _decoded_as(chain([block], blocks), encoding, "surrogateescape"):
            piece, strays = _STRAY_BYTE.subn(_as_windows_character, piece)
            if strays:
                report.facts["Encoding"] = "UTF-8, with stray bytes read as Windows-1252"
            yield piece
        return
    report.facts["Encoding"] = encoding.upper().replace("CP125", "Windows-125")
    text = block.decode(encoding, _MARK_BAD_BYTES)
    if not encoding.startswith("utf") and (word := _WORD_BEYOND_ASCII.search(text)):
        line += text.count("\n", 0, word.start())
        report.facts["Encoding"] += (
            f" (line {line:,} reads {quoted(word[0])}; if that is wrong, set --encoding)"
        )
    yield from _decoded_as(chain([block], blocks), encoding)


def _encoding_of(block: bytes) -> str:
    # For one damaged character, chardet would garble all the others.
    text = block.decode(errors="replace")
    damaged = text.count("\ufffd") + text.count("\0")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * damaged:
        return "utf-8"
    import chardet

    guesses = chardet.detect_all(
        block,
        ignore_threshold=True,
        max_bytes=len(block),
        include_encodings=_USUAL_ENCODINGS,
        compat_names=False,
    )
    # A few words fit several code pages about as well, and then the commonest is the likeliest.
    best = max(guesses, key=lambda guess: guess["confidence"] * (1.5 if guess["encoding"] == "cp1252" else 1))
    if best["encoding"] is None:
        raise PairstreamError("it is not text, a workbook or Parquet; if it is text, name its --encoding")
    return best["encoding"]


def _as_windows_character(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", _MARK_BAD_BYTES)

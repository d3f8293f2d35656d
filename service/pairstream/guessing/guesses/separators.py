"""What stands between the items of a plain line, or of one text field."""

from collections.abc import Sequence

from pairstream.guessing.choices import Choice
from pairstream.guessing.fields import Field, share

SPELLINGS = {"\t": "tab", " ": "space", "\n": "newline"}
_MARKS = ("\t", "\n", ",", ";", "|")
_ENOUGH_LINES = 20


def likely_separators(texts: Sequence[str], is_known_list: bool) -> list[str]:
    """The best comes first. The right mark cuts many different texts into the same few pieces."""
    marks = [mark for mark in _MARKS if _share_with(mark, texts) > 0.1]
    if not marks and is_known_list and _share_with(" ", texts) > 0.25:
        marks = [" "]
    pieces = {mark: {piece.strip() for text in texts for piece in text.split(mark)} for mark in marks}
    if not is_known_list or (marks == [" "] and len(texts) >= _ENOUGH_LINES):
        marks = [mark for mark in marks if _recurs(mark, set(texts), len(pieces[mark]))]
    # No item's name holds a tab.
    return sorted(marks, key=lambda mark: (mark != "\t", len(pieces[mark]) / _count_pieces(mark, texts)))


def choose_separator(lines: Sequence[str]) -> Choice:
    marks = likely_separators(lines, is_known_list=True)
    if not marks:
        return Choice("separator")
    best, *others = (SPELLINGS.get(mark, mark) for mark in marks)
    doubt = None
    if best == "space":
        doubt = "a space may also be part of an item's name"
    elif others and best != "tab":
        doubt = "the lines hold other marks too"
    if _starts_with_id(lines, marks[0]):
        doubt = "each line starts with a value that no other has. If that is an id, it is counted as an item"
    reason = f"{_share_with(marks[0], lines):.0%} of the lines have it"
    return Choice("separator", () if best == "," and not others else (best,), reason, doubt, tuple(others))


def split_field(field: Field, is_known_list: bool) -> Field | None:
    """Return a text field as a list, if it is one. Cutting a printed list would leave brackets in items."""
    texts = [text for text in field.firsts if text is not None and not text.startswith(("[", "{"))]
    marks = likely_separators(texts, is_known_list)
    if not marks:
        return None
    values: list[list[object]] = [[*text.split(marks[0])] if text else [] for text in field.firsts]
    return Field(field.steps, values, marks[0])


def _share_with(mark: str, texts: Sequence[str]) -> float:
    return share(sum(mark in text for text in texts), len(texts))


def _count_pieces(mark: str, texts: Sequence[str] | set[str]) -> int:
    return sum(text.count(mark) + 1 for text in texts)


def _recurs(mark: str, texts: set[str], different_pieces: int) -> bool:
    return different_pieces < _count_pieces(mark, texts) / 2


def _starts_with_id(lines: Sequence[str], mark: str) -> bool:
    return len(lines) >= _ENOUGH_LINES and len({line.partition(mark)[0] for line in lines}) == len(lines)

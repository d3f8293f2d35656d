"""Finds names by their words: in any order and any case, and without accents or punctuation.

It keeps no index. Each name is simplified as it is read, so searching costs no memory.
"""

import unicodedata
from functools import cache

import numpy as np

from pairstream.common.arrays import Bytes, inline, lean_kernel, signed
from pairstream.mining.items.names import Names

NO_MATCH, INSIDE_WORDS, STARTS_OF_WORDS, WHOLE_WORDS = range(4)

# Later characters, such as emoji and rare ideographs, stay as they are.
_SIMPLIFIED_BELOW = 0x10000
# Unicode has no way to take these apart.
_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe", "þ": "th"}
)
# The most bytes that one byte becomes: U+FDFA stands for a whole phrase.
_MOST_GROWTH = 11
_SPACE = ord(" ")


def match_grades(names: Names, text: str) -> Bytes:
    """How well each name matches: as well as the word of the text that it matches worst.

    >>> names = Names.of(["Gin, dry", "Dry ginger ale", "Virgin dry cider", "Sloe gin"])
    >>> match_grades(names, "DRY gín").tolist() == [WHOLE_WORDS, STARTS_OF_WORDS, INSIDE_WORDS, NO_MATCH]
    True
    """
    grades = np.zeros(names.size, np.uint8)
    # The longest word is likely to be the rarest, and so to rule a name out at once.
    words = sorted(set("".join(map(_simplified, text)).split()), key=len, reverse=True)
    if words:
        scratch = np.empty(np.diff(names.bounds).max(initial=0) * _MOST_GROWTH + 2, np.uint8)
        _grade_all(names, Names.of(words), _simplifications(), scratch, grades)
    return grades


def _simplified(character: str) -> str:
    """Small letters without accents, or a space for what parts words."""
    if ord(character) >= _SIMPLIFIED_BELOW:
        return character
    parts = unicodedata.normalize("NFKD", character).casefold().translate(_PLAIN_LETTERS)
    seen = (one for one in parts if not unicodedata.combining(one) and unicodedata.category(one) != "Cf")
    return "".join(" " if _parts_words(one) else one for one in seen)


def _parts_words(character: str) -> bool:
    kind = unicodedata.category(character)
    return kind[0] in "PZ" or kind in ("Cc", "Sc", "Sk", "Sm")


@cache
def _simplifications() -> Names:
    """By code point. Each ASCII character becomes exactly one."""
    return Names.of([_simplified(chr(code)) for code in range(_SIMPLIFIED_BELOW)])


@lean_kernel
def _grade_all(names: Names, words: Names, table: Names, scratch: Bytes, grades: Bytes) -> None:
    for item in range(len(grades)):
        size = _simplify(names.text[names.bounds[item] : names.bounds[item + 1]], table, scratch)
        grade = signed(WHOLE_WORDS)
        for word in range(len(words.bounds) - 1):
            grade = min(
                grade, _grade(scratch[:size], words.text[words.bounds[word] : words.bounds[word + 1]])
            )
            if grade == NO_MATCH:
                break
        grades[item] = grade


@inline
def _simplify(name: Bytes, table: Names, simple: Bytes) -> int:
    """Write the UTF-8 name between two spaces, and return how many bytes that took."""
    simple[0] = _SPACE
    size = 1
    at = 0
    while at < len(name):
        code = signed(name[at])
        if code < 0x80:
            simple[size] = table.text[code]
            size += 1
            at += 1
            continue
        width = 2 if code < 0xE0 else 3 if code < 0xF0 else 4
        code &= 0xFF >> (width + 1)
        for later in name[at + 1 : at + width]:
            code = code << 6 | signed(later) & 0x3F
        is_kept = code >= _SIMPLIFIED_BELOW
        for byte in (
            name[at : at + width] if is_kept else table.text[table.bounds[code] : table.bounds[code + 1]]
        ):
            simple[size] = byte
            size += 1
        at += width
    simple[size] = _SPACE
    return size + 1


@inline
def _grade(name: Bytes, word: Bytes) -> int:
    """From the start of a word, a match may run on into the next, so that "tshirt" finds "T-shirt"."""
    best = signed(NO_MATCH)
    for start in range(1, len(name) - len(word)):
        if name[start] != word[0]:
            continue
        starts_word = name[start - 1] == _SPACE
        matched = 0
        at = start
        while matched < len(word) and at < len(name):
            if name[at] == word[matched]:
                matched += 1
            elif not (starts_word and name[at] == _SPACE):
                break
            at += 1
        if matched == len(word):
            if starts_word and name[at] == _SPACE:
                return signed(WHOLE_WORDS)
            best = max(best, signed(STARTS_OF_WORDS if starts_word else INSIDE_WORDS))
    return best

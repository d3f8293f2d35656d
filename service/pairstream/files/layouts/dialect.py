"""What separates a text file's columns, and what quotes its cells."""

import re
from collections import Counter
from collections.abc import Sequence

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.files.layouts.header import is_known_header
from pairstream.files.layouts.sample import matching
from pairstream.guessing.profile import MOST, has_digit, narrow, proportion

_CANDIDATES = "\t;|,"
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]|"")*+" *(?=[,;\t|]|$)', re.MULTILINE)
_SINGLE_QUOTED_CELL = re.compile(r"(?:^|[,;\t|]) ?'[^']+'(?:[,;\t|]|$)")
LIST_CELL = re.compile(r"\[[^\[\]\n]*\]|\{[^{}\n]*\}")
# R's write.table.
_QUOTED_WORDS = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n')


def find_delimiter(sample: str, separator: str | None, wanted: Sequence[str] = ()) -> str:
    """`separator` is the user's for items. It is also the delimiter if nothing else makes columns.

    >>> find_delimiter("7;milk, whole\\n8;tea, green\\n", None)
    ';'
    """
    if _QUOTED_WORDS.match(sample):
        return " "
    bare = LIST_CELL.sub("list", _QUOTED_CELL.sub("text", sample))
    lines = [line for line in bare.split("\n") if line.strip() and not line.startswith(("# ", "%"))]
    counts = {one: Counter(line.count(one) for line in lines if one in line.strip()) for one in _CANDIDATES}
    usage = {one: found.total() / len(lines) for one, found in counts.items() if found}
    regularity = {one: max(counts[one].values()) / len(lines) for one in usage}
    if headed := [one for one in usage if any(_is_header(line, one, wanted) for line in lines[:10])]:
        return max(headed, key=usage.__getitem__)
    if separator is not None:
        regular = (one for one in usage if regularity[one] >= MOST and one not in separator)
        return next((one for one in regular if _sets_off_ids(lines, one, separator)), separator)
    if not usage:
        return _without_punctuation(lines)
    # Commas that are followed by a space, or stand between digits, are text if anything else separates.
    is_prose = len(re.findall(r", |\d,\d\d?\b(?!,)", bare)) == bare.count(",")
    left = narrow(usage, lambda one: usage[one] >= 0.3 and not (one == "," and is_prose))
    best = max(MOST, *(regularity[one] for one in left))
    left = narrow(left, lambda one: regularity[one] == best)
    most = max(usage[one] for one in left)
    left = narrow(left, lambda one: usage[one] > most / 2, "\t".__eq__)
    if len(left) > 1:
        raise PairstreamError(
            f"either {quoted(left[0])} or {quoted(left[1])} could separate the columns; "
            "say which with --delimiter"
        )
    return left[0]


def find_quote(sample: str) -> str:
    lines = [line for line in LIST_CELL.sub("list", sample).split("\n", 200)[:200] if line.strip()]
    is_single = (
        any(map(_SINGLE_QUOTED_CELL.search, lines[:1]))
        or proportion(_SINGLE_QUOTED_CELL.search, lines) > 1 / 3
    )
    return "'" if is_single and '"' not in sample else '"'


def are_spaced_codes(texts: list[str]) -> bool:
    """`12 85123A` and `a b c` are several items. `whole milk` may be one."""
    words = [word for text in texts for word in text.split()]
    codes = proportion(lambda word: (len(word) == 1 and word.isalpha()) or has_digit(word), words)
    return len(words) > len(texts) and codes >= MOST


def _is_header(line: str, delimiter: str, wanted: Sequence[str]) -> bool:
    names = line.split(delimiter)
    is_split = len(names) > 1 and not any(other in name.strip() for name in names for other in _CANDIDATES)
    return is_split and (is_known_header(names) or any(matching(names, name) for name in wanted))


def _sets_off_ids(lines: list[str], delimiter: str, separator: str) -> bool:
    """In `7,a;b` the comma makes columns. In `milk, whole;tea` and `a;b,c` it belongs to a name."""
    firsts = [line.partition(delimiter)[0].strip() for line in lines]
    return not any(separator in first for first in firsts) and all(map(has_digit, firsts[1:]))


def _without_punctuation(lines: list[str]) -> str:
    """A file of one column reads the same with any delimiter that it lacks."""
    # MovieLens writes `user::movie::rating`. Read with one colon, every other column is empty.
    if proportion(lambda line: line.count(":") == 2 * line.count("::") > 0, lines) == 1:
        return ":"
    # `order_id item` above `7 milk` is two columns. `Item Name` above `whole milk` is one.
    names = "".join(lines[:1]).split()
    is_header = len(names) > 1 and is_known_header(names) and not is_known_header(lines[:1])
    is_table = is_header and proportion(lambda line: len(line.split()) == len(names), lines) >= MOST
    return " " if is_table or are_spaced_codes(lines[:500]) else ","

"""What a sample of one column's values says about it, and the one way to choose among columns.

A column is a table's, with text cells, or a path into messages, with parsed JSON values.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from enum import Enum
from functools import cached_property
from itertools import groupby, pairwise
from typing import TypeVar

from pairstream.common.items import MISSING
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.guessing.names import Role, role_of, words

# Below this many values, a pattern among them may be chance.
ENOUGH = 20
# The share of a column that decides what it is. The rest may be slips.
MOST = 0.9
SEPARATORS = ("\t", "\n", "|", ";", ",", " + ")

YES = frozenset({"true", "t", "yes", "y", "x", "✓", "✔", "wahr", "vrai", "verdadero", "ja", "oui"})
NO = frozenset({"false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"})

has_digit = re.compile(r"\d").search
is_integer = re.compile(r"-?\d+(?:\.0)?").fullmatch
is_number = re.compile(r"[-+−(]?[$€£]? ?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[$€£%)-]?").fullmatch
# Exactly three digits after the mark may be thousands, as in order 1,001.
is_amount = re.compile(r"-?[$€£]?\d+[.,](?:[1-9]|\d\d|\d{4,})|-?[$€£] ?\d[\d.,]*|\d[\d.,]* ?[$€£]").fullmatch
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d\d(?:\d\d)?"
is_date = re.compile(_DAY).fullmatch
is_moment = re.compile(rf"(?:{_DAY}|\d\d?:\d\d(?::\d\d)?)(?:[ T,]+[-+\d:.Z ]*(?:[AP]M|UTC)?)?").fullmatch
# As JSON, Python, R or PostgreSQL prints one.
is_list = re.compile(r"\[.*\]|\{.*\}|c?\(\s*(?:['\"]|\d+\s*,).*\)|(?:frozen)?set\(.*\)", re.DOTALL).fullmatch

_TAKEN_BACK = re.compile(
    r"cancel(?:l?ed|lation|ad[oa])?|void(?:ed)?|deleted?|trash|refund(?:ed)?|storniert|storno|annulee?"
    r"|annullato|anulowane|отменен"
)
_NEVER_BOUGHT = frozenset({"failed", "rejected", "declined", "draft"})
_NOT_FINAL = re.compile(r"partial(?:ly)?|part|request(?:ed)?|pending|not|items?|lines?|cart|checkout")

_Value = TypeVar("_Value")
_Column = TypeVar("_Column", bound="Profile")


class Kind(Enum):
    """What most of a column's values are, worded to follow "holds"."""

    EMPTY = "nothing"
    MARK = "only yes or no"
    INTEGER = "whole numbers"
    AMOUNT = "amounts"
    DATE = "dates"
    TIME = "times"
    NUMBER = "numbers"
    LIST = "lists"
    TEXT = "text"


def is_mark(text: str) -> bool:
    return text.lower() in YES or text.lower() in NO


# The first that fits counts.
_KIND_TESTS: dict[Kind, Callable[[str], object]] = {
    Kind.MARK: is_mark,
    Kind.INTEGER: is_integer,
    Kind.AMOUNT: is_amount,
    Kind.DATE: is_date,
    Kind.TIME: is_moment,
    Kind.NUMBER: is_number,
    Kind.LIST: is_list,
}


class Profile:
    """One column of a sample. Each fact is worked out when it is first asked for.

    `cells` has a text for each row, which is empty for a blank. `values` are those that aren't blank.

    >>> order = Profile("Order No.", ["7", "7", "8", "NULL"])
    >>> order.role.name, order.kind.name, order.filled, order.repeats, order.runs
    ('TRANSACTION', 'INTEGER', 0.75, True, True)
    """

    def __init__(self, name: str, cells: Iterable[object], label: str | None = None) -> None:
        self.name = name
        self.label = label or quoted(name)
        """What a message to the user calls it."""
        self.role = role_of(name)
        self.cells = list(map(_text, cells))
        self.values = list(filter(None, self.cells))

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(self.values)

    def share(self, test: Callable[[str], object]) -> float:
        """The share of the values that pass the test."""
        return ratio(sum(count for value, count in self.counts.items() if test(value)), len(self.values))

    @property
    def filled(self) -> float:
        return ratio(len(self.values), len(self.cells))

    @property
    def distinct(self) -> float:
        """1 if no value comes twice, and near 0 for a few values that come again and again."""
        return ratio(len(self.counts), len(self.values))

    @property
    def repeats(self) -> bool:
        return len(self.counts) < len(self.values)

    @property
    def runs(self) -> bool:
        """Whether equal values stand together, as an order's id does on its lines."""
        return sum(1 for _ in groupby(self.values)) <= 1.05 * len(self.counts)

    @cached_property
    def kind(self) -> Kind:
        if not self.values:
            return Kind.EMPTY
        return next((kind for kind, test in _KIND_TESTS.items() if self.share(test) >= MOST), Kind.TEXT)

    @property
    def can_name(self) -> bool:
        """Whether its values could name orders or items. A moment can identify a sale, but a day can't."""
        return self.kind not in (Kind.EMPTY, Kind.MARK, Kind.AMOUNT, Kind.DATE)

    @cached_property
    def whole_numbers(self) -> list[int]:
        """Its values as numbers, or nothing unless every one is a whole number from 0."""
        digits = [value.removesuffix(".0") for value in self.values]
        return list(map(int, digits)) if all(one.isdecimal() and len(one) < 20 for one in digits) else []

    @property
    def counts_up(self) -> bool:
        """Whether each value is one more than the last, as row numbers are."""
        return proportion(lambda step: step[1] == step[0] + 1, pairwise(self.whole_numbers)) >= 0.95

    @property
    def rises(self) -> bool:
        return proportion(lambda step: step[0] < step[1], pairwise(self.whole_numbers)) >= 0.95

    @property
    def is_row_key(self) -> bool:
        """Products come back, and a table's own key never does. In a few rows, only its order shows it."""
        if len(self.values) >= ENOUGH and not self.repeats:
            return True
        falls = proportion(lambda step: step[0] > step[1], pairwise(self.whole_numbers)) >= 0.95
        return len(self.values) >= 4 and self.distinct >= 0.95 and (self.rises or falls)

    @property
    def is_quantity(self) -> bool:
        """Whether its name and its values agree on that. `Units` may also be kg and box."""
        return self.role is Role.QUANTITY and self.share(has_digit) > 0

    @property
    def cancellations(self) -> list[str]:
        """The values that say that an order doesn't stand: a status's words, or a `Cancelled at` that is set.

        >>> Profile("status", ["paid", "Voided", "partially_refunded"]).cancellations
        ['Voided']
        """
        if self.role is Role.CANCELLED:
            return sorted(filter(is_set, self.counts))
        if self.role is not Role.STATUS:
            return []
        return sorted(one for one in self.counts if takes_back(one) or _NEVER_BOUGHT & set(words(one)))

    def usage(self, separator: str) -> float:
        """The share of the values that hold this separator. A decimal comma is none."""
        return self.share(lambda value: separator in value and not is_amount(value))

    def recombines(self, separator: str) -> bool:
        """Items turn up anywhere in a basket. The parts of a name like `Milk, whole` keep their places."""
        places = defaultdict(set)
        for value in self.counts:
            parts = value.split(separator)
            for index, part in enumerate(parts):
                places[part.strip()].add((index == 0, index == len(parts) - 1))
        return proportion(lambda seen: len(seen) > 1, places.values()) >= 0.1

    @cached_property
    def separators(self) -> list[str]:
        """What may stand between several items in a value, the most used first.

        One that the values bear out rules out those that they don't, and those that are far rarer.

        >>> Profile("", ["tea, green|jam", "jam|tea, green", "jam"]).separators
        ['|']
        """
        used = sorted(filter(self.usage, SEPARATORS), key=self.usage, reverse=True)
        common = [one for one in used if self.usage(one) > self.usage(used[0]) / 2]
        return narrow(common, self.recombines)

    def varies_within(self, *keys: "Profile") -> float:
        """Of the groups of several rows that the keys make, the share whose rows differ in this column."""
        several = [cells for cells in self._groups(keys) if len(cells) > 1]
        return proportion(lambda cells: len(set(cells)) > 1, several)

    def numbers_lines(self, *keys: "Profile") -> bool:
        """Whether it counts 1, 2, 3 or 10, 20, 30 in each group. Some orders have had a line deleted."""
        ladder = sorted(set(self.whole_numbers))
        if not keys or len(ladder) < 2 or ladder[0] not in (0, 1, 5, 10, 100, 1000, 10000):
            return False
        step = ladder[0] or ladder[1]
        orders = [sorted({int(cell.removesuffix(".0")) for cell in cells}) for cells in self._groups(keys)]

        def climbs(order: list[int]) -> bool:
            return order == [ladder[0] + step * rung for rung in range(len(order))]

        several = [order for order in orders if len(order) > 1]
        return min(proportion(climbs, orders), proportion(climbs, several)) >= 0.8

    def is_like(self, other: "Profile") -> bool:
        """Whether the two divide the rows alike, as a product's code and its name do."""
        pairs = set(zip(self.cells, other.cells, strict=False))
        return len(self.cells) == len(other.cells) and (
            len(pairs) == len(set(self.cells)) == len(set(other.cells))
        )

    def _groups(self, keys: Iterable["Profile"]) -> Iterable[list[str]]:
        """Its values by the keys'. A row whose keys are all blank belongs with the row above."""
        groups = defaultdict(list)
        group: list[str] = []
        for cell, *key in zip(self.cells, *(one.cells for one in keys), strict=True):
            group = key if any(key) else group
            if cell:
                groups[tuple(group)].append(cell)
        return groups.values()


def narrow(candidates: Iterable[_Value], *preferences: Callable[[_Value], object]) -> list[_Value]:
    """Apply each preference in turn, and pass over one that no candidate meets.

    >>> narrow([1, 2, 3, 4], lambda one: one > 9, lambda one: one % 2 == 0)
    [2, 4]
    """
    left = list(candidates)
    for is_preferred in preferences:
        left = list(filter(is_preferred, left)) or left
    return left


def highest(candidates: Iterable[_Value], measure: Callable[[_Value], float]) -> list[_Value]:
    """Keep the candidates that share the top place."""
    measured = [(measure(one), one) for one in candidates]
    top = max((value for value, _ in measured), default=0)
    return [one for value, one in measured if value == top]


def readings(candidates: Iterable[_Column]) -> list[_Column]:
    """Keep the first of any candidates that divide the rows alike, since they give the same counts."""
    different: list[_Column] = []
    for candidate in candidates:
        if not any(map(candidate.is_like, different)):
            different.append(candidate)
    return different


def only(candidates: Iterable[_Column], meaning: str, flag: str) -> _Column | None:
    """Take a candidate where one reading fits. Where several do, stop and name the flag that decides."""
    left = list(candidates)
    if len(readings(left)) > 1:
        labels = ", ".join(one.label for one in left)
        raise PairstreamError(f"any of {labels} could be {meaning}; say which with {flag}")
    return left[0] if left else None


def takes_back(text: str) -> bool:
    """Tell a status or a kind of event that ends a whole order from one such as `refund_requested`."""
    said = words(text)
    return any(map(_TAKEN_BACK.fullmatch, said)) and not any(map(_NOT_FINAL.fullmatch, said))


def is_set(text: str) -> bool:
    """Tell a mark or a time that is set from no, 0, null and MySQL's zero date."""
    return text.lower() not in (*NO, "null", "none", "nat", "n/a") and bool(text.strip("0-:. TZ"))


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def proportion(test: Callable[[_Value], object], values: Iterable[_Value]) -> float:
    """The share of the values that pass the test, and 0 when there are none."""
    results = [bool(test(value)) for value in values]
    return ratio(sum(results), len(results))


def _text(value: object) -> str:
    if value is None:
        return ""
    text = value.strip() if isinstance(value, str) else json.dumps(value, default=str).strip('"')
    return "" if text in MISSING else text

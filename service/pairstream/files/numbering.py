"""Whether an id that two files share names one order, or each file numbers its own.

An order that is in both has much the same items in each. The parts of a split order have few in common,
and a large order has large parts. Strangers are like any two orders, which is measured on their neighbours.
"""

import math
import re
from collections import Counter
from typing import Literal

from pairstream.orders.records import names_in

_ONE = re.compile(r"\D*0*1")
_NEARLY_ALL = 0.8
# Fewer overlaps than this may be missing by luck.
_ENOUGH_OVERLAPS = 10
_ENOUGH_SIZES = 100
_CLEARLY_CLOSER = 0.6
_FEW = 3
_FEW_SHARE = 0.05


class SharedIds:
    def __init__(self) -> None:
        self.count = 0
        self._has_one = False
        self._cut = 0
        self._pairs: Counter[str] = Counter()
        self._by_chance: Counter[str] = Counter()
        self._size_gaps = 0.0
        self._size_gaps_by_chance = 0.0
        self._neighbour: set[bytes] = set()

    def see(self, label: str, earlier: bytes, later: bytes, is_at_end: bool) -> None:
        """Take an id, and its basket in each file. A cut falls at an end of a file."""
        # A customer's tag starts with a space.
        old, new = ({name for name in names_in(one) if name[:1] != b" "} for one in (earlier, later))
        likeness = _likeness(old, new)
        self.count += 1
        self._has_one |= _ONE.fullmatch(label) is not None
        self._cut += is_at_end and "alike" not in likeness
        self._pairs.update(likeness)
        self._by_chance.update(_likeness(self._neighbour, new))
        self._size_gaps += _size_gap(old, new)
        self._size_gaps_by_chance += _size_gap(self._neighbour, new)
        self._neighbour = old

    def scope(self, orders: int) -> Literal["all", "file"] | None:
        """None if it can't be told. The smaller side has this many `orders`."""
        pairs, by_chance = self._pairs, self._by_chance
        is_from_one = self._has_one and self.count > orders / 2
        cut = 0 if is_from_one else self._cut
        is_chance = by_chance["alike"] > self.count / 2
        if pairs["equal" if is_chance else "alike"] + cut >= _NEARLY_ALL * self.count:
            return "all"
        unlike = self.count - pairs["alike"]
        overlaps = pairs["overlapping"] - pairs["alike"]
        expected = (by_chance["overlapping"] - by_chance["alike"]) * unlike / self.count
        # Where an item may be on several lines of an order, its parts overlap, and only their sizes tell.
        sizes_agree = (
            unlike >= _ENOUGH_SIZES and self._size_gaps < _CLEARLY_CLOSER * self._size_gaps_by_chance
        )
        if expected >= _ENOUGH_OVERLAPS and (overlaps <= expected / 5 or sizes_agree):
            return "all"
        fewest_by_chance = expected - 4 * math.sqrt(max(expected, 0))
        are_strangers = expected >= _ENOUGH_OVERLAPS and overlaps >= max(expected / 2, fewest_by_chance)
        if not (is_from_one or are_strangers) and unlike <= max(_FEW, _FEW_SHARE * orders):
            return "all"
        are_some_alike = pairs["alike"] - by_chance["alike"] > max(_FEW, self.count / 5)
        is_dense = self.count > orders / 2
        return "file" if (is_from_one or (are_strangers and is_dense)) and not are_some_alike else None


def _size_gap(old: set[bytes], new: set[bytes]) -> float:
    return abs(math.log1p(len(old)) - math.log1p(len(new)))


def _likeness(old: set[bytes], new: set[bytes]) -> list[str]:
    """An edit keeps half of all the items, and a part of an order is within the whole."""
    common = len(old & new)
    if not common:
        return []
    is_alike = common == min(len(old), len(new)) or 2 * common >= len(old | new)
    return ["overlapping", *["alike"] * is_alike, *["equal"] * (old == new)]

"""What the miner must count and take back, gathered one transaction at a time."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from pairstream.orders.records import Transaction, packed, unpacked
from pairstream.reading.outcomes import NO_TIME, Changes, Decoded, Skip


class Changelog:
    def __init__(self) -> None:
        self.entries: list[tuple[int, bytes, bool]] = []
        """A time, a basket, and whether it is taken back."""
        self.skips: list[Skip] = []
        self.totals: Counter[str] = Counter()
        """By the fields of `Changes`."""

    def extend(self, decoded: Decoded) -> None:
        """Add transactions that need no remembering."""
        size = decoded.baskets.size
        times = [NO_TIME] * size if decoded.timestamps is None else decoded.timestamps.tolist()
        self.entries += zip(times, packed(decoded.baskets), [False] * size, strict=True)
        self.skips += decoded.skips
        self.totals["new_transactions"] += size

    def replace(self, before: Iterable[Transaction], after: Iterable[Transaction]) -> None:
        """Transactions that are in both are left alone."""
        surplus: dict[Transaction, int] = {}
        for transactions, step in ((before, -1), (after, 1)):
            for transaction in transactions:
                surplus[transaction] = surplus.get(transaction, 0) + step
        for (time, items), number in surplus.items():
            if items:
                self.entries += [(time, items, number < 0)] * abs(number)

    def decoded(self) -> Decoded:
        times, baskets, removed = zip(*self.entries, strict=True) if self.entries else ((), (), ())
        changes = Changes(np.array(removed, np.bool_), **self.totals)
        return Decoded(unpacked(baskets), np.array(times, np.int64), self.skips, changes)

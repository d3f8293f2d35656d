"""The sign that input is being cut in the wrong places: nearly every transaction has one item."""

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets

_NEARLY_ALL = 0.95


class SingleItems:
    """Judges after `least` transactions. Past `most`, the counts are halved, so that they follow a stream."""

    def __init__(self, least: int, most: float = np.inf) -> None:
        self.transactions = 0
        self._singles = 0
        self._least = least
        self._most = most

    @property
    def are_nearly_all(self) -> bool:
        return self._singles >= _NEARLY_ALL * self.transactions

    def note(self, baskets: Baskets) -> Longs:
        """Count the baskets, and return the positions of those with a single item."""
        singles = np.flatnonzero(baskets.basket_stop - baskets.basket_start == 1)
        self.transactions += baskets.size
        self._singles += len(singles)
        while self.transactions > self._most:
            self.transactions //= 2
            self._singles //= 2
        return singles

    def warning(self, fix: str) -> str | None:
        if self.transactions < self._least or not self.are_nearly_all:
            return None
        return f"nearly every transaction has a single item, which makes no pairs: {fix}"

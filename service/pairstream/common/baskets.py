"""Transactions on their way from a reader to the miner, without a Python object per item."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Longs


class Baskets(NamedTuple):
    """Basket b holds items `basket_start[b]` to `basket_stop[b]`; item i is a span of UTF-8 `text`.

    Every span is a name as `items.item_name` returns it. No basket is empty, but one may repeat an item.
    Spans and baskets may lie in any order and leave gaps, so a reader can point into the bytes it was given.
    """

    text: Bytes
    item_start: Longs
    item_stop: Longs
    basket_start: Longs
    basket_stop: Longs

    @property
    def size(self) -> int:
        return len(self.basket_start)

    @staticmethod
    def from_lists(baskets: Sequence[Sequence[str]]) -> "Baskets":
        """Pack non-empty lists of names that are already normalised."""
        names = list(chain.from_iterable(baskets))
        joined = "".join(names)
        byte_lengths = map(len, names if joined.isascii() else map(str.encode, names))
        item_sizes = np.fromiter(byte_lengths, np.int64, len(names))
        basket_sizes = np.fromiter(map(len, baskets), np.int64, len(baskets))
        item_stop = np.cumsum(item_sizes)
        basket_stop = np.cumsum(basket_sizes)
        text = np.frombuffer(bytearray(joined.encode()), np.uint8)
        return Baskets(text, item_stop - item_sizes, item_stop, basket_stop - basket_sizes, basket_stop)

    def to_lists(self) -> list[list[str]]:
        text = self.text.tobytes()
        starts = self.item_start.tolist()
        stops = self.item_stop.tolist()
        return [
            [text[starts[item] : stops[item]].decode() for item in range(first, last)]
            for first, last in zip(self.basket_start.tolist(), self.basket_stop.tolist(), strict=True)
        ]

    def take(self, chosen: Longs | Flags | slice) -> "Baskets":
        """Select or reorder baskets without copying their text."""
        return self._replace(basket_start=self.basket_start[chosen], basket_stop=self.basket_stop[chosen])

    def followed_by(self, other: "Baskets") -> "Baskets":
        text_shift = len(self.text)
        item_shift = len(self.item_start)
        return Baskets(
            np.concatenate((self.text, other.text)),
            np.concatenate((self.item_start, other.item_start + text_shift)),
            np.concatenate((self.item_stop, other.item_stop + text_shift)),
            np.concatenate((self.basket_start, other.basket_start + item_shift)),
            np.concatenate((self.basket_stop, other.basket_stop + item_shift)),
        )

"""Transactions on their way from a reader to the miner, without a Python object per item."""

from collections.abc import Sequence, Sized
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Longs


class Texts(NamedTuple):
    """A column of names, each a span of UTF-8 `text`. An empty span is a missing value."""

    text: Bytes
    start: Longs
    stop: Longs

    @staticmethod
    def of(names: Sequence[str]) -> "Texts":
        joined = "".join(names)
        byte_lengths = map(len, names if joined.isascii() else map(str.encode, names))
        sizes = np.fromiter(byte_lengths, np.int64, len(names))
        stop = np.cumsum(sizes)
        return Texts(np.frombuffer(bytearray(joined.encode()), np.uint8), stop - sizes, stop)

    @staticmethod
    def joined(parts: Sequence["Texts"]) -> "Texts":
        texts, starts, stops = zip(*parts, strict=True)
        return Texts(np.concatenate(texts), _shifted(starts, texts), _shifted(stops, texts))

    @property
    def is_missing(self) -> Flags:
        return np.equal(self.start, self.stop)

    def take(self, chosen: Longs | Flags | slice) -> "Texts":
        return Texts(self.text, self.start[chosen], self.stop[chosen])

    def to_list(self) -> list[str]:
        text = self.text.data
        spans = zip(self.start.tolist(), self.stop.tolist(), strict=True)
        return [str(text[start:stop], "utf-8") for start, stop in spans]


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

    @property
    def names(self) -> Texts:
        return Texts(self.text, self.item_start, self.item_stop)

    @property
    def lengths(self) -> Longs:
        return self.basket_stop - self.basket_start

    @staticmethod
    def from_lists(baskets: Sequence[Sequence[str]]) -> "Baskets":
        """Pack non-empty lists of names that are already normalised."""
        sizes = np.fromiter(map(len, baskets), np.int64, len(baskets))
        stop = np.cumsum(sizes)
        return Baskets(*Texts.of(list(chain.from_iterable(baskets))), stop - sizes, stop)

    @staticmethod
    def joined(parts: Sequence["Baskets"]) -> "Baskets":
        *_, items, starts, stops = zip(*parts, strict=True)
        names = Texts.joined([part.names for part in parts])
        return Baskets(*names, _shifted(starts, items), _shifted(stops, items))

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


def _shifted(indexes: Sequence[Longs], targets: Sequence[Sized]) -> Longs:
    """Join arrays of indexes, each into its own target, as when the targets are joined."""
    shifts = accumulate(map(len, targets), initial=0)
    return np.concatenate([part + shift for part, shift in zip(indexes, shifts, strict=False)])

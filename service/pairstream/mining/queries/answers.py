"""What queries return. The same classes are the Python results and the HTTP responses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Generic, Literal, TypeVar, overload

from pairstream.mining.queries.query import Strategy

_Entry = TypeVar("_Entry")


@dataclass(frozen=True)
class Pair:
    """Two items, and how similar they are."""

    a: str
    """Sorts before `b`."""
    b: str
    similarity: float
    """The best estimate. The true similarity is from `lower` to `upper`, which samplecount leaves null."""
    lower: float | None
    upper: float | None
    count: float
    """Transactions that certainly held both items."""
    support_a: float
    """Transactions that held `a`."""
    support_b: float
    lift: float
    """How many times as often they occur together as they would by chance."""
    name_a: str | None = None
    """From the catalogue, if there is one."""
    name_b: str | None = None


@dataclass(frozen=True)
class Neighbour:
    """An item that is similar to one that was asked about."""

    item: str
    similarity: float
    """To the most similar of the items asked about. The true value is from `lower` to `upper`."""
    lower: float | None
    upper: float | None
    count: float
    """Transactions that certainly held both this item and `via`."""
    support: float
    """Transactions that held this item."""
    via: str
    """The item asked about that this one is most similar to."""
    lift: float
    """How many times as often it occurs with `via` as it would by chance."""
    name: str | None = None
    """From the catalogue, if there is one."""
    via_name: str | None = None


@dataclass(frozen=True)
class Recommendation:
    """An item to offer. Only one whose `source` is "together" has a count, a confidence and a lift.

    One that is pinned or only fills the list has no score either.
    """

    item: str
    score: float | None
    """From 0 to 1, over the whole cart. The score on exact counts is from `lower` to `upper`."""
    lower: float | None
    upper: float | None
    via: str | None
    """The cart's item that speaks most for this one."""
    source: Literal["together", "category", "pinned", "popular"]
    """Bought with `via`; borrowed from categories or variants; pinned by `via`'s row; or a best seller."""
    count: float | None
    """Transactions that certainly held both this item and `via`."""
    support: float
    """Transactions that held this item."""
    confidence: float | None
    """The share of `via`'s transactions that also held this item."""
    lift: float | None
    """That share over this item's share of all transactions."""
    via_support: float | None
    name: str | None = None
    """From the catalogue, if there is one."""
    via_name: str | None = None
    borrowed_from: Literal["category", "variants"] | None = None
    """Whose sales speak for it, where its `source` is "category"."""
    category: str | None = None
    """This and `via_category` are the two that go together, where it is borrowed from a category."""
    via_category: str | None = None


@dataclass(frozen=True)
class Rule:
    """An association rule: who buys the antecedent also buys the consequent."""

    antecedent: str
    consequent: str
    confidence: float
    """The share of the antecedent's transactions that also held the consequent."""
    lower: float | None
    upper: float | None
    lift: float
    """Confidence over the consequent's share of all transactions. Independent items have 1."""
    count: float
    """Transactions that certainly held both items."""
    antecedent_name: str | None = None
    """From the catalogue, if there is one."""
    consequent_name: str | None = None


@dataclass(frozen=True)
class Answer(ABC, Generic[_Entry]):
    """A list, best first, with what is known about it. Iterating or indexing gives its entries."""

    measure: str
    min_support: float
    transactions: float
    updated_at: datetime
    stale: bool
    """The consumer has stopped reporting, and these are its last results."""
    certified: bool
    """The list is provably a true top k."""
    unlisted_at_most: float | None
    """Nothing eligible outside the list scores higher."""
    hint: str | None
    """Why nothing was found."""
    warnings: list[str] = field(default_factory=list, kw_only=True)
    """What was doubtful about the request, such as a parameter that does not exist."""
    min_count: int = field(default=1, kw_only=True)
    """The fewest shared transactions behind an entry."""

    @abstractmethod
    def _entries(self) -> list[_Entry]: ...

    def to_dicts(self) -> list[dict[str, Any]]:
        """The entries, ready for any data frame.

        Returns:
            A new dict for each entry, with its fields as keys.

        Example:
            >>> from pairstream import Miner
            >>> miner = Miner()
            >>> miner.update([["gin", "tonic"]])
            >>> (row,) = miner.top_pairs().to_dicts()
            >>> row["a"], row["b"], row["count"]
            ('gin', 'tonic', 1)
        """
        return [dict(vars(entry)) for entry in self]

    def __iter__(self) -> Iterator[_Entry]:
        """The entries, best first."""
        return iter(self._entries())

    def __len__(self) -> int:
        """How many entries there are."""
        return len(self._entries())

    @overload
    def __getitem__(self, index: int) -> _Entry: ...
    @overload
    def __getitem__(self, index: slice) -> list[_Entry]: ...
    def __getitem__(self, index: int | slice) -> _Entry | list[_Entry]:
        """An entry by its rank from 0, or a list of them for a slice. Raises IndexError past the end.

        Example:
            >>> from pairstream import Miner
            >>> miner = Miner()
            >>> miner.update([["gin", "tonic"], ["gin", "tonic", "lime"]])
            >>> answer = miner.similar("gin")
            >>> len(answer), answer[0].item, [one.item for one in answer[1:]]
            (2, 'tonic', ['lime'])
        """
        return self._entries()[index]


@dataclass(frozen=True)
class TopPairs(Answer[Pair]):
    pairs: list[Pair]

    def _entries(self) -> list[Pair]:
        return self.pairs


@dataclass(frozen=True)
class SimilarItems(Answer[Neighbour]):
    items: list[Neighbour]

    def _entries(self) -> list[Neighbour]:
        return self.items


@dataclass(frozen=True)
class Recommendations(Answer[Recommendation]):
    items: list[Recommendation]
    strategy: Strategy = field(default="linked", kw_only=True)

    def _entries(self) -> list[Recommendation]:
        return self.items


@dataclass(frozen=True)
class TopRules(Answer[Rule]):
    rules: list[Rule]

    def _entries(self) -> list[Rule]:
        return self.rules


@dataclass(frozen=True)
class KnownItem:
    item: str
    support: float
    name: str | None = None

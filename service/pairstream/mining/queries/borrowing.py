"""How a cart borrows from links between groups of items: categories, or families of variants.

A borrowed score is the product of the cart item's appetite, the strength of the link between the two groups,
and the candidate's pull. So each group's members have one order, and only the first few need a look.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs, inline, part
from pairstream.common.intrinsics import prefetch
from pairstream.mining.measures import POPULARITY_DISCOUNT
from pairstream.mining.queries.query import Codes

# What a category's evidence is worth beside a pair's own.
_CATEGORY_WEIGHT = 0.6
# Among thousands of candidates some pass any test by luck, and those are mostly from unrelated categories.
_SAME_CATEGORY, _LINKED_CATEGORIES, _UNRELATED_CATEGORIES = 1.0, 0.7, 0.5


class Links(NamedTuple):
    """Group g lends to the groups `other[start[g]:start[g + 1]]`. By default there are none.

    Its members are `members[member_start[g]:member_start[g + 1]]`, the strongest pull first.
    """

    start: Longs = np.zeros(1, np.int64)
    other: Longs = np.empty(0, np.int64)
    strength: Floats = np.empty(0)
    member_start: Longs = np.zeros(1, np.int64)
    members: Longs = np.empty(0, np.int64)
    pull: Floats = np.empty(0)
    """By item. One that is newer than the links has none."""
    group: Codes = np.empty(0, np.int32)
    """For each item on the shelf, or -1."""
    first_single: int = -1
    """For families. An item i that has a pull but no group is alone in group `first_single + i`."""
    support: Floats = np.empty(0)
    """By counted item."""
    is_barred: Flags = np.empty(0, np.bool_)
    """Which items borrow nothing. Any past its end may."""


class Loans(NamedTuple):
    """By group: the most that any item of a cart borrows, and that item. `size[0]` of `groups` have some."""

    strength: Floats
    via: Longs
    groups: Longs
    size: Longs


class Borrowed(NamedTuple):
    """What the cart in hand has borrowed. There can be too many groups to clear this for each query."""

    categories: Loans
    variants: Loans

    @staticmethod
    def for_groups(groups: int) -> "Borrowed":
        return Borrowed._make(
            Loans(
                np.zeros(groups),
                np.empty(groups, np.int64),
                np.empty(groups, np.int64),
                np.zeros(1, np.int64),
            )
            for _ in Borrowed._fields
        )


@inline
def group_of(links: Links, item: int) -> int:
    """Or -1."""
    if item >= len(links.group):
        return -1
    is_single = links.group[item] < 0 <= links.first_single and item < len(links.pull)
    return links.first_single + item if is_single else int(links.group[item])


@inline
def _appetite(links: Links, item: int) -> float:
    """A link between families is a score already."""
    if links.first_single >= 0:
        return 1.0
    support = links.support[item] if item < len(links.support) else 0.0
    return float(_CATEGORY_WEIGHT * max(support, 1.0) ** POPULARITY_DISCOUNT)


@part
def lend(links: Links, cart: Longs, loans: Loans) -> None:
    """Replace the loans with this cart's."""
    for group in loans.groups[: loans.size[0]]:
        loans.strength[group] = 0.0
    loans.size[0] = 0
    for item in cart:
        own = group_of(links, item)
        if own < 0 or (item < len(links.is_barred) and links.is_barred[item]):
            continue
        appetite = _appetite(links, item)
        for link in range(links.start[own], links.start[own + 1]):
            group = links.other[link]
            strength = links.strength[link] * appetite
            if strength <= loans.strength[group]:
                continue
            if not loans.strength[group]:
                loans.groups[loans.size[0]] = group
                loans.size[0] += 1
            loans.strength[group] = strength
            loans.via[group] = item


@inline
def borrowed_score(links: Links, loans: Loans, item: int) -> float:
    group = group_of(links, item) if loans.size[0] and item < len(links.pull) else -1
    if group < 0 or not loans.strength[group]:
        return 0.0
    return float(min(loans.strength[group] * links.pull[item], 1.0))


@inline
def fetch_borrowed(links: Links, loans: Loans, later: int, sooner: int) -> None:
    """For a loop over many items: ask for what `borrowed_score` will need, which takes two steps."""
    if loans.size[0]:
        prefetch(links.group, later)
        prefetch(links.pull, sooner)
        prefetch(loans.strength, group_of(links, sooner))


@inline
def with_borrowed(own: float, by_variants: float, by_category: float) -> float:
    """A family's evidence includes the item's own. A category's is another chance."""
    best = max(own, by_variants)
    return best + (1 - best) * by_category


@inline
def plausibility(categories: Links, loans: Loans, item: int, partner: int) -> float:
    """How far a pair's own score is trusted, given its categories."""
    if not len(categories.group):
        return 1.0
    own, other = categories.group[item], categories.group[partner]
    if min(own, other) < 0:
        return _LINKED_CATEGORIES
    if own == other:
        return _SAME_CATEGORY
    return _LINKED_CATEGORIES if loans.strength[other] else _UNRELATED_CATEGORIES

"""How a cart borrows from links between groups of items: categories, or families of variants.

A borrowed score is the product of the cart item's appetite, the strength of the link between the two groups,
and the candidate's pull. So each group's members have one order, and only the first few need a look.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pairstream.common.arrays import Floats, Longs, inline, part
from pairstream.mining.queries.query import Codes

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
    appetite: Floats = np.empty(0)


class Loans(NamedTuple):
    """By group: the most that any item of a cart borrows, and that item. `size[0]` of `groups` have some."""

    strength: Floats
    via: Longs
    groups: Longs
    size: Longs


@register_jitable
def no_loans(links: Links) -> Loans:
    groups = len(links.start) - 1
    return Loans(
        np.zeros(groups), np.empty(groups, np.int64), np.empty(groups, np.int64), np.zeros(1, np.int64)
    )


@part
def lend(links: Links, cart: Longs, loans: Loans) -> None:
    """Replace the loans with this cart's."""
    for group in loans.groups[: loans.size[0]]:
        loans.strength[group] = 0.0
    loans.size[0] = 0
    for item in cart:
        if item >= len(links.group) or links.group[item] < 0:
            continue
        for link in range(links.start[links.group[item]], links.start[links.group[item] + 1]):
            group = links.other[link]
            strength = links.strength[link] * links.appetite[item]
            if strength <= loans.strength[group]:
                continue
            if not loans.strength[group]:
                loans.groups[loans.size[0]] = group
                loans.size[0] += 1
            loans.strength[group] = strength
            loans.via[group] = item


@inline
def borrowed_score(links: Links, loans: Loans, item: int) -> float:
    if item >= len(links.pull) or links.group[item] < 0:
        return 0.0
    return float(min(loans.strength[links.group[item]] * links.pull[item], 1.0))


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

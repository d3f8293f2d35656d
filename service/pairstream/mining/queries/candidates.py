"""Finds the items that may go with a cart, each with two rough bounds: on its score, and on its upper bound.

A best seller has met a great many items once or twice. Their class of support is enough to rule those out,
and it takes two bytes to look up where a true score takes four cache misses and a power.
Rough bounds are ratios of a count to a denominator, as `ratio_at` gives them.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, inline, part, signed
from pairstream.common.intrinsics import AHEAD, prefetch
from pairstream.mining.counts.summary import NOT_HELD, estimated_count
from pairstream.mining.measures import POPULARITY_DISCOUNT, RECOMMENDATION, beyond_chance, denominator
from pairstream.mining.queries.adjacency import Adjacency, Workspace, gather
from pairstream.mining.queries.borrowing import Borrowed, Links, Loans, borrowed_score, fetch_borrowed, lend
from pairstream.mining.queries.scoring import (
    Chance,
    Eligibility,
    Scoring,
    expected_count,
    status_by_support,
    support_of,
)
from pairstream.mining.queries.support_classes import CLASSES, SupportClasses, class_error

# A line of figures for each class: how many of its items are no candidates, a rough bound on those, and then
# what holds for its pairs with the cart item in hand.
STRANGERS, _CART_BOUND, _BOUND, _SLOPE, _ERROR, _UNCOUNTED, _DOUBT, FIGURES = range(8)
_LOWEST_BUCKET = int(np.float32(2.0**-50).view(np.int32)) >> 20
_LEFT_OUT = -np.inf


class Search(NamedTuple):
    """All that queries with the same filters share."""

    adjacency: Adjacency
    eligibility: Eligibility
    classes: SupportClasses
    scoring: Scoring
    chance: Chance
    categories: Links
    variants: Links


@part
def list_partners(
    search: Search, cart: Longs, unwanted: Longs, by_class: Floats, space: Workspace
) -> tuple[int, int]:
    """Give each a line. Return how many lines there are, and the size of the last row, which is left there.

    `list_borrowed` must follow.
    """
    classes = search.classes
    for at in classes.occupied:
        by_class[at, STRANGERS] = classes.size[at]
        by_class[at, _CART_BOUND] = 0.0
    lines = size = signed(0)
    for index in range(len(cart) + len(unwanted)):
        item = cart[index] if index < len(cart) else unwanted[index - len(cart)]
        if classes.of_item[item] and not space.line_of[item]:
            by_class[classes.of_item[item], STRANGERS] -= 1
            lines = _add_line(space, lines, item, _LEFT_OUT)
    for item in cart:
        _describe_classes(search, item, by_class)
        size = gather(search.adjacency, item, signed(0), space)[1]
        lines = _list_row(search, item, len(cart) == 1, size, by_class, space, lines)
    return lines, size


@part
def _describe_classes(search: Search, item: int, by_class: Floats) -> None:
    """A class's slope is the most that one shared transaction adds to a score with the item."""
    adjacency, eligibility, classes, scoring = search[:4]
    support = support_of(eligibility, item)
    counts = 1.0 if status_by_support(eligibility, item) else 0.0
    own_part = support.low ** (1 - POPULARITY_DISCOUNT)
    for at in classes.occupied:
        if scoring.measure == RECOMMENDATION:
            by_class[at, _SLOPE] = counts / (own_part * classes.discount[at])
            share = (classes.highest[at] + classes.support_error[at]) / scoring.transactions
            by_class[at, _DOUBT] = max(1 - share, 0.0)
        else:
            by_class[at, _SLOPE] = counts / denominator(scoring.measure, support.low, classes.lowest[at])
            by_class[at, _DOUBT] = 0.0
        by_class[at, _ERROR] = class_error(classes, at, adjacency.summary, item)
        by_class[at, _UNCOUNTED] = max(support.high - support.low, classes.support_error[at])
        most = by_class[at, _ERROR] + by_class[at, _UNCOUNTED]
        by_class[at, _BOUND] = _rough(by_class, at, most) if most >= scoring.least_count else 0.0
        by_class[at, _CART_BOUND] = _joined(scoring, by_class[at, _CART_BOUND], by_class[at, _BOUND])


@part
def _list_row(
    search: Search, item: int, is_alone: bool, size: int, by_class: Floats, space: Workspace, lines: int
) -> int:
    """Until the lines are closed, their upper bounds are only what they have beyond a stranger's."""
    _, eligibility, classes, scoring, chance = search[:5]
    least_count = scoring.least_count - eligibility.most_support_error
    support = support_of(eligibility, item).low
    for at in range(size):
        soon = signed(space.partner[at + AHEAD])
        prefetch(classes.of_item, soon)
        partner = signed(space.partner[at])
        its_class = signed(classes.of_item[partner])
        count = space.count[at]
        error = by_class[its_class, _ERROR] if space.error[at] == NOT_HELD else space.error[at]
        if not its_class or (count + error < least_count and not scoring.sampled):
            continue
        prefetch(space.line_of, soon)
        if not space.line_of[partner]:
            by_class[its_class, STRANGERS] -= 1
            lines = _add_line(space, lines, partner, 0.0)
        line = signed(space.line_of[partner]) - 1
        if space.rough_score[line] == _LEFT_OUT:
            continue
        if scoring.sampled:
            # It has no bounds, so every pair gets a look.
            space.rough_score[line] = np.inf
            continue
        expected = 0.0
        if len(chance.partners):
            prefetch(chance.partners, soon)
            prefetch(chance.support, soon)
            expected = expected_count(chance, item, partner)
        if count >= scoring.least_count and beyond_chance(count, expected):
            together = estimated_count(count, error, min(support, classes.lowest[its_class]))
            estimate = _rough(by_class, its_class, together) * beyond_chance(together, expected)
            space.rough_score[line] = _joined(scoring, space.rough_score[line], estimate)
        most = count + error + by_class[its_class, _UNCOUNTED]
        share = beyond_chance(most, expected) if scoring.is_chance_known else 1.0
        beyond = _rough(by_class, its_class, most) * share - by_class[its_class, _BOUND]
        if is_alone:
            space.rough_upper[line] = beyond
        else:
            space.rough_upper[line] = _joined(scoring, space.rough_upper[line], max(beyond, 0.0))
    return lines


@inline
def _rough(by_class: Floats, at: int, count: float) -> float:
    """A recommendation doubts the first shared transaction."""
    return float((count - min(count, 1.0) * by_class[at, _DOUBT]) * by_class[at, _SLOPE])


@inline
def _joined(scoring: Scoring, bound: float, score: float) -> float:
    """With one more of the cart's items. In `cart_score`, any but the best counts half at most."""
    return max(bound, score) + (min(bound, score) / 2 if scoring.measure == RECOMMENDATION else 0.0)


@part
def list_borrowed(
    search: Search, cart: Longs, most: int, by_class: Floats, space: Workspace, borrowed: Borrowed, lines: int
) -> tuple[int, float, float]:
    """Add the `most` best members of each group that lends to the cart, and close the lines.

    Return how many there are, and the most that any other item borrows from variants, and from categories.
    """
    categories, variants = borrowed
    lend(search.categories, cart, categories)
    lend(search.variants, cart, variants)
    lines, by_category = _list_members(search, search.categories, categories, most, by_class, space, lines)
    lines, by_variants = _list_members(search, search.variants, variants, most, by_class, space, lines)
    for line in range(lines):
        later, sooner = signed(space.candidate[line + AHEAD]), signed(space.candidate[line + AHEAD // 2])
        prefetch(space.line_of, later)
        prefetch(search.classes.of_item, later)
        fetch_borrowed(search.categories, categories, later, sooner)
        fetch_borrowed(search.variants, variants, later, sooner)
        item = signed(space.candidate[line])
        space.line_of[item] = 0
        lent = borrowed_score(search.categories, categories, item)
        lent += borrowed_score(search.variants, variants, item)
        space.rough_score[line] += lent
        space.rough_upper[line] += lent + by_class[search.classes.of_item[item], _CART_BOUND]
    return lines, by_variants, by_category


@part
def _list_members(
    search: Search, links: Links, loans: Loans, most: int, by_class: Floats, space: Workspace, lines: int
) -> tuple[int, float]:
    best_left = 0.0
    for group in loans.groups[: loans.size[0]]:
        room = most
        for item in links.members[links.member_start[group] : links.member_start[group + 1]]:
            its_class = search.classes.of_item[item]
            line = signed(space.line_of[item]) - 1
            if not its_class or (line >= 0 and space.rough_score[line] == _LEFT_OUT):
                continue
            if not room:
                best_left = max(best_left, borrowed_score(links, loans, item))
                break
            room -= 1
            if line < 0:
                by_class[its_class, STRANGERS] -= 1
                lines = _add_line(space, lines, item, 0.0)
    return lines, best_left


@inline
def _add_line(space: Workspace, lines: int, item: int, bound: float) -> int:
    space.candidate[lines] = item
    space.rough_score[lines] = space.rough_upper[lines] = bound
    space.line_of[item] = lines + 1
    return lines + 1


@part
def nth_bound(rough_bounds: Floats, nth: int, buckets: Longs) -> float:
    """A bound that at least `nth` reach, and few more. `buckets` has `CLASSES` places."""
    if len(rough_bounds) <= nth:
        return 0.0
    buckets[:] = 0
    for rough_bound in rough_bounds:
        if rough_bound > 0:
            bucket = signed(np.float32(rough_bound).view(np.int32) >> 20) - _LOWEST_BUCKET
            buckets[min(max(bucket, 0), CLASSES - 1)] += 1
    for bucket in range(CLASSES - 1, 0, -1):
        nth -= buckets[bucket]
        if nth <= 0:
            return float(np.int32((bucket + _LOWEST_BUCKET) << 20).view(np.float32))
    return 0.0


@part
def choose(space: Workspace, lines: int, least_score: float, least_upper: float) -> int:
    """Put in `touched` those that may reach either floor, unless they were chosen before. Return how many."""
    chosen = 0
    for line in range(lines):
        score, upper = space.rough_score[line], space.rough_upper[line]
        if (score >= least_score and score > 0) or (upper >= least_upper and upper > 0):
            space.touched[chosen] = space.candidate[line]
            space.rough_score[line] = space.rough_upper[line] = _LEFT_OUT
            chosen += 1
    return chosen

"""Ranks the items that go best with one item or with a cart.

First, each item that the cart has a pair with gets a rough bound. A best seller has met a great many items
once or twice. Their class of support is enough to rule those out, and it takes two bytes to look up where a
true score takes four cache misses.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, inline, kernel, part, signed
from pairstream.common.intrinsics import AHEAD, prefetch
from pairstream.mining.counts.summary import NOT_HELD, Summary, not_below_zero
from pairstream.mining.measures import POPULARITY_DISCOUNT, RECOMMENDATION, cart_score, denominator
from pairstream.mining.queries.adjacency import Adjacency, Workspace, error_or_bound, gather
from pairstream.mining.queries.borrowing import (
    Links,
    Loans,
    borrowed_score,
    lend,
    no_loans,
    plausibility,
    with_borrowed,
)
from pairstream.mining.queries.ranking import (
    FROM_CATEGORY,
    FROM_VARIANTS,
    SIZE,
    THRESHOLD,
    TOGETHER,
    UNLISTED,
    Entry,
    Ranking,
    lowest_ratio,
    offer,
    sort_best_first,
)
from pairstream.mining.queries.scoring import (
    ELIGIBLE,
    Chance,
    Eligibility,
    Scoring,
    expected_count,
    score,
    status_by_support,
    support_of,
)
from pairstream.mining.queries.support_classes import CLASSES, SupportClasses, class_bound, class_error
from pairstream.mining.recency import FADED

# A line of figures for each class. The three best come first.
_BEST, _SLOPE, _ERROR, _STRANGERS, _FIGURES = 0, 3, 4, 5, 6
_LOWEST_BUCKET = int(np.float32(2.0**-50).view(np.int32)) >> 20
_LEFT_OUT = -np.inf
# A candidate's line: its three best estimates, lower bounds and upper bounds, the pair behind the best, and
# its pair with the cart item in hand.
_ESTIMATES, _LOWERS, _UPPERS = 0, 3, 6
_COUNT, _TOGETHER, _VIA, _PAIR_COUNT, _PAIR_ERROR, _COLUMNS = range(9, 15)
_FIRST_ROUND_PER_ENTRY = 4


class Search(NamedTuple):
    """All that queries with the same filters share."""

    adjacency: Adjacency
    eligibility: Eligibility
    classes: SupportClasses
    scoring: Scoring
    chance: Chance
    categories: Links
    variants: Links
    has_bounds: bool
    """Without them, pairs that can't be listed get no look, and only the entries' order means anything."""


class Borrowed(NamedTuple):
    """What the cart in hand has borrowed."""

    categories: Loans
    variants: Loans


@inline
def _keep_three_best(table: Floats, line: int, first_column: int, value: float) -> None:
    for column in range(first_column, first_column + 3):
        displaced = min(table[line, column], value)
        table[line, column] = max(table[line, column], value)
        value = displaced


@part
def _list_candidates(
    search: Search, cart: Longs, unwanted: Longs, by_class: Floats, space: Workspace
) -> tuple[int, int]:
    """Return how many there are, and the size of the last cart item's row, which is left in the workspace.

    Rough bounds are ratios, as `lowest_ratio` is. `by_class` gets the number of items that are no candidates.
    `_close_lines` must follow.
    """
    adjacency, classes, scoring = search.adjacency, search.classes, search.scoring
    least_count = scoring.least_count - search.eligibility.most_support_error
    for at in classes.occupied:
        by_class[at, _STRANGERS] = classes.size[at]
    for item in cart:
        _set_slopes(search, item, by_class, search.has_bounds)
    for at in classes.occupied:
        if scoring.measure == RECOMMENDATION:
            by_class[at, _BEST] += by_class[at, _BEST + 1] / 2 + by_class[at, _BEST + 2] / 4
    lines = signed(0)
    for index in range(len(cart) + len(unwanted)):
        item = cart[index] if index < len(cart) else unwanted[index - len(cart)]
        if classes.of_item[item] and not space.line_of[item]:
            by_class[classes.of_item[item], _STRANGERS] -= 1
            lines = _add_line(space, lines, item, _LEFT_OUT)
    size = signed(0)
    for item in cart:
        if len(cart) > 1:
            _set_slopes(search, item, by_class, False)
        size = gather(adjacency, item, signed(0), space)[1]
        for at in range(size):
            soon = signed(space.partner[at + AHEAD])
            prefetch(classes.of_item, soon)
            partner = signed(space.partner[at])
            its_class = classes.of_item[partner]
            error = by_class[its_class, _ERROR] if space.error[at] == NOT_HELD else space.error[at]
            most = space.count[at] + error * search.has_bounds
            if not its_class or (most < least_count and not scoring.sampled):
                continue
            prefetch(space.line_of, soon)
            if not space.line_of[partner]:
                by_class[its_class, _STRANGERS] -= 1
                lines = _add_line(space, lines, partner, by_class[its_class, _BEST])
            # What the pair has beyond a stranger of its class.
            beyond = space.count[at] + (error - by_class[its_class, _ERROR] * search.has_bounds)
            space.rough_bound[space.line_of[partner] - 1] += max(beyond, 0.0) * by_class[its_class, _SLOPE]
    return lines, size


@part
def _list_borrowed(
    search: Search, links: Links, loans: Loans, most: int, by_class: Floats, space: Workspace, lines: int
) -> tuple[int, float]:
    """Add the `most` best members of each lent group. Return the lines, and the best that another gets."""
    best_left = 0.0
    for group in loans.groups[: loans.size[0]]:
        room = most
        for item in links.members[links.member_start[group] : links.member_start[group + 1]]:
            its_class = search.classes.of_item[item]
            line = signed(space.line_of[item]) - 1
            if not its_class or (line >= 0 and space.rough_bound[line] == _LEFT_OUT):
                continue
            if not room:
                best_left = max(best_left, borrowed_score(links, loans, item))
                break
            room -= 1
            if line < 0:
                by_class[its_class, _STRANGERS] -= 1
                lines = _add_line(space, lines, item, by_class[its_class, _BEST])
    return lines, best_left


@part
def _close_lines(search: Search, borrowed: Borrowed, space: Workspace, lines: int) -> None:
    has_borrowed = borrowed.categories.size[0] + borrowed.variants.size[0] > 0
    for line in range(lines):
        item = signed(space.candidate[line])
        space.line_of[item] = 0
        if has_borrowed:
            space.rough_bound[line] += borrowed_score(search.categories, borrowed.categories, item)
            space.rough_bound[line] += borrowed_score(search.variants, borrowed.variants, item)


@inline
def _add_line(space: Workspace, lines: int, item: int, rough_bound: float) -> int:
    space.candidate[lines] = item
    space.rough_bound[lines] = rough_bound
    space.line_of[item] = lines + 1
    return lines + 1


@part
def _set_slopes(search: Search, item: int, by_class: Floats, note_strangers: bool) -> None:
    """For each class, the most that one shared transaction adds to a score with the item."""
    adjacency, eligibility, classes, scoring = search[:4]
    support = support_of(eligibility, item)
    counts = 1.0 if status_by_support(eligibility, item) else 0.0
    own_part = support.low ** (1 - POPULARITY_DISCOUNT)
    for at in classes.occupied:
        if scoring.measure == RECOMMENDATION:
            divisor = own_part * classes.discount[at]
        else:
            divisor = denominator(scoring.measure, support.low, classes.lowest[at])
        by_class[at, _SLOPE] = counts / divisor
        by_class[at, _ERROR] = class_error(classes, at, adjacency.summary, item)
        if note_strangers:
            uncounted = max(support.high - support.low, classes.support_error[at])
            _keep_three_best(by_class, at, _BEST, (by_class[at, _ERROR] + uncounted) * by_class[at, _SLOPE])


@part
def _nth_bound(rough_bounds: Floats, nth: int, buckets: Longs) -> float:
    """A bound that at least `nth` reach, and few more. `buckets` is zero, and has `CLASSES` places."""
    for rough_bound in rough_bounds:
        bucket = signed(np.float32(rough_bound).view(np.int32) >> 20) - _LOWEST_BUCKET
        buckets[min(max(bucket, 0), CLASSES - 1)] += 1
    for bucket in range(CLASSES - 1, 0, -1):
        nth -= buckets[bucket]
        if nth <= 0:
            return float(np.int32((bucket + _LOWEST_BUCKET) << 20).view(np.float32))
    return 0.0


@kernel
def rank_neighbours(
    search: Search, items: Longs, bounds: Longs, unwanted: Longs, ranking: Ranking, space: Workspace
) -> tuple[Floats, Longs, Floats]:
    """Cart c is `items[bounds[c]:bounds[c + 1]]`. Its items and the `unwanted` are left out of its list.

    Return all the entries end to end, and for each list its size and its bound on what is left out.
    Entries have the neighbour as `first`, and as `second` the cart's item that it goes best with.
    A cart may hold items that are only in the catalogue, numbered as on a `Shelf`.
    """
    heap, limits, _ = ranking
    min_similarity = limits[THRESHOLD]
    entries = np.empty(((len(bounds) - 1) * (len(heap) - 1), heap.shape[1]))
    sizes = np.empty(len(bounds) - 1, np.int64)
    unlisted = np.empty(len(sizes))
    filled = 0
    borrowed = Borrowed(no_loans(search.categories), no_loans(search.variants))
    for at in range(len(sizes)):
        limits[SIZE] = limits[UNLISTED] = 0.0
        limits[THRESHOLD] = min_similarity
        whole_cart = items[bounds[at] : bounds[at + 1]]
        cart = whole_cart[whole_cart < len(search.eligibility.status)]
        by_class = np.zeros((CLASSES, _FIGURES))
        lines, row_size = _list_candidates(search, cart, unwanted, by_class, space)
        lend(search.categories, whole_cart, borrowed.categories)
        lend(search.variants, whole_cart, borrowed.variants)
        lines, by_category = _list_borrowed(
            search, search.categories, borrowed.categories, len(heap), by_class, space, lines
        )
        lines, by_variants = _list_borrowed(
            search, search.variants, borrowed.variants, len(heap), by_class, space, lines
        )
        _close_lines(search, borrowed, space, lines)
        limits[UNLISTED] = with_borrowed(_best_stranger(search, cart, by_class), by_variants, by_category)
        # The most promising go first, and then those that can still matter. Samplecount has no bounds.
        first_round = _FIRST_ROUND_PER_ENTRY * len(heap) * min(len(cart), 4)
        floor = 0.0
        if lines > first_round and not search.scoring.sampled:
            floor = _nth_bound(space.rough_bound[:lines], first_round, np.zeros(CLASSES, np.int64))
        done_from = np.inf
        while floor < done_from:
            # `touched` is free between two gathers, but not during one.
            chosen = _choose(space, lines, floor, done_from)
            if chosen:
                best = np.zeros((chosen, _COLUMNS))
                candidates = space.touched[:chosen].copy()
                _score_candidates(search, borrowed, cart, candidates, row_size, best, space)
                _offer_candidates(search, borrowed, candidates, best, ranking)
            done_from = floor
            floor = lowest_ratio(ranking, search.scoring.measure)
        sort_best_first(ranking)
        sizes[at] = limits[SIZE]
        unlisted[at] = limits[UNLISTED]
        for line in range(sizes[at]):
            for column in range(heap.shape[1]):
                entries[filled + line, column] = heap[line, column]
        filled += sizes[at]
    return entries[:filled], sizes, unlisted


@part
def _choose(space: Workspace, lines: int, floor: float, done_from: float) -> int:
    chosen = 0
    for line in range(lines):
        space.touched[chosen] = space.candidate[line]
        chosen += floor <= space.rough_bound[line] < done_from
    return chosen


@part
def _over_cart(measure: int, table: Floats, line: int, column: int) -> float:
    if measure == RECOMMENDATION:
        return cart_score(table[line, column], table[line, column + 1], table[line, column + 2])
    return float(table[line, column])


@inline
def _may_have_met(summary: Summary, eligibility: Eligibility, item: int) -> bool:
    """Whether the item can have occurred in pairs that are not known."""
    has_error = item < len(summary.support) and summary.error_cap[item] > 0
    return bool(has_error or eligibility.most_support_error > 0)


@part
def _score_candidates(
    search: Search, borrowed: Borrowed, cart: Longs, items: Ids, row_size: int, best: Floats, space: Workspace
) -> None:
    """A cart item that has no known pair with a candidate still bounds it."""
    for line in range(len(items)):
        space.line_of[items[line]] = line + 1
    for item in cart:
        if not status_by_support(search.eligibility, item):
            continue
        if len(cart) > 1:
            row_size = gather(search.adjacency, item, signed(0), space)[1]
        for line in range(len(items)):
            best[line, _PAIR_COUNT] = 0.0
            best[line, _PAIR_ERROR] = NOT_HELD
        for at in range(row_size):
            its_line = signed(space.line_of[space.partner[at]]) - 1
            if its_line >= 0:
                best[its_line, _PAIR_COUNT] = space.count[at]
                best[its_line, _PAIR_ERROR] = space.error[at]
        _score_pairs(search, borrowed.categories, item, items, best)
    for item in items:
        space.line_of[item] = 0


@part
def _offer_candidates(search: Search, borrowed: Borrowed, items: Ids, best: Floats, ranking: Ranking) -> None:
    measure = search.scoring.measure
    for line in range(len(items)):
        item = signed(items[line])
        by_variants = borrowed_score(search.variants, borrowed.variants, item)
        by_category = borrowed_score(search.categories, borrowed.categories, item)
        upper = with_borrowed(_over_cart(measure, best, line, _UPPERS), by_variants, by_category)
        if not upper:
            continue
        source, via = TOGETHER, best[line, _VIA]
        if not best[line, _COUNT] and by_variants:
            source, via = FROM_VARIANTS, borrowed.variants.via[search.variants.group[item]]
        elif not best[line, _COUNT] and by_category:
            source, via = FROM_CATEGORY, borrowed.categories.via[search.categories.group[item]]
        entry = Entry(
            with_borrowed(_over_cart(measure, best, line, _ESTIMATES), by_variants, by_category),
            best[line, _COUNT],
            float(item),
            float(via),
            with_borrowed(_over_cart(measure, best, line, _LOWERS), by_variants, by_category),
            upper,
            best[line, _TOGETHER],
            float(source),
        )
        has_evidence = entry.count > 0 or source != TOGETHER
        offer(ranking, entry, has_evidence and search.eligibility.status[item] == ELIGIBLE)


@part
def _score_pairs(search: Search, loans: Loans, item: int, partners: Ids, best: Floats) -> None:
    adjacency, eligibility, _, scoring = search[:4]
    support = support_of(eligibility, item)
    is_certain = status_by_support(eligibility, item) == ELIGIBLE
    tests_chance = len(search.chance.partners) > 0
    may_have_met = search.has_bounds and _may_have_met(adjacency.summary, eligibility, item)
    for line in range(len(partners)):
        partner = signed(partners[line])
        count = best[line, _PAIR_COUNT]
        error = best[line, _PAIR_ERROR]
        if count == 0 and error <= 0 and not may_have_met:
            continue
        count, error = not_below_zero(count, error_or_bound(adjacency.summary, item, partner, error))
        count = count if count >= FADED else 0.0
        error = error if error >= FADED else 0.0
        expected = expected_count(search.chance, item, partner) if tests_chance else 0.0
        pair = score(scoring, count, error, support, support_of(eligibility, partner), expected)
        if not pair.status:
            continue
        trust = plausibility(search.categories, loans, item, partner) if tests_chance else 1.0
        _keep_three_best(best, line, _UPPERS, pair.upper * trust)
        if pair.status == ELIGIBLE and is_certain and count:
            estimate = pair.estimate * trust
            best_estimate = best[line, _ESTIMATES]
            if estimate > best_estimate or (estimate == best_estimate and count > best[line, _COUNT]):
                best[line, _COUNT] = count
                best[line, _TOGETHER] = pair.together
                best[line, _VIA] = item
            _keep_three_best(best, line, _ESTIMATES, estimate)
            _keep_three_best(best, line, _LOWERS, pair.lower * trust)


@part
def _best_stranger(search: Search, cart: Longs, by_class: Floats) -> float:
    """A bound on every eligible item that is no candidate."""
    adjacency, eligibility, classes, scoring = search[:4]
    for at in classes.occupied:
        by_class[at, _BEST] = by_class[at, _BEST + 1] = by_class[at, _BEST + 2] = 0.0
    highest = 0.0
    for item in cart:
        if status_by_support(eligibility, item) and _may_have_met(adjacency.summary, eligibility, item):
            support = support_of(eligibility, item)
            for at in classes.occupied:
                if by_class[at, _STRANGERS]:
                    most = class_error(classes, at, adjacency.summary, item)
                    _keep_three_best(by_class, at, _BEST, class_bound(classes, at, scoring, most, support))
                    highest = max(highest, _over_cart(scoring.measure, by_class, at, _BEST))
    return highest

"""Derives the links between categories, and between families of variants, from the pairs that are counted.

Nothing about a catalogue is counted or stored, so a change to it needs no recount. Deriving takes a pass
over the pairs, so for a large stream the links serve until its sales have moved on a little.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, kernel, run_starts, signed
from pairstream.mining.counts.summary import padded
from pairstream.mining.items.names import Names
from pairstream.mining.measures import POPULARITY_DISCOUNT, beyond_chance, recommendation_score
from pairstream.mining.queries.adjacency import Adjacency, Workspace, gather
from pairstream.mining.queries.borrowing import Links
from pairstream.mining.queries.query import ESTABLISHED, LARGE, Codes
from pairstream.mining.queries.scoring import Chance, Scoring, expected_count, least_count
from pairstream.mining.queries.shelf import CATEGORY, PARENT, Shelf
from pairstream.mining.queries.view import View
from pairstream.mining.recency import FADED

# Two categories are linked if their items meet this many times as often as by chance.
_LEAST_CATEGORY_LIFT = 1.5
# What a category's evidence is worth beside a pair's own.
_CATEGORY_WEIGHT = 0.6
# Sales that are added to both sides when an item's latest are set against its usual.
_STEADYING_SALES = 2.0
# A pass over this many partners takes a few hundredths of a second, so it is made for every change.
_FEW_PARTNERS = 2_000_000
# Otherwise it is made when this share of the sales has changed.
_MOST_DRIFT = 0.01


class _Sums(NamedTuple):
    """A line for each two groups whose items have met, in both orders."""

    group: Longs
    other: Longs
    meetings: Floats
    """The sum of their pairs' counts."""
    weighted: Floats
    transactions: Floats
    """How many they have certainly shared. One that holds several of their items is many meetings."""


class _Derived(NamedTuple):
    links: Links
    names: Names
    support: Floats
    group: Codes
    values: int

    def serves(self, view: View, codes: Codes, values: int) -> bool:
        items = self.names.size
        is_same_items = view.names.starts_with(self.names) and values == self.values
        if not (is_same_items and np.array_equal(codes[:items], self.group)):
            return False
        drift = np.abs(view.support - padded(self.support, view.names.size)).sum()
        is_quick = view.partners.sum() < _FEW_PARTNERS
        return view.support is self.support or (not is_quick and drift < _MOST_DRIFT * self.support.sum())


def borrowing(shelf: Shelf, scoring: Scoring, chance: Chance, min_support: float) -> list[Links]:
    """The links between categories and between families. There are none without those attributes."""
    if shelf.catalogue is None:
        return [Links(), Links()]
    view = shelf.view
    tests_chance = bool(len(chance.partners))

    def prepared() -> list[Links]:
        categories = variants = Links()
        if shelf.has(CATEGORY):
            categories = _category_links(shelf, scoring)
        if shelf.has(PARENT):
            variants = _family_links(shelf, scoring, chance)
        if min_support > 1:
            for links in (categories, variants):
                links.appetite[
                    padded(view.support, len(links.appetite))[: len(links.appetite)] < min_support
                ] = 0
        return [categories, variants]

    key = ("borrowing", shelf.catalogue, scoring.least_count, tests_chance, min_support)
    return view.results.get(key, prepared)


def warm_up_links(view: View) -> None:
    """Compile the kernels that only a catalogue needs."""
    sums = _sums(view, np.zeros(view.names.size, np.int32), 1, 1, view.support, 1.0)
    _family_scores(sums, view.support, sums.meetings, view.chance.transactions)


def _category_links(shelf: Shelf, scoring: Scoring) -> Links:
    view = shelf.view
    is_established = view.seen >= ESTABLISHED

    def derive(group: Codes, groups: int) -> Links:
        # Items that are mostly in huge baskets have met everything, and say little about their categories.
        weight = view.chance.partners / np.maximum(view.partners, FADED)
        sums = _sums(view, group, groups, groups, weight, FADED)
        partners = _by_group(group, groups, view.chance.partners * weight)
        support = _by_group(group, groups, view.support * weight)
        all_partners = max(float(view.chance.partners @ weight), FADED)
        expected = expected_count(
            Chance(partners, all_partners, support, view.chance.transactions), sums.group, sums.other
        )
        observed = sums.weighted
        if view.summary.error_cap.any():
            # The meetings of the pairs that were dropped are taken to have fallen by chance.
            dropped = np.maximum(partners - np.bincount(sums.group, observed, groups), 0)
            observed = observed + dropped[sums.group] * dropped[sums.other] / max(dropped.sum(), FADED)
        excess = observed - expected
        if is_established:
            excess -= 2 + 2 * np.sqrt(expected)
        repeats = min(scoring.least_count, least_count(2, whole=view.settings.whole_counts))
        is_link = (observed >= _LEAST_CATEGORY_LIFT * expected) & (sums.transactions >= repeats)
        is_link &= sums.meetings >= scoring.least_count
        strength = is_link * excess / np.maximum(support[sums.group] * support[sums.other], FADED)
        pull = view.support ** (1 - POPULARITY_DISCOUNT) * _rise(view)
        return _links(sums, strength, group, groups, pull)

    links = _current(shelf, CATEGORY, (scoring.least_count, is_established), derive)
    appetite = _CATEGORY_WEIGHT * np.maximum(padded(view.support, len(links.group)), 1) ** POPULARITY_DISCOUNT
    if not is_established:
        # A small example keeps its plain answers, so only what has met nothing borrows.
        appetite[: shelf.counted][view.partners > 0] = 0
    return links._replace(appetite=appetite)


def _family_links(shelf: Shelf, scoring: Scoring, chance: Chance) -> Links:
    """A counted item without a parent is a family of one, numbered after the parents."""
    view = shelf.view

    def derive(parent: Codes, parents: int) -> Links:
        group, groups = _with_singles(parent, parents, shelf.counted), parents + shelf.counted
        sums = _sums(view, group, groups, parents, np.ones(shelf.counted), scoring.least_count)
        support = _by_group(group, groups, view.support)
        expected = np.zeros(len(sums.group))
        if len(chance.partners):
            pooled = chance._replace(partners=_by_group(group, groups, chance.partners), support=support)
            expected = expected_count(pooled, sums.group, sums.other)
        is_link = (sums.group != sums.other) & (sums.transactions >= scoring.least_count)
        strength = is_link * _family_scores(sums, support, expected, view.chance.transactions)
        # Of a family, the best seller is offered first.
        best = np.full(groups, FADED)
        np.maximum.at(best, group, view.support)
        return _links(sums, strength, group, groups, (view.support / best[group]) ** POPULARITY_DISCOUNT)

    links = _current(shelf, PARENT, (scoring.least_count, len(chance.partners) > 0), derive)
    parents = len(links.start) - 1 - len(links.pull)
    group = _with_singles(links.group, parents, len(links.pull))
    return links._replace(group=group, appetite=np.ones(len(group)))


def _current(shelf: Shelf, attribute: str, key: object, derive: Callable[[Codes, int], Links]) -> Links:
    """`derive` is given the counted items' codes, and how many values there are."""
    assert shelf.catalogue is not None
    view = shelf.view
    codes = shelf.codes(attribute)
    values = shelf.catalogue.coded(attribute).values.size

    def derived() -> _Derived:
        counted = codes[: shelf.counted]
        return _Derived(derive(counted, values), view.names, view.support, counted, values)

    found = view.links.get((attribute, key), derived, lambda earlier: earlier.serves(view, codes, values))
    return found.links._replace(group=codes)


def _with_singles(parent: Codes, parents: int, counted: int) -> Codes:
    group = parent.copy()
    singles = np.flatnonzero(parent[:counted] < 0)
    group[singles] = parents + singles
    return group


def _rise(view: View) -> Floats:
    """Each item's latest sales over its usual. In a short stream all sales are late, and this is 1."""
    if view.seen < LARGE:
        return np.ones(view.names.size)
    usual = view.support * (view.lately.sum() / max(view.support.sum(), FADED))
    rise: Floats = (view.lately + _STEADYING_SALES) / (usual + _STEADYING_SALES)
    return rise


def _by_group(group: Codes, groups: int, values: Floats) -> Floats:
    return np.bincount(group + 1, values, groups + 1)[1:].astype(np.float64)


def _members(group: Codes, groups: int, pull: Floats) -> tuple[Longs, Longs]:
    items = np.flatnonzero((group >= 0) & (pull > 0))
    start = run_starts(np.bincount(group[items], minlength=groups))
    return start, items[np.lexsort((-pull[items], group[items]))]


def _links(sums: _Sums, strength: Floats, group: Codes, groups: int, pull: Floats) -> Links:
    kept = np.flatnonzero(strength > 0)
    kept = kept[np.argsort(sums.group[kept], kind="stable")]
    start = run_starts(np.bincount(sums.group[kept], minlength=groups))
    return Links(start, sums.other[kept], strength[kept], *_members(group, groups, pull), pull)


def _sums(view: View, group: Codes, groups: int, named: int, weight: Floats, least: float) -> _Sums:
    """Of groups that have met `least` times, at least one of which is among the first `named`."""
    start, members = _members(group, groups, view.support)
    with view.workspaces.borrowed(view.names.size) as space:
        lines = _add_up_pairs(view.adjacency, group, start, members, named, weight, least, space)
    lines = np.concatenate((lines, lines[lines[:, 1] >= named][:, [1, 0, 2, 3, 4]]))
    first, second, meetings, weighted, most = np.ascontiguousarray(lines.T)
    first, second = first.astype(np.int64), second.astype(np.int64)
    # How often two members can have been in one transaction, in pairs that were dropped or forgotten too.
    size = np.diff(start)
    uncertain = padded(view.summary.error_cap, view.names.size) + view.support_error
    overlap = _by_group(group, groups, uncertain) * np.maximum(size - 1, 0)
    overlap[first[first == second]] += meetings[first == second] / 2
    # A transaction with m and n of their items is mn meetings, and mn - 1 is (m - 1)n + (n - 1).
    certain = np.maximum(most, meetings - overlap[first] * size[second] - overlap[second])
    return _Sums(first, second, meetings, weighted, certain)


@kernel
def _add_up_pairs(
    adjacency: Adjacency,
    group: Codes,
    start: Longs,
    members: Longs,
    named: int,
    weight: Floats,
    least: float,
    row: Workspace,
) -> Floats:
    """Each line has two groups, the plain and the weighted sum of their pairs' counts, and the highest."""
    lines = np.empty((0, 5))
    filled = 0
    figures = np.zeros((len(start) - 1, 3))
    met = np.empty(len(figures), np.int64)
    for own in range(named):
        size = 0
        for item in members[start[own] : start[own + 1]]:
            for at in range(gather(adjacency, item, signed(0), row)[1]):
                other, count = group[row.partner[at]], row.count[at]
                if other < 0 or count < FADED:
                    continue
                if not figures[other, 0]:
                    met[size] = other
                    size += 1
                figures[other, 0] += count
                figures[other, 1] += count * weight[item] * weight[row.partner[at]]
                figures[other, 2] = max(figures[other, 2], count)
        if filled + size > len(lines):
            lines = np.concatenate((lines, np.empty((filled + size, 5))))
        for other in met[:size]:
            lines[filled, 0], lines[filled, 1] = own, other
            is_kept = figures[other, 0] >= least or other == own
            for column in range(3):
                lines[filled, 2 + column] = figures[other, column]
                figures[other, column] = 0.0
            filled += is_kept
    return lines[:filled]


@kernel
def _family_scores(sums: _Sums, support: Floats, expected: Floats, transactions: float) -> Floats:
    """As for two items, with each family taken as one."""
    scores = np.zeros(len(sums.group))
    for at in range(len(scores)):
        given, candidate = support[sums.group[at]], support[sums.other[at]]
        count = min(sums.meetings[at], given, candidate)
        if count > 0:
            scores[at] = recommendation_score(count, given, candidate, min(candidate / transactions, 1.0))
            scores[at] *= beyond_chance(count, expected[at])
    return scores

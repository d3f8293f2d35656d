"""What a merchandiser decides about recommendations: pins, bans, variants, `one_per`, `same` and `other`.

All is applied before a list is cut: a longer list is ranked and sifted, and if too little is left, a longer
one still.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs, run_starts
from pairstream.common.settings import flag
from pairstream.errors import SettingsError
from pairstream.mining.measures import RECOMMENDATION
from pairstream.mining.queries.query import Coded, Codes, Fallback
from pairstream.mining.queries.rankers import Ranked, Ranker, owners_of
from pairstream.mining.queries.ranking import FIRST, LOWER, PIN, POPULAR, SECOND, SOURCE, UPPER, Entry
from pairstream.mining.queries.shelf import NEVER_WITH, PARENT, PINNED, Shelf

_FIRST_DEPTH = 2
_GROWTH = 8
_ENTRIES_AT_ONCE = 200_000
# A key joins a list's place with an item or a value, each of which is below this.
_KEYS_PER_LIST = 2**34


class _Rules(NamedTuple):
    one_per: list[Coded]
    same: list[Coded]
    other: list[Coded]

    @staticmethod
    def of(ranker: Ranker) -> "_Rules":
        """Raises SettingsError for an attribute that the catalogue doesn't have."""
        shelf = ranker.shelf
        one_per, same, other = (
            [_coded(shelf, name, attribute) for attribute in getattr(ranker.query, name)]
            for name in _Rules._fields
        )
        parent = [_coded(shelf, PARENT, PARENT)] if shelf.has(PARENT) else []
        return _Rules(parent + one_per, same, parent + other)


class _Carts(NamedTuple):
    """Their items are end to end, numbered as on a `Shelf`."""

    items: Longs
    sizes: Longs

    def take(self, places: Longs) -> "_Carts":
        sizes = self.sizes[places]
        shift = run_starts(self.sizes)[places] - run_starts(sizes)[:-1]
        return _Carts(self.items[np.arange(sizes.sum()) + shift.repeat(sizes)], sizes)


def recommended(ranker: Ranker, items: Longs, sizes: Longs, fallback: Fallback | None = None) -> Ranked:
    """For carts of these sizes, whose items are end to end. Raises SettingsError for a bad attribute."""
    k = ranker.query.k
    rules = _Rules.of(ranker)
    is_ruled = any(rules) or ranker.shelf.has(PINNED) or ranker.shelf.has(NEVER_WITH)
    if not is_ruled or not len(sizes):
        ranked = ranker.neighbours_of_carts(items, sizes, RECOMMENDATION, k)
        if fallback is None or (ranked.sizes == k).all():
            return ranked
    carts = _Carts(items, sizes)
    done: list[tuple[Longs, Floats]] = []
    unlisted = np.zeros(len(sizes))
    pending = np.arange(len(sizes))
    depth = _FIRST_DEPTH * k if is_ruled else k
    while len(pending):
        short = []
        for places in np.array_split(
            pending, min(len(pending) * depth // _ENTRIES_AT_ONCE + 1, len(pending))
        ):
            ranked, has_more = _sifted(ranker, rules, carts.take(places), depth, fallback)
            is_short = has_more & (ranked.sizes < k)
            is_final = ~is_short.repeat(ranked.sizes)
            done.append((places.repeat(ranked.sizes)[is_final], ranked.entries[is_final]))
            unlisted[places] = ranked.unlisted
            short.append(places[is_short])
        pending = np.concatenate(short)
        depth = min(depth * _GROWTH, ranker.shelf.counted + 1)
    owners, entries = _by_list(done)
    return Ranked(RECOMMENDATION, entries, np.bincount(owners, minlength=len(sizes)), unlisted)


def _sifted(
    ranker: Ranker, rules: _Rules, carts: _Carts, depth: int, fallback: Fallback | None
) -> tuple[Ranked, Flags]:
    """The lists that `depth` candidates each give, and for which carts there may be more candidates."""
    ranked = ranker.neighbours_of_carts(*carts, RECOMMENDATION, depth)
    has_more = ranked.sizes == depth
    parts = [_pins(ranker, carts), (owners_of(ranked.sizes), ranked.entries)]
    if fallback:
        best = np.array(ranker.best_sellers(depth, []), np.int64)
        exhausted = np.flatnonzero(~has_more)
        best_sellers = np.tile(best, len(exhausted))
        parts.append((exhausted.repeat(len(best)), _unscored(best_sellers, best_sellers, POPULAR)))
        has_more |= len(best) == depth
    owners, entries = _by_list(parts)
    kept = np.flatnonzero(
        _are_allowed(ranker.shelf, rules, carts, owners, entries[:, FIRST].astype(np.int64))
    )
    owners, entries = owners[kept], entries[kept]
    unlisted = ranked.unlisted
    for attribute in rules.one_per:
        values = attribute.codes[ranker.shelf.rows(entries[:, FIRST].astype(np.int64))]
        first = _firsts(_keys(owners, values))
        is_displaced = (first != np.arange(len(first))) & (values >= 0)
        # One that may be better than the entry that displaced it leaves the list in doubt.
        is_doubtful = is_displaced & (entries[:, UPPER] > entries[first, LOWER])
        np.maximum.at(unlisted, owners[is_doubtful], entries[is_doubtful, UPPER])
        owners, entries = owners[~is_displaced], entries[~is_displaced]
    is_cut = np.arange(len(owners)) - np.searchsorted(owners, owners) >= ranker.query.k
    np.maximum.at(unlisted, owners[is_cut], entries[is_cut, UPPER])
    sizes = np.bincount(owners[~is_cut], minlength=len(carts.sizes))
    return Ranked(RECOMMENDATION, entries[~is_cut], sizes, unlisted), has_more


def _are_allowed(shelf: Shelf, rules: _Rules, carts: _Carts, owners: Longs, items: Longs) -> Flags:
    """No item is listed twice, or for a cart that holds it or bans it."""
    keys = _keys(owners, items)
    cart_owners = owners_of(carts.sizes)
    banned_from, _, banned = _named_by(shelf, NEVER_WITH, carts)
    unwanted = np.concatenate((_keys(cart_owners, carts.items), _keys(banned_from, banned)))
    is_allowed: Flags = (_firsts(keys) == np.arange(len(keys))) & ~np.isin(keys, unwanted)
    for attributes, must_share in ((rules.same, True), (rules.other, False)):
        for attribute in attributes:
            values, given = (attribute.codes[shelf.rows(one)] for one in (items, carts.items))
            is_shared = np.isin(_keys(owners, values), _keys(cart_owners, given)) & (values >= 0)
            is_allowed &= is_shared == must_share
    return is_allowed


def _pins(ranker: Ranker, carts: _Carts) -> tuple[Longs, Floats]:
    """A pin needs no sale, but it can be hidden, filtered out or excluded like any entry."""
    shelf = ranker.shelf
    owners, vias, items = _named_by(shelf, PINNED, carts)
    if shelf.catalogue is not None and len(items):
        is_listable = shelf.catalogue.are_listable(shelf.rows(items), ranker.query.where)
        is_listable &= ~np.isin(items, shelf.find(ranker.query.exclude))
        owners, vias, items = owners[is_listable], vias[is_listable], items[is_listable]
    return owners, _unscored(items, vias, PIN)


def _named_by(shelf: Shelf, attribute: str, carts: _Carts) -> tuple[Longs, Longs, Longs]:
    """For each item that the carts' rows name in the attribute: the cart, who names it, and the item."""
    by_row = {} if shelf.catalogue is None else shelf.catalogue.listed_ids(attribute)
    if not by_row:
        return carts.items[:0], carts.items[:0], carts.items[:0]
    items, sizes = shelf.find_carts([by_row.get(row, []) for row in shelf.rows(carts.items).tolist()])
    return owners_of(carts.sizes).repeat(sizes), carts.items.repeat(sizes), items


def _unscored(items: Longs, vias: Longs, source: int) -> Floats:
    """Their places are never in doubt, and they put no other in doubt, as these bounds say."""
    entries = np.zeros((len(items), len(Entry._fields)))
    entries[:, FIRST] = items
    entries[:, SECOND] = vias
    entries[:, LOWER] = 1.0
    entries[:, SOURCE] = source
    return entries


def _coded(shelf: Shelf, parameter: str, attribute: str) -> Coded:
    if shelf.catalogue is None:
        raise SettingsError(f"{flag(parameter)}: there is no catalogue to go by. Give --catalogue")
    try:
        return shelf.catalogue.coded(attribute)
    except SettingsError as error:
        raise SettingsError(f"{flag(parameter)}: {error}") from None


def _by_list(parts: list[tuple[Longs, Floats]]) -> tuple[Longs, Floats]:
    """Join entries and the places of their lists, keeping their order within each list."""
    owners, entries = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], entries[order]


def _keys(owners: Longs, values: Longs | Codes) -> Longs:
    return owners * _KEYS_PER_LIST + values


def _firsts(keys: Longs) -> Longs:
    """For each key, the place where it first comes."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]

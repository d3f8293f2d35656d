"""One customer is no trend: an item counts only in the earliest --max-repeats of a customer's orders.

From the reader to here, the customer travels inside the basket as one more name, the *tag*. So it follows
its order through every edit and every line, and is taken out before the miner sees it.
"""

import hashlib
import logging
import secrets
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from functools import partial

import msgspec
import numpy as np

from pairstream.common.arrays import Tree
from pairstream.common.baskets import Baskets, Texts
from pairstream.common.items import is_placeholder_id
from pairstream.orders.changelog import Changelog
from pairstream.orders.records import (
    CUSTOMER,
    Records,
    Store,
    Transaction,
    basket_of,
    names_in,
    packed,
    unpacked,
)
from pairstream.reading.columns import distinct

log = logging.getLogger(__name__)

# No item's name starts with a space.
_TAG_START = b" "
_GUESTS = frozenset({"0", "guest", "anonymous", "anon", "walk-in", "cash"})
# Nobody places this many orders, or this many and such a share of them all. It is a name for many people.
_MOST_ORDERS = 10_000
_MANY_ORDERS = 1000
_LARGE_SHARE = 0.05


class Customer(msgspec.Struct, array_like=True):
    orders: list[Transaction] = []
    """In order of time. A crowd's aren't kept, since they all count whole."""
    is_crowd: bool = False


class Customers:
    """Save its `state` together with the store's."""

    def __init__(self, max_repeats: int, store: Store) -> None:
        self._max_repeats = max_repeats
        self._store = store
        self._secret = secrets.token_bytes(32)
        self._orders = 0

    def tagged(self, baskets: Baskets, customers: Texts) -> Baskets:
        """Put a keyed hash of its customer in each basket that has one, and has items."""
        names, codes = distinct(customers.to_list())
        tags = [self._tag(str(name)) for name in names]
        rows = zip(packed(baskets), codes.tolist(), strict=True)
        return unpacked([items and items + tags[code] for items, code in rows])

    def capped(self, given: Changelog) -> Changelog:
        """Turn changes to whole, tagged transactions into changes to what is left of them."""
        result = Changelog()
        result.skips = given.skips
        result.totals = given.totals
        by_customer: dict[bytes, list[tuple[Transaction, bool]]] = defaultdict(list)
        for time, items, is_removed in given.entries:
            self._orders += -1 if is_removed else 1
            names = sorted(names_in(items))
            tags = [name for name in names if name.startswith(_TAG_START)]
            transaction = Transaction(time, basket_of(name for name in names if name not in tags))
            if tags:
                by_customer[CUSTOMER + tags[0]].append((transaction, is_removed))
            else:
                result.entries.append((*transaction, is_removed))
        customers = Records(self._store, Customer, by_customer)
        for key, changes in by_customer.items():
            customer = customers[key] or Customer()
            self._change(customer, changes, result)
            customers[key] = customer if customer.orders or customer.is_crowd else None
        customers.save()
        # A window moves with the latest time, so what is older must come first.
        result.entries.sort(key=lambda entry: entry[0])
        return result

    def state(self) -> Tree:
        return {"secret": np.frombuffer(self._secret, np.uint8), "orders": self._orders}

    def restore(self, state: Tree) -> None:
        self._secret = state["secret"].tobytes()
        self._orders = int(state["orders"])

    def _tag(self, name: str) -> bytes:
        if not name or name.lower() in _GUESTS or is_placeholder_id(name):
            return b""
        digest = hashlib.blake2b(name.encode(), digest_size=12, key=self._secret).hexdigest()
        return basket_of([_TAG_START + digest.encode()])

    def _change(self, customer: Customer, changes: list[tuple[Transaction, bool]], result: Changelog) -> None:
        if customer.is_crowd:
            result.entries += [(*transaction, is_removed) for transaction, is_removed in changes]
            return
        before = customer.orders
        after = before.copy()
        for transaction, is_removed in changes:
            if is_removed:
                del after[bisect_left(after, transaction)]
            else:
                insort(after, transaction)
        if len(after) >= min(_MOST_ORDERS, max(_MANY_ORDERS, _LARGE_SHARE * self._orders)):
            log.info("One customer has %d orders, so it is taken for a guests' account", len(after))
            result.replace(self._what_counts(before, 0), after)
            customer.orders = []
            customer.is_crowd = True
            return
        # Orders before the earliest change count as they did.
        from_change = partial(self._what_counts, first=bisect_left(before, min(changes)[0]))
        result.replace(from_change(before), from_change(after))
        customer.orders = after

    def _what_counts(self, orders: list[Transaction], first: int) -> list[Transaction]:
        """Of the orders from the `first` on."""
        repeats = Counter(names_in(b"".join([order.items for order in orders[:first]])))
        counted = []
        for time, items in orders[first:]:
            names = names_in(items)
            counted.append(
                Transaction(time, basket_of(one for one in names if repeats[one] < self._max_repeats))
            )
            repeats.update(names)
        return counted

"""--customer-path: an item counts only in a customer's earliest orders of it."""

import random
from collections import Counter, defaultdict

import pytest

from pairstream.state import container
from tests.orders.histories import START, Sent, Shop, final_orders, random_orders

BUYERS = {"customer_path": "buyer", "time_path": "at"}


def without_repeats(orders, most):
    """`orders` are each a time, a buyer or None, and items."""
    counted = Counter()
    bought = defaultdict(Counter)
    for time, buyer, items in sorted(orders, key=lambda one: one[0]):
        bought[buyer].update(set(items))
        if left := sorted(item for item in set(items) if buyer is None or bought[buyer][item] <= most):
            counted[tuple(left), time] += 1
    return counted


def bought(number, buyer, items):
    return {"id": number, "at": START + 1000 * number, "buyer": buyer, "items": list(items)}


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_any_history_in_any_order_ends_in_each_customers_earliest_orders(seed, most):
    rng = random.Random(seed)
    messages = random_orders(rng, 300, ids=60, items=6)
    messages = [
        one | {"at": START + 1000 * n, "buyer": rng.choice(["ann", "bo", None])}
        for n, one in enumerate(messages)
    ]
    tagged = [
        one | {"items": [*one["items"], f"@{one['buyer']}"]} if one.get("items") else one for one in messages
    ]
    final = [(time, None if tag == "@None" else tag, items) for (tag, *items), time in final_orders(tagged)]
    shop = Shop(max_repeats=most, cancel_where=["status=cancelled"], **BUYERS)
    assert shop.read_in_pieces(rng, rng.sample(messages, len(messages))).counted == without_repeats(
        final, most
    )


@pytest.mark.parametrize("flags", [{}, {"group_by": "id"}, {"group_by": "id", "group_gap": "1m"}])
def test_a_weekly_shop_counts_five_times_without_ids_too(flags):
    weekly = [bought(n, "ann", ["oats", "figs", f"treat {n}"]) for n in range(9)]
    shop = Shop(id_path=None, **BUYERS, **flags).read_in_pieces(random.Random(1), weekly)
    assert shop.counted == without_repeats([(one["at"], "ann", one["items"]) for one in weekly], 5)
    assert sum("oats" in basket for basket in shop.baskets) == 5


@pytest.mark.parametrize("guest", [None, "", 0, "0", -1, "Guest", "(not set)"])
def test_a_placeholder_is_no_customer(guest):
    assert Shop(**BUYERS).read(*[bought(n, guest, "ab") for n in range(9)]).baskets == [["a", "b"]] * 9


def test_one_account_on_a_large_share_of_the_orders_counts_whole_from_its_first():
    shop = Shop(cancel_where=["void=1"], **BUYERS)
    for start in range(0, 3000, 500):
        shop.read(*[bought(n, 99999 if n % 2 else n % 100 + 2, "ab") for n in range(start, start + 500)])
    shop.restart().read(Sent({"id": 1, "void": 1}, START + 10**7))
    assert len(shop.baskets) == 1499 + 50 * 5


def test_only_a_keyed_hash_of_the_customer_is_stored():
    def stored():
        flags = {"id_path": None, "group_by": "id", **BUYERS}
        shop = (
            Shop(**flags)
            .read(bought(1, "ann@example.com", "ab"))
            .go_idle()
            .read(bought(2, "ann@example.com", "c"))
        )
        return shop.store, b"".join(
            [*shop.store, *shop.store.values(), *container.encode(shop.reader.state())]
        )

    (first, everything), (second, _) = stored(), stored()
    assert b"ann" not in everything
    assert {key for key in first if len(key) > 20}.isdisjoint(second)


def test_cancelling_a_customers_orders_leaves_nothing_of_them():
    shop = Shop(cancel_where=["void=1"], **BUYERS).read(*[bought(n, "ann", ["medicine"]) for n in range(8)])
    shop.read(*[Sent({"id": n, "void": 1}, START + 10**6) for n in range(8)])
    assert shop.baskets == []
    assert not any(b"medicine" in value for value in shop.store.values())
    assert not any(len(key) > 20 for key in shop.store)

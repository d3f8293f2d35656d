"""Backlogs far longer than --max-ids, in which an order and its changes are in different partitions."""

import random
from collections import Counter, deque
from itertools import count

import pytest

from tests.orders.histories import START, Sent, Shop, final_orders

MAX_IDS = 1200
TURN = 50
CHANGES = 2
SETTINGS = {"max_ids": MAX_IDS, "cancel_where": ["status=cancelled"], "time_path": "at"}
LINES = {"group_by": "order", "group_gap": 1}


def history(rng, changed_share, orders=8000):
    """In order of time. Orders are in the partitions 0 and 1."""
    sent = []
    for number in range(orders):
        names = {"id": number, "order": number}
        order = {**names, "at": START + 10 * number, "items": rng.sample("abcdefg", 2)}
        sent.append(Sent(order, partition=rng.randrange(2)))
        if rng.random() < changed_share:
            change = rng.choice([{"status": "cancelled"}, {"items": rng.sample("wxyz", 3)}])
            later = order["at"] + rng.randrange(1, 500)
            sent.append(Sent({**names, "at": later, **change}, partition=CHANGES))
    return sorted(sent, key=lambda one: one.value["at"])


def drain(shop, sent, choose, restart_every=None):
    """Read a turn at a time from the partition that `choose` picks among those that needn't wait."""
    queues = {number: deque(one for one in sent if one.partition == number) for number in range(3)}
    turns = 0
    while unread := {number for number, queue in queues.items() if queue}:
        shop.reader.note_unread(unread)
        # With groups, an idle partition may be the slowest for a while.
        queue = queues[choose(sorted(unread - shop.reader.partitions_ahead() or unread))]
        shop.read(*(queue.popleft() for _ in range(min(TURN, len(queue)))))
        assert shop.reader.ids_held <= MAX_IDS
        turns += 1
        if restart_every and turns % restart_every == 0:
            shop.restart()
    return shop.go_idle()


@pytest.mark.parametrize("grouping", [{}, LINES], ids=["orders", "lines"])
@pytest.mark.parametrize("changed_share", [0.01, 0.5], ids=["few changes", "more than --max-ids"])
@pytest.mark.parametrize("choose", [min, max, random.Random(1).choice], ids=["last", "first", "any time"])
def test_the_counts_are_exact_whenever_the_client_would_read_the_changes(choose, changed_share, grouping):
    sent = history(random.Random(2), changed_share)
    shop = drain(Shop(3, **SETTINGS, **grouping), sent, choose)
    assert shop.counted == final_orders([one.value for one in sent])
    assert "too_late" not in shop.totals


@pytest.mark.parametrize("later", [MAX_IDS // 20, MAX_IDS // 3])
def test_an_order_that_was_read_early_can_still_be_cancelled_some_time_after_its_own(later):
    sent = []
    for number in range(8000):
        is_early = number % 50 == 0
        order = {"id": number, "at": START + number, "items": ["a"]}
        sent.append(Sent(order, partition=2 if is_early else number % 2))
        if is_early:
            sent.append(Sent({"id": number, "at": START + number + later, "status": "cancelled"}))
    sent.sort(key=lambda one: one.value["at"])
    assert drain(Shop(3, **SETTINGS), sent, max).counted == final_orders([one.value for one in sent])


@pytest.mark.parametrize("partition", [None, CHANGES], ids=["beside their orders", "apart"])
def test_a_backfill_of_cancellations_with_no_time_of_their_own(partition):
    later = 2 * MAX_IDS // 3
    today = START + 10**10
    sent = []
    for number in range(8000):
        sent.append(Sent({"id": number, "at": START + number, "items": ["a"]}, today, partition=number % 2))
        if number >= later and number % 11 == 0:
            cancellation = {"id": number - later, "status": "cancelled"}
            sent.append(Sent(cancellation, today, partition=partition or number % 2))
    turns = count()
    shop = drain(Shop(3, **SETTINGS), sent, lambda ready: ready[next(turns) % len(ready)])
    assert shop.counted == final_orders([{"at": today} | one.value for one in sent])
    assert "too_late" not in shop.totals


def test_a_few_wild_times_do_not_make_a_partition_wait_for_good():
    sent = history(random.Random(5), 0.1)
    for one in [one for one in sent if one.partition == CHANGES][3 * TURN - 10 : 3 * TURN]:
        one.value["at"] += 10**9
    assert drain(Shop(3, **SETTINGS), sent, min).counted == final_orders([one.value for one in sent])


def test_a_restart_loses_no_change_that_is_waiting_for_its_order():
    sent = history(random.Random(3), 0.03)
    shop = drain(Shop(3, **SETTINGS), sent, max, restart_every=7)
    assert shop.counted == final_orders([one.value for one in sent])


def test_an_order_that_comes_after_its_cancellation_was_forgotten_is_reported():
    cancellation = {"id": 1, "at": START + 5, "status": "cancelled"}
    others = [{"id": number, "at": START + number, "items": ["a"]} for number in (10, 11, 12)]
    shop = Shop(**SETTINGS | {"max_ids": 2}).read(cancellation, *others)
    assert "too_late" not in shop.totals
    assert shop.read({"id": 1, "at": START, "items": ["b"]}).totals["too_late"] == 1


def test_a_partition_that_is_never_read_costs_none_of_the_most_recent_ids():
    orders = [{"id": number, "at": START + number, "items": ["a"]} for number in range(5 * MAX_IDS)]
    shop = Shop(2, **SETTINGS)
    shop.reader.note_unread({0, 1})
    for first in range(0, len(orders), TURN):
        shop.read(*orders[first : first + TURN])
    shop.read(*({"id": one["id"], "at": START + 10**6, "status": "cancelled"} for one in orders[-MAX_IDS:]))
    assert shop.counted == Counter((("a",), one["at"]) for one in orders[:-MAX_IDS])


def test_an_old_order_that_is_sent_again_is_as_recent_as_its_new_time():
    shop = Shop(2, **SETTINGS)
    shop.reader.note_unread(set())
    kept = range(MAX_IDS // 2)
    ids = [*kept, *range(MAX_IDS, 3 * MAX_IDS // 2), *kept, *range(2 * MAX_IDS, 5 * MAX_IDS // 2)]
    orders = [{"id": number, "at": START + at, "items": ["a"]} for at, number in enumerate(ids)]
    for first in range(0, len(orders), TURN):
        shop.read(*orders[first : first + TURN])
    shop.read(*({"id": number, "at": START + 10**6, "status": "cancelled"} for number in kept))
    assert shop.totals["cancelled"] == len(kept)


def test_no_partition_waits_while_all_are_in_step():
    shop = Shop(3, **SETTINGS)
    shop.reader.note_unread({0, 1, 2})
    sent = history(random.Random(4), 0.5)
    for first in range(0, len(sent), TURN):
        assert not shop.read(*sent[first : first + TURN]).reader.partitions_ahead()

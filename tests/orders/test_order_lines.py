"""--id-path with --group-by, where each message is one line of an order."""

import random
from collections import Counter, defaultdict

import pytest

from tests.orders.histories import GAP, START, Sent, Shop, table_history

LINES = {"items_path": "sku", "group_by": "order", "group_gap": GAP / 1000}


def line(number, order, sku, after=0):
    return Sent({"id": number, "order": order, "sku": sku}, START + after)


@pytest.mark.parametrize("seed", range(20))
def test_a_tables_history_ends_in_its_final_orders(seed):
    rng = random.Random(seed)
    sent, final = table_history(rng, 300)
    assert Shop(2, **LINES).read(*sent).go_idle().counted == final
    assert Shop(2, max_open_groups=2, **LINES).read_in_pieces(rng, sent).counted == final


@pytest.mark.parametrize("seed", range(20))
def test_sessions_are_exact_in_any_order_and_whenever_they_close(seed):
    rng = random.Random(seed)
    clicks = [line(n, rng.randrange(3), f"p{rng.randrange(20)}", rng.randrange(60 * GAP)) for n in range(150)]
    sessions = defaultdict(list)
    for click in sorted(clicks, key=lambda one: one.time):
        visits = sessions[click.value["order"]]
        if not visits or click.time - visits[-1][-1].time > GAP:
            visits.append([])
        visits[-1].append(click)
    visits = [visit for own in sessions.values() for visit in own]
    expected = Counter(
        (tuple(sorted({one.value["sku"] for one in visit})), visit[-1].time) for visit in visits
    )
    sent = rng.sample(clicks * 2, 2 * len(clicks))
    shop = Shop(**LINES).read_in_pieces(rng, sent)
    assert (shop.counted, shop.totals) == (expected, {"duplicate": len(clicks)})


@pytest.mark.parametrize("max_ids", [1, 7, 30])
@pytest.mark.parametrize("seed", range(10))
def test_forgetting_gives_one_answer_however_the_batches_are_cut(seed, max_ids):
    rng = random.Random(seed)
    sent = [
        line(
            rng.randrange(60),
            rng.randrange(5),
            rng.choice([*"abcdef", None]),
            n * 100 + rng.randrange(3 * GAP),
        )
        for n in range(300)
    ]
    whole = Shop(max_ids=max_ids, **LINES).read(*sent).go_idle()
    pieces = Shop(max_ids=max_ids, **LINES).read_in_pieces(rng, sent)
    assert (pieces.counted, pieces.totals) == (whole.counted, whole.totals)
    assert pieces.reader.ids_held <= max_ids


def test_an_order_waits_for_its_lines_and_then_changes_at_once():
    shop = Shop(cancel_where=["gone=true"], **LINES).read(line(1, 7, "a"), line(2, 7, "b"), line(3, 7, "a"))
    assert (shop.baskets, shop.reader.open_groups) == ([], 1)
    assert shop.go_idle().baskets == [["a", "b"]]
    assert shop.read(line(2, 7, "c", after=60 * GAP)).baskets == [["a", "c"]]
    assert shop.read({"id": 1, "gone": True}).baskets == [["a", "c"]]
    assert shop.read({"id": 3, "gone": True}).baskets == [["c"]]
    assert shop.read(line(3, 7, "d", after=90 * GAP)).baskets == [["c", "d"]]
    assert shop.reader.open_groups == 0


def test_an_open_order_that_is_forgotten_is_counted_first():
    shop = Shop(max_ids=3, **LINES).read(line(1, 7, "a"), line(2, 7, "b"), line(3, 8, "c"), line(4, 8, "d"))
    assert (shop.baskets, shop.reader.groups_closed_early, shop.reader.ids_held) == ([["a", "b"]], 1, 2)


def test_an_oversized_order_counts_once_it_has_shrunk():
    shop = Shop(max_transaction_size=2, **LINES).read(*[line(n, 7, sku) for n, sku in enumerate("abc")])
    assert (shop.go_idle().baskets, shop.totals) == ([], {"transaction_too_large": 1})
    assert shop.restart().read(line(2, 7, "a")).go_idle().baskets == [["a", "b"]]


def test_line_numbers_that_repeat_across_orders_are_warned_of():
    shop = Shop(**LINES).read(*[line(n, order, f"p{n}") for order in range(50) for n in (1, 2)]).go_idle()
    assert shop.totals["replaced"] == 98
    assert "98% of recent lines replaced a line of another order" in shop.reader.warning


def test_edits_and_a_few_moves_are_not_warned_of():
    shop = Shop(**LINES).read(*[line(n, n // 4, f"{sku}{n}") for sku in "pq" for n in range(400)])
    shop.read(*[line(n, 99, f"q{n}") for n in range(40)]).go_idle()
    assert (shop.totals["replaced"], shop.reader.warning) == (440, None)

"""--group-by, where each message is one line of an order."""

import random
from collections import Counter, defaultdict

import pytest

from pairstream.errors import PairstreamError
from tests.orders.histories import GAP, START, Sent, Shop, table_history

LINES = {"items_path": "sku", "group_by": "order", "group_gap": GAP / 1000}
JOINING = {"items_path": "sku", "group_by": "order", "id_path": None}


def line(number, order, sku, after=0):
    return Sent({"id": number, "order": order, "sku": sku}, START + after)


@pytest.mark.parametrize("seed", range(20))
def test_a_tables_history_ends_in_its_final_orders(seed):
    rng = random.Random(seed)
    sent, final = table_history(rng, 300)
    assert Shop(2, **LINES).read(*sent).go_idle().counted == final
    assert Shop(2, **LINES).read_in_pieces(rng, sent).counted == final
    keyed = [one._replace(key=b"%d" % (one.value["after"] or one.value["before"])["id"]) for one in sent]
    assert Shop(2, **JOINING).read_in_pieces(rng, keyed).counted == final


@pytest.mark.parametrize("ids", [{}, {"id_path": "id"}])
@pytest.mark.parametrize("seed", range(10))
def test_with_no_gap_a_line_joins_its_order_whenever_it_comes(seed, ids):
    rng = random.Random(seed)
    lines = [line(n, rng.randrange(30), f"p{rng.randrange(20)}", rng.randrange(10**9)) for n in range(200)]
    orders = defaultdict(list)
    for one in lines:
        orders[one.value["order"]].append(one)
    expected = Counter(
        (tuple(sorted({one.value["sku"] for one in own})), max(one.time for one in own))
        for own in orders.values()
    )
    shop = Shop(max_open_groups=5, **JOINING | ids).read_in_pieces(rng, rng.sample(lines * 2, 2 * len(lines)))
    assert shop.counted == expected
    assert (shop.reader.groups_closed_early, shop.reader.partitions_ahead()) == (0, None)


def test_numbers_that_are_used_again_each_day_are_warned_of():
    shop = Shop(**JOINING)
    for day in range(2):
        assert shop.reader.warning is None
        shop.read(*[line(None, n, sku, day * 86_400_000) for n in range(60) for sku in "ab"]).go_idle()
    assert "give --group-gap" in shop.reader.warning


def test_each_topic_may_number_its_own_orders():
    sent = [line(None, 1, sku)._replace(topic=topic) for topic, sku in ((0, "a"), (4, "b"), (0, "c"))]
    assert Shop(id_scope="topic", **JOINING).read(*sent).go_idle().baskets == [["a", "c"], ["b"]]


@pytest.mark.parametrize("id_path", [None, "id"])
def test_two_topics_with_the_same_orders_stop_until_the_scope_is_given(id_path):
    def lines(topic, sku, orders=range(5)):
        return [line(f"{sku}{order}", order, sku)._replace(topic=topic) for order in orders]

    settings = JOINING | {"id_path": id_path}
    shop = Shop(**settings).read(*lines(0, "a"), *lines(4, "b", [9])).go_idle()
    with pytest.raises(PairstreamError, match=r"--group-by order.*--id-scope topic"):
        Shop(**settings).read(*lines(0, "a"), *lines(4, "b")).go_idle()
    shop.restart(id_scope="topic").read(*lines(4, "b")).go_idle()
    shop.restart().read(*lines(0, "c"), *lines(4, "d", [*range(5), 9])).go_idle()
    assert shop.baskets == [["a", "c"]] * 5 + [["b", "d"]] * 6
    shared = Shop(id_scope="all", **settings).read(*lines(0, "a"), *lines(4, "b")).go_idle()
    assert shared.baskets == [["a", "b"]] * 5


def test_an_order_that_late_lines_make_too_large_is_taken_back():
    shop = Shop(max_transaction_size=2, **JOINING)
    for sku, baskets in (("a", [["a"]]), ("b", [["a", "b"]]), ("c", []), ("a", []), ("d", [])):
        assert shop.read(line(None, 7, sku)).go_idle().baskets == baskets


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
@pytest.mark.parametrize("seed", range(5))
def test_forgetting_never_takes_back_what_was_not_counted(seed, max_ids):
    rng = random.Random(seed)
    skus = [*"abcdef", None]
    sent = [line(rng.randrange(60), rng.randrange(5), rng.choice(skus), n * 100) for n in range(300)]
    shop = Shop(max_ids=max_ids, **LINES).read_in_pieces(rng, sent)
    assert shop.reader.ids_held == max_ids
    assert shop.baskets


def test_an_order_follows_its_lines_at_once():
    shop = Shop(cancel_where=["gone=true"], **LINES | {"group_gap": None})
    assert shop.read(line(1, 7, "a"), line(2, 7, "b"), line(3, 7, "a")).baskets == [["a", "b"]]
    assert shop.read(line(2, 7, "c", after=60 * GAP)).baskets == [["a", "c"]]
    assert shop.read({"id": 1, "gone": True}).baskets == [["a", "c"]]
    assert shop.read({"id": 3, "gone": True}).baskets == [["c"]]
    assert shop.read(line(3, 7, "d", after=90 * GAP)).baskets == [["c", "d"]]
    assert shop.reader.open_groups == 0


def test_an_edit_keeps_a_line_in_its_visit():
    shop = Shop(**LINES).read(line(1, 7, "a"), line(2, 7, "b"), line(2, 7, "c", after=60 * GAP))
    assert shop.read(line(3, 7, "d", after=90 * GAP)).baskets == [["a", "c"], ["d"]]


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

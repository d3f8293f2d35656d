"""Which lines of an export count: cancellations, returns, conditions, notes and blank ids."""

import json
import random
from collections import Counter

import pytest

from pairstream.errors import PairstreamError, SettingsError
from pairstream.files import table_events
from tests.files.shop import as_csv, as_parquet, as_workbook, make_baskets, per_basket, per_line

CONTAINERS = {
    "csv": as_csv,
    "xlsx": lambda rows: as_workbook(Sales=rows),
    "Parquet": lambda rows: as_parquet(**{name: cells for name, *cells in zip(*rows, strict=True)}),
    "JSON": lambda rows: json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]),
}
containers = pytest.mark.parametrize("write", CONTAINERS.values(), ids=CONTAINERS)


@containers
@pytest.mark.parametrize(
    ("column", "stands", "ended"),
    [
        ("Order Status", "shipped", "Cancelled"),
        ("Cancelled at", None, "2024-05-01 09:00"),
        ("is_cancelled", 0, 1),
    ],
)
def test_an_order_is_cancelled_on_any_of_its_lines(read, write, column, stands, ended):
    rows = [[1, "gin", stands], [1, "lime", None], [2, "gin", None], [3, "rum", stands], [2, "ice", ended]]
    reading = read(write([["order_id", "sku", column], *rows]))
    assert (reading.baskets, reading.skipped) == ([["gin", "lime"], ["rum"]], {"cancelled": 2})
    assert f"by '{column}'" in reading.description


def test_the_first_cancellation_may_come_long_after_the_sample(read):
    text = "order,sku,voided_at\n" + "".join(f"{order},gin,\n{order},ice,\n" for order in range(3000))
    assert read(text + "3000,rum,2024-05-01\n3000,ice,\n").baskets == [["gin", "ice"]] * 3000


def test_a_documents_cancellation_may_be_the_first_with_that_field(read):
    text = '{"items": ["gin", "ice"]}\n' * 1500 + '{"items": ["rum"], "cancelled_at": "2024-05-01"}\n'
    assert read(text).skipped == {"cancelled": 1}


def test_a_column_that_is_empty_in_the_sample_holds_no_items(read):
    text = "Item 1,Item 2,Total\n" + "gin,ice,\n" * 2500 + "rum,ice,4.50\n"
    assert read(text).baskets[-1] == ["rum", "ice"]


def test_a_refunded_line_takes_back_its_purchase(read):
    text = "order,sku,qty,status\n1,gin,1,paid\n1,ice,1,paid\n1,ice,-1,refunded\n"
    assert read(text).baskets == [["gin"]]


def test_a_lines_own_cancellation_leaves_its_order(read):
    text = "order,sku,line_cancelled\n1,gin,\n1,ice,yes\n1,rum,\n"
    assert read(text).baskets == [["gin", "rum"]]


@pytest.mark.parametrize(
    "text",
    [
        'order_id,status,items\n1,paid,"gin,ice"\n2,refunded,"ice,rum"\n',
        "order_id,status,gin,ice,rum\n1,paid,1,1,0\n2,refunded,0,1,1\n",
        '{"status": "paid", "items": ["gin", "ice"]}\n{"status": "refunded", "items": ["ice", "rum"]}\n',
    ],
    ids=["one-cell", "one-hot", "json"],
)
def test_a_condition_on_the_status_replaces_the_rule(read, text):
    assert read(text).baskets == [["gin", "ice"]]
    assert read(text, where=["status!=draft"]).baskets == [["gin", "ice"], ["ice", "rum"]]


@containers
def test_conditions_name_a_tables_columns(read, write):
    rows = [[1, "gin", "Chile", 9], [1, "bag", "Chile", 0], [2, "rum", "Peru", 7], [3, "ice", "Chile", 2]]
    content = write([["Order ID", "SKU", "Ship Country", "Price"], *rows])
    reading = read(content, where=["Ship Country=Chile"], item_where=["Price>0"])
    assert (reading.baskets, reading.skipped) == ([["gin"], ["ice"]], {"filtered": 2})
    with pytest.raises(PairstreamError, match="Land"):
        read(content, where=["Land=Chile"])


def test_where_lets_a_blank_cell_go_with_its_order_and_item_where_does_not(read):
    text = "order,sku,channel\n1,gin,web\n1,ice,\n2,rum,till\n2,ice,\n3,tea,\n"
    assert read(text, where=["channel=web"]).baskets == [["gin", "ice"]]
    assert read(text, where=["channel=null"]).baskets == [["tea"]]
    assert read(text, item_where=["channel=web"]).baskets == [["gin"]]


def test_a_comparison_reads_a_decimal_comma(read):
    text = "order;sku;price\n1;gin;12,50 €\n1;bag;0,20 €\n1;rum;1.250,00 €\n"
    assert read(text, item_where=["price>1"]).baskets == [["gin", "rum"]]


def test_item_where_tests_each_item_of_a_cell(read):
    text = 'order,items\n1,"gin,bag,ice"\n2,"bag,rum"\n'
    assert read(text, item_where=["items!=bag"]).baskets == [["gin", "ice"], ["rum"]]


def test_each_is_never_ignored(read):
    with pytest.raises(SettingsError, match="--each is for JSON and Parquet"):
        read("order,sku\n1,gin\n", each="orders[]")


@pytest.mark.parametrize("slice_rows", [7, 1 << 17])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_an_item_counts_if_its_quantities_add_up_to_more_than_nothing(
    read, monkeypatch, slice_rows, is_shuffled
):
    monkeypatch.setattr(table_events, "_SLICE_ROWS", slice_rows)
    chance = random.Random(0)
    rows = [[row // 6, chance.choice("abcd"), chance.choice([-2, -1, 0, 1, 1, 2, 3])] for row in range(600)]
    if is_shuffled:
        chance.shuffle(rows)
    totals = Counter()
    for order, item, quantity in rows:
        totals[order, item] += quantity
    orders = dict.fromkeys(order for order, _, _ in rows)
    expected = [{item for item in "abcd" if totals[order, item] > 0} for order in orders]
    assert read(as_csv([["order", "sku", "qty"], *rows])).sets == list(filter(None, expected))


@pytest.mark.parametrize(
    ("quantities", "counts"),
    [
        ("0,1 0,2 -0,3", False),
        ("1.200 -5", True),
        ("0.500 1.200 -5", False),
        ("2 (2)", False),
        ("2 1-", True),
    ],
)
def test_a_return_is_set_against_its_purchase_however_both_are_written(read, quantities, counts):
    reading = read("order;sku;qty\n1;gin;1\n" + "".join(f"1;ice;{one}\n" for one in quantities.split()))
    assert reading.baskets == [["gin", "ice"] if counts else ["gin"]]
    assert ("returned" in reading.skipped) != counts


@pytest.mark.parametrize("write", [as_csv, CONTAINERS["xlsx"]], ids=["csv", "xlsx"])
@pytest.mark.parametrize("header", [["Order", "Product"], ["Order", "Product", "", "", ""]])
def test_notes_beside_a_table_cost_no_rows_and_are_no_items(read, write, header):
    rows = [[1, "gin"], [1, "ice", "", "Orders", 3], [2, "gin", "", "ask Ann"], [2, "rum"], [3, "ice"]]
    reading = read(write([header, *rows]))
    assert (reading.baskets, reading.skipped) == ([["gin", "ice"], ["gin", "rum"], ["ice"]], {})


def test_notes_beside_baskets_are_no_items(read):
    reading = read("gin,ice\nrum,ice,,,see above\ngin,rum,ice\nice\n")
    assert reading.baskets == [["gin", "ice"], ["rum", "ice"], ["gin", "rum", "ice"], ["ice"]]
    assert "Notes: from column 4 on" in reading.description


@pytest.mark.parametrize(
    "flags", [{}, {"transaction_column": "1,2"}, {"transaction_column": "1", "item_column": "3"}]
)
def test_an_export_that_heads_each_order_once(read, flags):
    baskets = make_baskets("names")
    write = per_line(
        "Order Reference,Customer,Lines/Product,Lines/Unit Price",
        lambda order, line, item: [
            *([f"SO{order}", f"Firm {order % 4}"] if line == 1 else ["", ""]),
            item,
            2.5,
        ],
    )
    assert read(write(baskets), **flags).baskets == baskets


@pytest.mark.parametrize(
    ("header", "encoding", "items"),
    [
        ("Nr zamówienia;Produkt;Ilość", "cp1250", ["żółty ser", "jabłko", "mąka"]),
        ("Номер заказа;Товар;Количество", "cp1251", ["чёрный чай", "сыр", "масло"]),
    ],
)
def test_an_export_in_another_language_and_code_page(read, header, encoding, items):
    text = f"{header}\r\n1;{items[0]};1\r\n1;{items[1]};0,5\r\n2;{items[2]};2\r\n2;{items[0]};0\r\n"
    assert read(text.encode(encoding)).baskets == [items[:2], items[2:]]


@pytest.mark.parametrize(
    "write",
    [
        per_basket(
            "id,item_1,item_2", lambda order, basket: [order, *(f"code={one};qty=2" for one in basket[:2])]
        ),
        per_basket(
            "id,items", lambda order, basket: [order, "|".join(f"{one}|{order}.25" for one in basket)]
        ),
        per_basket("", lambda order, basket: [cell for one in basket for cell in (one, f"{order}.25")]),
        lambda baskets: "".join(
            f"Receipt,R{order}\nArticle,Qty,Price\n" + "".join(f"{one},1,2.50\n" for one in basket)
            for order, basket in enumerate(baskets)
        ),
    ],
    ids=["labelled fields", "prices in the cell", "prices between the items", "a block for each order"],
)
def test_prices_and_labels_never_become_items(read, write):
    with pytest.raises(PairstreamError, match="--layout"):
        read(write(make_baskets("names")))


def test_a_list_that_nobody_quoted_is_one_cell(read):
    assert read("id,items\n1,['gin', 'ice']\n2,[\"rum\", \"ice\"]\n").baskets == [
        ["gin", "ice"],
        ["rum", "ice"],
    ]


@pytest.mark.parametrize(
    "data",
    [b"order,sku\n1,gin\n1,\xff\n", b'["gin"]\n["\xff", "ice"]\n', b"1 2\n" * 99 + b"3 4\xff\n"],
    ids=["order lines", "json", "FIMI"],
)
def test_bytes_that_are_not_text_cost_one_row_in_every_layout(read, data):
    assert read(data, encoding="utf-8").skipped == {"invalid_text": 1}

"""Where two readings are possible, the reader picks the right one, or names the flag that settles it."""

import json
import random

import pytest

from pairstream.errors import PairstreamError
from tests.files.shop import as_csv, make_baskets, per_basket, per_line, token

COLUMNS = {"transaction_column": "1", "item_column": "2"}


def shuffled(write):
    return lambda baskets: "\n".join(random.Random(0).sample(rows := write(baskets).split(), len(rows)))


AMBIGUOUS = {
    "two columns of numbers": (per_line("", lambda order, _, item: [order, item]), COLUMNS),
    "two numbers between spaces": (
        per_line("", lambda order, _, item: [order, item], delimiter=" "),
        COLUMNS,
    ),
    "shuffled, with quantities": (shuffled(per_line("", lambda order, n, item: [order, item, n])), COLUMNS),
    "two numbers below a matrix's sizes": (
        lambda baskets: (
            "%%MatrixMarket matrix\n60 30 180\n"
            + per_line("", lambda order, _, item: [order, item], delimiter=" ")(baskets)
        ),
        COLUMNS | {"skip_rows": 2},
    ),
    "MovieLens": (
        per_line("", lambda order, _, item: [f"{order}::{item}::4::{978300000 + order}"]),
        {"transaction_column": "1", "item_column": "3"},
    ),
    "prices": (per_line("", lambda order, _, item: [order, item, "2.49"]), COLUMNS),
    "unknown names": (per_line("注文,商品,数量", lambda order, _, item: [order, item, 1]), COLUMNS),
    "ids with gaps": (
        per_basket("", lambda order, basket: [7 * order, *basket]),
        {"transaction_column": "1"},
    ),
    "visits with no id": (
        per_line("Member,Date,Item", lambda order, _, item: [order % 3, f"{order // 3}.1.2024", item]),
        {"transaction_column": "Member,Date"},
    ),
    "an id before a colon": (
        per_basket("", lambda order, basket: [f"T{order}: {basket[0]}", *basket[1:]]),
        {"delimiter": ":"},
    ),
    "spaces in a cell": (
        per_basket("", lambda order, basket: [order, " ".join(basket)]),
        {"layout": "one-cell"},
    ),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_refusal_names_the_flags_that_settle_it(read, case):
    write, flags = AMBIGUOUS[case]
    baskets = make_baskets("numbers")
    with pytest.raises(PairstreamError) as refusal:
        read(write(baskets))
    assert all("--" + flag.replace("_", "-") in str(refusal.value) for flag in flags.keys() - {"skip_rows"})
    assert sorted(map(sorted, read(write(baskets), **flags).baskets)) == sorted(map(sorted, baskets))


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("milk tea\nmilk jam\n", {"separator": "space"}, [["milk", "tea"], ["milk", "jam"]]),
        ("green tea\nwhole milk\n", {"layout": "baskets"}, [["green tea"], ["whole milk"]]),
        ("a,b;c\nd;e,f\n", {"delimiter": ";"}, [["a,b", "c"], ["d", "e,f"]]),
        ("order,item\n", {"header": False}, [["order", "item"]]),
        ("order,sku,ean\n1,a,e7\n1,b,e7\n", {"item_column": "sku"}, [["a", "b"]]),
        ("order,colour,price\n1,red,2\n1,tan,3\n", {"item_column": "colour"}, [["red", "tan"]]),
        ("1,0,1\n0,1,1\n1,1,0\n", {"layout": "one-hot"}, [["1", "3"], ["2", "3"], ["1", "2"]]),
        ("a,b,2.49\nc,1.10\n", {"layout": "baskets"}, [["a", "b", "2.49"], ["c", "1.10"]]),
    ],
)
def test_small_file_needs_one_flag(read, text, flags, expected):
    with pytest.raises(PairstreamError, match="--(no-)?" + next(iter(flags)).replace("_", "-")):
        read(text)
    assert read(text, **flags).baskets == expected


def test_prices_are_not_taken_for_missing_items(read):
    with pytest.raises(PairstreamError, match="--item-column"):
        read("order,price\n1,2.49\n1,3.10\n2,2.49\n")


@pytest.mark.parametrize(
    "baskets",
    [
        [["milk", "bread"]],
        [["7up", "chips"], ["7up", "nuts"]],
        [["item1", "item2"], ["item1", "item3"]],
        [["tea", "date"], ["date", "milk"]],
        [["Total", "milk"], ["All", "tea"]],
        [["whole milk"], ["bread", "tea"], ["jam", "eggs"], ["ham", "oil"]],
        [["#ai", "#ml"], ["#ml", "#py"]],
        [["=cmd", "+1"], ["@x", "-2"], ["[red]x[/red]", "@x"]],
        [["0", "1", "2"], ["0", "2"], ["3", "0", "1"], ["0", "4"]],
        [["a", "b"]] * 30 + [["c", "d"]] * 30,
        [["3 TINS [227]", "JAR [228]"], ["PURSE [206]", "JAR [228]"], ["MAT, RED [207]", "BAG [232]"]],
        [[token(number), token(-1 - number % 5)] + [token(-9)] * (number % 2) for number in range(100, 110)],
    ],
)
def test_baskets_are_not_taken_for_headers_ids_or_totals(read, baskets):
    assert read(as_csv(baskets)).baskets == baskets


def test_dense_fimi_is_not_taken_for_records(read):
    chance = random.Random(0)
    baskets = [[str(3 * column + chance.randint(1, 3)) for column in range(5)] for _ in range(100)]
    reading = read(as_csv(baskets, delimiter=" "))
    assert reading.baskets == baskets
    assert "Warning" not in reading.description


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1 7 8\n2 8\n3 7 9\n", "--transaction-column 1"),
        ("1,7,1\n1,8,2\n2,7,1\n2,9,1\n3,8,1\n3,9,1\n", "--transaction-column 1"),
        ("2 7 8\n1 8\n3 7 8 9\n", "number of items"),
        ("a/b\nb/c\n", "--separator"),
        ("order,ean\n1,4.00638E+12\n1,5.4E+12\n", "rounded"),
        ('order,items\n1,"2 x tea, 1 x jam"\n2,"1 x jam, 2 x tea"\n', "quantities"),
        ("order,items\n1,tea:2;jam:1\n2,jam:1;tea:2\n", "quantities"),
        ('order,items\n1,"tea (2), jam (1)"\n2,"jam (1), tea (2)"\n', "quantities"),
        ("order,item\n1,tea\n1,jam\n1,Subtotal\n2,tea\n", "looks like a sum"),
        ('{"day": [1, 1, 2], "items": ["tea", "jam", "tea"]}', "one transaction"),
        (json.dumps([[7, "tea", 1], [7, "jam", 2], [8, "tea", 1]]), "--item-column"),
    ],
)
def test_doubt_is_a_warning(read, text, warning):
    assert warning in read(text).description.partition("Warning: ")[2]


@pytest.mark.parametrize(("scope", "value"), [("Date", "0{}.01.2024 10:00"), ("Store No", "S{}")])
def test_reused_receipt_numbers_are_noticed_after_the_sample(read, scope, value):
    rows = [
        [value.format(at), number, f"{item}{at}"] for at in (1, 2) for number in range(1100) for item in "ab"
    ]
    text = as_csv([[scope, "Receipt", "Item"], *rows])
    assert (
        f"differ in '{scope}'; if the numbers are reused, set --transaction-column 1,2"
        in read(text).description
    )
    settled = read(text, transaction_column="1,2")
    assert settled.baskets == [["a1", "b1"]] * 1100 + [["a2", "b2"]] * 1100
    assert "Warning" not in settled.description


def numbered_lines(number, orders=40):
    return [
        [5000 + order, number(line), f"M{(7 * order + 3 * line) % 11}", 1]
        for order in range(orders)
        for line in range(1, 3 + order % 3)
    ]


NUMBERED_LINES = {
    "tens": numbered_lines(lambda line: 10 * line),
    "ones": numbered_lines(str),
    "from zero": numbered_lines(lambda line: line - 1),
    "padded": numbered_lines(lambda line: f"{10 * line:06}"),
    "decimals": numbered_lines(float),
    "two orders": numbered_lines(str, orders=2),
    "by product": sorted(numbered_lines(str), key=lambda row: row[2]),
    "parts of orders": random.Random(0).sample(numbered_lines(lambda line: 10 * line, orders=3000), 3000),
}


@pytest.mark.parametrize("case", NUMBERED_LINES)
def test_line_numbers_are_not_the_items(read, case):
    rows, orders = NUMBERED_LINES[case], {}
    for order, _, item, _ in rows:
        orders.setdefault(order, []).append(item)
    for name in ("Material", "Description"):
        assert read(as_csv([["Order", "Item", name, "Qty"], *rows])).baskets == list(orders.values())
    unknown = as_csv([["Order", "Item", "Thing", "Qty"], *rows])
    with pytest.raises(PairstreamError, match=r"'Item' seems only to number.*--item-column"):
        read(unknown)
    assert read(unknown, item_column="Thing").baskets == list(orders.values())
    assert "item 'Item'" in read(unknown, item_column="Item").description


@pytest.mark.parametrize("step", [1, 10])
def test_small_product_numbers_are_not_line_numbers(read, step):
    chance = random.Random(0)
    baskets = [[str(step * item) for item in sorted(chance.sample(range(1, 6), 3))] for _ in range(100)]
    rows = [[order, item, "wool"] for order, basket in enumerate(baskets) for item in basket]
    assert read(as_csv([["Order", "Item", "Material"], *rows])).baskets == baskets


@pytest.mark.parametrize(
    "text",
    [
        "order,sku\n1,10.0\n1,20\n2,10\n2,20\n3,AB\n3,20\n",
        'order,items\n1,"10,AB"\n2,"10.0,AB"\n',
        '[10, "AB"]\n["10.0", "AB"]\n',
        "order,sku\n" + "".join(f"{order},10\n{order},7\n" for order in range(1100)) + "1,10.0\n",
    ],
    ids=["order lines", "one cell", "json", "after the sample"],
)
def test_a_whole_number_is_one_item_however_it_is_written(read, text):
    reading = read(text)
    assert {"10", "10.0"} & set().union(*reading.sets) == {"10"}
    assert "Warning" not in reading.description


@pytest.mark.parametrize(("first", "second"), [("10.0", "10"), ("10.0", "AB"), ("10.5", "10")])
def test_one_spelling_is_no_warning(read, first, second):
    assert "Warning" not in read(f"order,sku\n1,{first}\n1,20\n2,{second}\n2,20\n").description


def test_only_numbers_lose_their_decimals(read):
    text = "order,sku\n" + "".join(f"{order},10.0\n{order},7\n" for order in range(1100)) + "0,USB 2.0\n"
    assert read(text).baskets[0] == ["10", "7", "USB 2.0"]


@pytest.mark.parametrize("flags", [{}, {"transaction_column": "id"}])
@pytest.mark.parametrize(("yes", "no"), [(1, 0), ("yes", "no")])
def test_refusal_of_marks_beside_other_columns_names_one_hot(read, flags, yes, no):
    text = as_csv([["id", "age", "milk", "bread"], [1, 42, yes, yes], [2, 27, yes, no], [3, 39, yes, yes]])
    with pytest.raises(PairstreamError, match=r"'milk', 'bread' are items.*--layout one-hot") as refusal:
        read(text, **flags)
    assert "only --transaction-column" not in str(refusal.value)
    assert read(text, layout="one-hot", **flags).baskets == [["milk", "bread"], ["milk"], ["milk", "bread"]]


def test_a_few_ids_before_a_colon_are_not_taken_for_items(read):
    with pytest.raises(PairstreamError, match="--delimiter ':'"):
        read("T1: green tea,jam\nT2: jam,ham\nT3: ham,green tea\n")


def test_a_short_list_of_quantities_gives_away_order_lines_of_small_numbers(read):
    chance = random.Random(0)
    rows = [[chance.randint(1, 30), chance.randint(1, 12), chance.randint(1, 3)] for _ in range(90)]
    with pytest.raises(PairstreamError, match="--transaction-column and --item-column"):
        read(as_csv(rows))

import pytest

from pairstream.errors import PairstreamError, SettingsError


def test_order_lines_come_in_order_of_their_first_row(read):
    assert read("order,item\n9,a\n2,b\n9,c\n2,b\n").baskets == [["a", "c"], ["b"]]


def test_rows_of_an_order_may_be_further_apart_than_the_sample(read):
    text = "order,item\n" + "".join(f"{order},{item}\n" for item in "ab" for order in range(5000))
    assert read(text).baskets == [["a", "b"]] * 5000


@pytest.mark.parametrize("quantity", ["0", "-1", "0,00", "-0.5", "(2)", "3-", "−1", "０"])
def test_line_with_no_positive_quantity_is_left_out(read, quantity):
    text = f"order;item;qty\n1;a;1\n1;b;{quantity}\n1;c;0,5\n1;d;1.200\n1;e;\n1;f;２\n"
    reading = read(text)
    assert (reading.baskets, reading.skipped) == ([list("acdef")], {"quantity_not_positive": 1})
    assert read(text, quantity_column="none").baskets == [list("abcdef")]


def test_codes_are_kept_as_typed(read):
    text = 'order,sku\n01,00123\n01,123\n01,1.10\n01,1e3\n1,="007"\n1,NA\n'
    assert read(text).baskets == [["00123", "123", "1.10", "1e3"], ["007", "NA"]]


def test_integers_that_pandas_padded_into_floats(read):
    assert read(",0,1\n0,12,13.0\n1,13,\n2,14,12.0\n").baskets == [["12", "13"], ["13"], ["14", "12"]]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (",x,1", "missing_transaction"),
        ("1,NULL,1", "empty"),
        (",,", "empty"),
        ("1,x,some", "invalid_quantity"),
        ("1,x, large,1", "too_many_cells"),
        ('1,"x,1', "unclosed_quote"),
        ("order,item,qty", "repeated_header"),
        ("Total,,3", "total"),
        ("1," + "x" * 5000 + ",1", "item_too_long"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_row_costs_only_itself_and_is_reported(read, row, reason):
    reading = read(f"order,item,qty\n1,a,1\n1,b,1\n{row}\n2,a,1\n2,c,1\n")
    assert (reading.baskets, reading.skipped) == ([["a", "b"], ["a", "c"]], {reason: 1})
    assert f"1 row ({reason}), first at line 4" in reading.description


def test_quoted_cells(read):
    text = 'order,item\n1,"milk, whole"\n1,"27"" screen"\n1,12" pizza\n1,"two\nlines"\n'
    assert read(text).baskets == [["milk, whole", '27" screen', '12" pizza', "two\nlines"]]


def test_one_hot_with_margins_and_a_bad_mark(read):
    rows = "".join(f"{order},1,0,2,3\n{order + 1},0,１,0,1\n" for order in range(1, 30, 2))
    reading = read(f"order,a,b,c,All\n{rows}32,maybe,1,0,1\nAll,15,16,30,61\n")
    assert reading.baskets == [["a", "c"], ["b"]] * 15
    assert reading.skipped == {"invalid_mark": 1, "total": 1}


def test_counts_that_are_never_zero_are_not_taken_for_items(read):
    with pytest.raises(PairstreamError, match="--layout one-hot"):
        read("tea,jam,ham\n1,2,3\n2,2,1\n3,1,2\n")


def test_column_of_json(read):
    text = 'id,lines\n1,"[{""sku"": ""a""}, {""sku"": ""b""}]"\n'
    assert read(text, item_column="lines", items_path="[].sku").baskets == [["a", "b"]]
    text = 'id,cart\n1,"{""skus"": ""a/b""}"\n'
    assert read(text, item_column="cart", items_path="skus", separator="/").baskets == [["a", "b"]]


def test_flags_override_the_guesses(read):
    text = "order,user,sku,name,stock\n1,u,a,A,1\n2,u,b,B,1\n2,u,c,C,0\n"
    assert read(text).baskets == [["a"], ["b", "c"]]
    flags = {"transaction_column": "USER", "item_column": "4", "quantity_column": "stock"}
    assert read(text, **flags).baskets == [["A", "B"]]
    assert read("a,b\nb,c\na,c\n", header=True, layout="baskets").baskets == [["b", "c"], ["a", "c"]]
    assert read("a,b\nb,c\na,c\n", skip_rows=2).baskets == [["a", "c"]]


def test_description_says_how_the_file_was_read(read):
    text = "Sales in May\n\nInvoice No;Stock Code;Qty\n1;Käse;1\n1;b;-2\n2;b;1\n2;c;1\n"
    assert read(text.encode("cp1252")).description.split("\n") == [
        "Encoding: Windows-1252 (line 4 reads 'Käse'; if that is wrong, set --encoding)",
        "Delimiter: semicolon",
        "Title: 1 row above line 3, ignored (--skip-rows 0 keeps them)",
        "Header: line 3",
        "Layout: order-lines",
        "Columns: transaction 'Invoice No', item 'Stock Code', quantity 'Qty'",
        "Left out: 1 row (empty), first at line 2: it holds no item",
        "Left out: 1 row (quantity_not_positive), first at line 5: the quantity is '-2'",
    ]


def test_description_holds_no_control_characters(read):
    description = read("order,\x1b[2Jx\n1,a\n1,b\n", item_column="2").description
    assert r"'\x1b[2Jx'" in description
    assert "\x1b" not in description


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"item_column": "sku"}, "no column 'sku'; the columns are 'order', 'item'"),
        ({"item_column": "1", "transaction_column": "order"}, "the same column"),
        ({"sheet": "1"}, "--sheet doesn't apply"),
        ({"items_path": "a.b"}, "--items-path needs JSON"),
        ({"delimiter": "::"}, "--delimiter: give one character"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"separator": ""}, "--separator"),
    ],
)
def test_wrong_flag(read, flags, message):
    with pytest.raises(SettingsError, match=message):
        read("order,item\n1,a\n1,b\n", **flags)

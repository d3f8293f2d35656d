"""What programs and spreadsheets leave in a file that was meant to hold plain values."""

import pytest

from tests.files.shop import as_csv, make_baskets

BASKETS = make_baskets("names")
NUMBERS = make_baskets("numbers")


def one_cell(cells):
    return as_csv([["order_id", "items"], *enumerate(cells)])


@pytest.mark.parametrize(
    "form",
    [
        "<StringArray>\n{}\nLength: 3, dtype: string",
        "<ArrowStringArray>\r\n{}\r\nLength: 3, dtype: str",
        "{}\nCategories (10, object): ['7up', 'Käse', ..., 'rice']",
        "array({}, dtype='<U10')",
        "array({},\n      dtype=object)",
        "Index({}, dtype='object', name='item')",
        "dict_keys({})",
        "<StringArray>\n{}\nLength:\xa03,\xa0dtype:\xa0str",
    ],
)
def test_a_printed_array_is_its_list(read, form):
    reading = read(one_cell(form.format(str(basket).replace(", ", ",\n ", 1)) for basket in BASKETS))
    assert reading.baskets == BASKETS
    assert "Warning" not in reading.description


def test_missing_values_in_a_printed_array_are_no_items(read):
    cells = [f"<IntegerArray>\n[{', '.join(basket)}, <NA>]\nLength: 3, dtype: Int64" for basket in NUMBERS]
    assert read(one_cell(cells)).baskets == NUMBERS


@pytest.mark.parametrize(
    "cell",
    [
        "<StringArray>\n['ham', 'jam',\n ...\n 'rice']\nLength: 120, dtype: str",
        "['ham' 'jam' ... 'rice']",
        "[11 12 ... 19]",
        "<b>['ham', 'jam']</b>",
        "4     ham\n5    rice\nName: item, dtype: object",
    ],
)
def test_a_printout_that_is_cut_or_damaged_costs_its_row(read, cell):
    reading = read(one_cell([*map(str, BASKETS), cell]))
    assert reading.baskets == BASKETS
    assert reading.skipped == {"invalid_list": 1}


def test_numpy_integers_are_no_quantities(read):
    baskets = [[str(int(item) % 1000) for item in basket] for basket in NUMBERS]
    reading = read(one_cell("[" + ", ".join(f"np.int32({item})" for item in row) + "]" for row in baskets))
    assert reading.baskets == baskets
    assert "Warning" not in reading.description


def test_quantities_inside_a_list_are_noticed(read):
    reading = read(one_cell(str([f"{item} (2)" for item in basket]) for basket in BASKETS))
    assert "seems to hold quantities" in reading.description


@pytest.mark.parametrize("first", [0, 1])
def test_numbers_that_may_head_the_columns_get_a_warning(read, first):
    text = as_csv([range(first, first + 6), *(basket + [""] * (6 - len(basket)) for basket in NUMBERS)])
    assert "if it numbers the columns, set --header" in read(text).description
    assert read(text, header=True).baskets == NUMBERS
    for header in (True, False):
        assert "Warning" not in read(text, header=header).description


@pytest.mark.parametrize("layout", [None, "one-hot"])
@pytest.mark.parametrize(("count", "broken"), [(5, ["#VALUE!"]), (8, ["l"]), (40, ["#DIV/0!"] * 15)])
def test_a_broken_mark_costs_its_row_and_not_its_column(read, layout, count, broken):
    items = ["ham", "eggs", "rice"]
    rows = [[number >> place & 1 for place in range(3)] for number in [3, 5, 6, 7] * 10][:count]
    for row, cell in zip(rows, broken, strict=False):
        row[1] = cell
    reading = read(as_csv([items, *rows]), layout=layout)
    kept = rows[len(broken) :]
    assert reading.baskets == [[item for item, mark in zip(items, row, strict=True) if mark] for row in kept]
    assert reading.skipped == {"invalid_mark": len(broken)}

import json

import pytest

from pairstream.errors import PairstreamError, SettingsError
from tests.files.shop import make_baskets


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("1 2 3 \n007  2\n", {}, [["1", "2", "3"], ["007", "2"]]),
        ("# retail\n1 2\n2 3 4", {}, [["1", "2"], ["2", "3", "4"]]),
        ("@CONVERTED_FROM_TEXT\n@ITEM=1=green tea\n@ITEM=2=a=b\n1 2 3\n", {}, [["green tea", "a=b", "3"]]),
        ("1 2 -1 3 -1 -2\n1 -1 -2\n", {}, [["1", "2", "3"], ["1"]]),
        ("1 2:10:4 6\n2 3:5:2 3\n", {}, [["1", "2"], ["2", "3"]]),
        ("a::b\nb::c d\n", {"separator": "::"}, [["a", "b"], ["b", "c d"]]),
        ('"a b\n', {"layout": "lines"}, [['"a', "b"]]),
        ('[1, 1.0, "1", "001", 9007199254740993, null]\n', {}, [["1", "001", "9007199254740993"]]),
        ('["a", "b"],\n["c"],\n["d"]\n', {}, [["a", "b"], ["c"], ["d"]]),
        ('// exported today\n[["a", "b"], ["c"]]', {}, [["a", "b"], ["c"]]),
        ('{\n "items": ["a"]\n}\n{\n "items": ["b"]\n}\n', {}, [["a"], ["b"]]),
        ('{"o": {"lines": [{"sku": "a"}, {"sku": 2}]}}', {"items_path": "o.lines[].sku"}, [["a", "2"]]),
        ('{"order": {"id": 1}, "sku": "a"}\n{"order": {"id": 1}, "sku": "b"}', {}, [["a", "b"]]),
        ('{"skus": "a;b"}\n{"skus": 7}', {"items_path": "skus", "separator": ";"}, [["a", "b"], ["7"]]),
        ('[[7, "a"], [7, "b"]]', {"transaction_column": "1", "item_column": "2"}, [["a", "b"]]),
    ],
)
def test_form(read, text, flags, expected):
    assert read(text, **flags).baskets == expected


@pytest.mark.parametrize(
    "write",
    [
        lambda baskets: "\r\n".join(map(" ".join, baskets)),
        lambda baskets: "\n".join(map(json.dumps, baskets)),
        json.dumps,
    ],
    ids=["FIMI", "JSON Lines", "a JSON array"],
)
def test_file_of_several_blocks(read, write):
    baskets = make_baskets("numbers", 15_000)
    assert read(write(baskets)).baskets == baskets


def test_fimi_keeps_rare_codes_and_reports_other_lines(read):
    reading = read("1 2 3\n" * 200 + "4 85123A\n\nend of data\n1 2 3 4\n", max_transaction_size=3)
    assert reading.baskets == [["1", "2", "3"]] * 200 + [["4", "85123A"]]
    assert reading.skipped == {"empty": 1, "not_numbers": 1, "transaction_too_large": 1}


def test_bad_json_line_costs_only_itself(read):
    reading = read('["a"]\n["b", \n[true]\n{"x": 1}\n[]\n["c"]\n')
    assert reading.baskets == [["a"], ["c"]]
    assert reading.skipped == {"invalid_json": 1, "invalid_item": 1, "items_not_found": 1, "empty": 1}


def test_field_that_first_comes_after_the_sample_is_reported(read):
    text = '{"item1": "a", "item2": "b"}\n' * 1000 + '{"item1": "a", "item2": "b", "item3": "c"}\n'
    assert "'item3' at line 1,001" in read(text, layout="baskets").description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[\n["a"],\n["b"', "broken at line 3"),
        ('{"c1": [7, 7, 8], "c2": ["a", "b", "a"]}', "keys 'c1', 'c2'"),
        ('{"id": 1, "genres": ["a"]}\n', "keys 'id', 'genres'.*--items-path"),
        ('{"items": [{"sku": "a"}]}\n' * 2, "keys 'sku'.*--items-path"),
    ],
)
def test_json_that_gives_nothing_says_why(read, text, message):
    with pytest.raises(PairstreamError, match=message):
        read(text)


def test_quantity_column_is_not_ignored(read):
    with pytest.raises(SettingsError, match="--quantity-column needs order lines"):
        read('{"items": [{"sku": "a", "qty": 0}]}', items_path="items[].sku", quantity_column="qty")

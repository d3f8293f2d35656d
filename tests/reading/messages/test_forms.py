import numpy as np
import pytest

from pairstream.reading.outcomes import Origins
from tests.reading.messages.reading import encoded, only_skip, outcomes, reader_with

BOTH = ["bread", "milk"]


@pytest.mark.parametrize(
    ("message", "settings"),
    [
        ('["milk","bread"]', {}),
        ('{"id": 7, "items": ["milk", "bread"], "more": {"items": ["tea"]}}', {}),
        ('\ufeff {\r\n\t"it\\u0065ms" : [ " milk", "bread\\n", "milk", null, NaN, "" ] }\n', {}),
        ('{"schema": "v2", "op": "sale", "items": ["milk", "bread"]}', {}),
        ("milk,bread", {}),
        (" milk , bread,,\r\n", {}),
        ('milk,"bread"', {}),
        ("milk  bread ", {"separator": "space"}),
        ("milk;bread", {"separator": ";"}),
        ("milk\tbread", {"separator": "tab"}),
        ("milk\r\nbread\n", {"separator": "newline"}),
        ("milk → bread", {"separator": "→"}),
        ('["milk","bread"]', {"separator": ";"}),
        ({"order": {"lines": [{"sku": "milk"}, {}, {"sku": "bread"}]}}, {"items_path": "order.lines[].sku"}),
        ({"cart": {"skus": BOTH}}, {"items_path": "$.cart.skus"}),
        ([{"sku": "milk"}, {"sku": "bread"}], {"items_path": "[].sku"}),
        ({"boxes": [{"skus": ["milk"]}, {"skus": ["bread"]}]}, {"items_path": "boxes[].skus[]"}),
        ({"a.b": BOTH, "a": {"b": ["tea"]}}, {"items_path": '"a.b"'}),
        ({"skus": "milk|bread"}, {"items_path": "skus", "separator": "|"}),
    ],
)
def test_each_form_gives_the_same_transaction(message, settings):
    assert outcomes([message], **settings) == [BOTH]


@pytest.mark.parametrize(
    ("message", "items"),
    [
        ('[1, 1.0, "1", 1e0, "001", -0]', ["0", "001", "1"]),
        ("[9007199254740993, 123456789012345678901.0]", ["123456789012345678901", "9007199254740993"]),
        ('["cafe\u0301", "caf\\u00e9", "Café", "\\ud83e\\udd5b"]', ["Café", "café", "🥛"]),
        ("\u00a0tea\u3000,cafe\u0301", ["café", "tea"]),
        ('tea,"salt, fine",7" plate', ['7" plate', "salt, fine", "tea"]),
        (
            '["green\\u00a0tea", "green tea", "10.0", 10, "10.10", "NULL", "NA"]',
            ["10", "10.10", "NA", "green tea"],
        ),
        ("green\u202ftea,10.0,\\N,#N/A,<NA>,NaN", ["10", "green tea"]),
        ('["a\\u0000b", "c"]', ["a\0b", "c"]),
        ("true", ["true"]),
        ("007", ["007"]),
    ],
)
def test_items_have_one_spelling(message, items):
    assert outcomes([message]) == [items]


def test_order_and_timestamps_survive_a_mixed_batch():
    messages = encoded(['["a"]', "[1.5]", None, "b", "[", "[2.5]", '["c"]'])
    decoded = reader_with().read(messages, Origins(np.zeros(7, np.int64), np.arange(10, 17)))
    assert decoded.baskets.to_lists() == [["a"], ["1.5"], ["b"], ["2.5"], ["c"]]
    assert decoded.timestamps.tolist() == [10, 11, 13, 15, 16]


def test_an_empty_batch_is_fine():
    assert outcomes([]) == outcomes([], items_path="a", separator=";") == []


def test_a_path_that_matches_nothing_names_the_keys_that_are_there():
    skip = only_skip({"order": {"id": 1, "rows": []}}, items_path="order.lines[].sku")
    assert skip.detail == "--items-path order.lines[].sku matches nothing: order has the keys 'id', 'rows'"


def test_an_event_without_a_path_asks_for_one():
    assert "'order_id', 'sku'; say where the items are with --items-path" in (
        only_skip({"order_id": 7, "sku": "a"}).detail
    )


@pytest.mark.parametrize(
    ("message", "settings", "advice"),
    [
        ("1 2 3", {}, "try --separator space"),
        ("whole milk;tea", {}, "try --separator ';'"),
        (["a|b"], {}, "try --separator '|' with --items-path"),
        ({"skus": "a,b"}, {"items_path": "skus"}, "try --separator ','"),
        ({"sku": "whole milk"}, {"items_path": "sku"}, "--group-by"),
        (["whole milk"], {}, "--group-by"),
    ],
)
def test_single_items_bring_a_warning_with_the_likely_setting(message, settings, advice):
    reader = reader_with(**settings)
    outcomes([message] * 3, reader)
    assert reader.warning is None
    outcomes([message] * 30, reader)
    assert advice in reader.warning


def test_the_warning_goes_when_the_messages_change():
    reader = reader_with()
    outcomes(["a"] * 50_000, reader)
    assert reader.warning is not None
    outcomes(["a,b"] * 1_000, reader)
    assert reader.warning is None

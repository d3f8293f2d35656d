from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairstream.common.items import item_name, item_names
from pairstream.errors import BadTransactionError


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("1", [1, 1.0, "1", "1.0", " 1\n", np.int8(1), np.float32(1), Decimal("1.00")]),
        ("001", ["001"]),
        ("0", [0, -0.0, Decimal("0E+9999999")]),
        ("0.1", [0.1, np.float32(0.1), Decimal("0.10")]),
        ("100000000000000000000", [10**20, 1e20]),
        ("9007199254740993", [2**53 + 1, np.uint64(2**53 + 1)]),
        ("Café", ["Café", "Cafe\u0301", "\u00a0Café"]),
        ("1.10", ["1.10"]),
        ("01.0", ["01.0"]),
        ("green tea", ["green\u00a0tea", "green\u202ftea"]),
        (None, [None, float("nan"), "", " \t", "NULL", " NaN", "\\N", "#N/A", "<NA>"]),
    ],
)
def test_spellings_of_one_item(name, values):
    assert {item_name(value) for value in values} == {name}


@pytest.mark.parametrize(
    ("reason", "values"),
    [
        ("invalid_item", [True, np.False_, ["a"], {"a": 1}, b"a", float("inf")]),
        ("invalid_utf8", ["\ud800"]),
        ("item_too_long", ["x" * 4097, "é" * 2049, 10**5000, Decimal("1e999999999")]),
    ],
)
def test_what_cannot_be_an_item(reason, values):
    for value in values:
        with pytest.raises(BadTransactionError) as caught:
            item_name(value)
        assert caught.value.reason == reason


@given(st.text() | st.integers() | st.floats(allow_infinity=False))
def test_a_name_is_its_own_name(value):
    name = item_name(value)
    assert item_name(name) == name


def test_a_transaction_is_a_set_with_a_limit():
    assert item_names(["b", 1, None, "b ", "1"], max_size=2) == ["b", "1"]
    with pytest.raises(BadTransactionError, match="has 3 items, and --max-transaction-size is 2"):
        item_names("abc", max_size=2)

"""A column is named as each of its values is, although most never reach the rule."""

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairstream.common.items import MISSING, PLACEHOLDER_IDS
from pairstream.errors import BadTransactionError
from pairstream.reading.names import IDS, ITEMS, names

TEXTS = st.text("a1.0 -\t\0\x1f\x85\xa0é\u0301\u212bя中") | st.sampled_from(
    [*sorted(MISSING | PLACEHOLDER_IDS), "Null", "x" * 4097]
)
VALUES = TEXTS | st.integers() | st.floats() | st.booleans() | st.none() | st.just("\ud800") | st.just([1])


def one_by_one(values, rule):
    for value in values:
        try:
            yield rule.name(value) or ""
        except BadTransactionError as error:
            yield error.reason


def as_column(column, rule):
    texts, faults = names(column, rule)
    return [faults[row].reason if row in faults else name for row, name in enumerate(texts.to_list())]


@pytest.mark.parametrize("rule", [ITEMS, IDS])
@given(st.lists(VALUES) | st.lists(TEXTS) | st.lists(st.integers()))
def test_a_list(rule, values):
    assert as_column(values, rule) == list(one_by_one(values, rule))


@given(st.lists(TEXTS | st.none()), st.lists(TEXTS | st.none()))
def test_an_arrow_column_in_chunks(first, second):
    column = pyarrow.chunked_array([first, second], pyarrow.string())
    assert as_column(column, ITEMS) == list(one_by_one(first + second, ITEMS))

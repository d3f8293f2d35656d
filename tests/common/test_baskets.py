import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pairstream.common.baskets import Baskets

lists = st.lists(st.lists(st.text("aé牛🥛", min_size=1), min_size=1, max_size=4), max_size=5)


@given(lists)
def test_lists_survive_packing(transactions):
    baskets = Baskets.from_lists(transactions)
    assert (baskets.size, baskets.to_lists()) == (len(transactions), transactions)


@given(lists, lists)
def test_selections_can_be_joined(first, second):
    backwards = Baskets.from_lists(first).take(np.arange(len(first))[::-1])
    alternate = Baskets.from_lists(second).take(np.arange(len(second)) % 2 == 1)
    assert Baskets.joined([backwards, alternate]).to_lists() == first[::-1] + second[1::2]

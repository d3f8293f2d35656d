from hypothesis import given
from hypothesis import strategies as st

from pairstream.common.baskets import Baskets
from pairstream.mining.items.vocabulary import Vocabulary

texts = st.text("aAb s", min_size=1, max_size=5) | st.text("aAsßé", min_size=1, max_size=3)


@given(st.lists(texts, min_size=1, max_size=6, unique=True), texts)
def test_a_search_finds_what_python_does_and_nothing_across_two_names(names, wanted):
    vocabulary = Vocabulary()
    vocabulary.intern(Baskets.from_lists([names]), 99)
    found = vocabulary.names.containing(wanted)
    assert found.tolist() == [wanted.casefold() in name.casefold() for name in names]

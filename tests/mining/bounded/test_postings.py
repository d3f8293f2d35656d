"""A large batch is indexed and folded in pieces. Here every batch counts as large."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream.mining.bounded import postings
from tests.mining.bounded.test_removal import apply, history, remaining
from tests.mining.test_core import ask, models, new_miner, seeds
from tests.support.exact import assert_honest_pairs


@settings(max_examples=80)
@given(
    seeds,
    models,
    st.sampled_from([15, 60, 10_000]),
    st.sampled_from([2, 4, 1000]),
    st.sampled_from([4, 2048]),
)
def test_a_fold_in_pieces_is_exact_within_the_budget_and_honest_past_it(
    seed, model, budget, pieces, long_size
):
    steps = history(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(postings, "_SMALLEST_PIECE", 1)
        patch.setattr(postings, "_PIECES", pieces)
        miner = apply(new_miner(model, max_pairs=budget, long_transaction_size=long_size), steps)
        held = sum(segment.summary.pairs for segment in miner.portable_counts().segments)
    exact = remaining(model, steps)
    answer = ask(miner)
    assert held <= budget
    assert_honest_pairs(answer, exact, 1000)
    if budget == 10_000 and long_size == 2048:
        assert {(pair.a, pair.b): pair.count for pair in answer if pair.count > 1e-7} == pytest.approx(
            {pair: exact.count[pair] for pair in exact.scores(min_support=1.01) if exact.count[pair] > 1e-7},
            abs=1e-8,
        )

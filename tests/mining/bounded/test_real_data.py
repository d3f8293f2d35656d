import pytest

from pairstream import Miner
from tests.support.matrix import ExactMatrix
from tests.support.streams import FIVE_SETS, real_baskets


@pytest.mark.parametrize("name", FIVE_SETS)
def test_a_tenth_of_the_pairs_certifies_the_top_100(name):
    exact = ExactMatrix.of(real_baskets(name))
    miner = Miner(max_pairs=exact.distinct_pairs // 10, min_support=20)
    miner.update(exact.matrix)
    answer = miner.top_pairs(100)
    assert answer.certified
    assert exact.recall([(exact.names[int(p.a)], exact.names[int(p.b)]) for p in answer]) >= 0.99

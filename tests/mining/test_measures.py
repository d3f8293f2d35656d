"""What the bounds rely on in a measure's definition. These tests cover a new measure as it is added."""

from itertools import product

import pytest

from pairstream.mining.measures import CODES, MEASURES, ratio_at, similarity, similarity_at
from tests.support import exact

SUPPORTS = [1, 2, 3, 10, 77, 10**4, 10**9]
ROUNDING = 1 + 1e-6


@pytest.mark.parametrize("measure", MEASURES)
def test_a_denominator_is_symmetric_rises_scales_and_reaches_what_it_claims(measure):
    divisor = MEASURES[measure].denominator
    claimed = MEASURES[MEASURES[measure].at_least].denominator
    for a, b in product(SUPPORTS, repeat=2):
        assert divisor(a, b) == pytest.approx(divisor(b, a))
        assert divisor(2 * a, 2 * b) == pytest.approx(2 * divisor(a, b))
        assert divisor(a + 1, b) * ROUNDING >= divisor(a, b)
        assert divisor(a, b) * ROUNDING >= claimed(a, b)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_measure_gives_what_the_manuals_formula_does(measure):
    for count, a, b in [(1, 1, 1), (2, 3, 5), (4, 77, 4)]:
        expected = exact.MEASURES[measure](count, a, b)
        ratio = count / MEASURES[measure].denominator(a, b)
        assert similarity(CODES[measure], count, a, b) == pytest.approx(expected)
        assert similarity_at(CODES[measure], ratio) == pytest.approx(expected)
        assert ratio_at(CODES[measure], expected) == pytest.approx(ratio)


def test_measures_keep_the_codes_that_saved_summaries_hold():
    assert list(CODES)[:5] == ["cosine", "jaccard", "dice", "all_confidence", "overlap"]

"""Samples a transaction's pairs independently, in time linear in its length plus the samples.

After Campagna and Pagh, "On Finding Similar Items in a Stream of Transactions", section 3.1. With items in
ascending order of support, probabilities only fall along a row. So the sampler jumps ahead by a geometric
gap at the last probability that it saw, and accepts where it lands by the ratio of the true one to that.
"""

import math

from pairstream.common.arrays import Floats, Longs, Words, inline, kernel
from pairstream.common.hashing import random_unit
from pairstream.mining.measures import denominator


@inline
def sampling_probability(measure: int, rate: float, first: float, second: float) -> float:
    """`rate` over the measure's denominator, rounded down to a power of two, and at most 1."""
    ideal = rate / denominator(measure, first, second)
    if ideal >= 1:
        return 1.0
    return math.ldexp(0.5, math.frexp(ideal)[1]) if ideal > 0 else 0.0


@kernel
def sample_row(supports: Floats, row: int, measure: int, rate: float, random: Words, columns: Longs) -> int:
    """Sample the pairs (row, column > row) of positive, ascending `supports` into `columns`; count them."""
    found = 0
    column = row + 1
    if column >= len(supports):
        return 0
    proposal = sampling_probability(measure, rate, supports[row], supports[column])
    while column < len(supports) and proposal > 0:
        if proposal < 1:
            draw = random_unit(random)
            left = len(supports) - column
            # Most rows have no sample, and Bernoulli's inequality shows that without the logarithms.
            gap = math.inf if draw >= proposal * left else math.log1p(-draw) / math.log1p(-proposal)
            if gap >= left:
                break
            column += int(gap)
        probability = sampling_probability(measure, rate, supports[row], supports[column])
        if probability == proposal or random_unit(random) * proposal < probability:
            columns[found] = column
            found += 1
        proposal = probability
        column += 1
    return found

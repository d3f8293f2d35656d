"""From a pair's count and error to its estimated similarity and its bounds."""

from typing import NamedTuple

from pairstream.common.arrays import Floats, inline
from pairstream.mining.measures import similarity
from pairstream.mining.queries.query import SUPPORT, SUPPORT_ERROR
from pairstream.mining.queries.ranking import Entry


class Scoring(NamedTuple):
    """The estimate counts `error_share` of the error. Similarities are cut off at `highest`."""

    measure: int
    error_share: float
    highest: float

    @staticmethod
    def of(measure: int, sampled: bool) -> "Scoring":
        # Sampled estimates can pass 1, and are ranked by how far.
        return Scoring(measure, 1.0, float("inf")) if sampled else Scoring(measure, 0.5, 1.0)


@inline
def upper_bound(measure: int, table: Floats, first: int, second: int, most_counted: float) -> float:
    """Holds for any minimum support at least that of `table`, and for as long as the pair doesn't recur."""
    # What went uncounted happened before the later of the two items was admitted.
    uncounted = max(table[first, SUPPORT_ERROR], table[second, SUPPORT_ERROR])
    return similarity(measure, most_counted + uncounted, table[first, SUPPORT], table[second, SUPPORT])


@inline
def score(scoring: Scoring, table: Floats, first: int, second: int, count: float, error: float) -> Entry:
    measure, error_share, highest = scoring
    one, other = table[first, SUPPORT], table[second, SUPPORT]
    most_one = one + table[first, SUPPORT_ERROR]
    most_other = other + table[second, SUPPORT_ERROR]
    return Entry(
        min(
            similarity(measure, count + error * error_share, (one + most_one) / 2, (other + most_other) / 2),
            highest,
        ),
        count,
        float(first),
        float(second),
        min(similarity(measure, count, most_one, most_other), highest),
        min(upper_bound(measure, table, first, second, count + error), highest),
    )

"""What a caller asks for, and which items that makes eligible."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pairstream.common.arrays import Floats, Longs
from pairstream.common.settings import Settings
from pairstream.mining.measures import Measure
from pairstream.mining.settings import MinSupport

MAX_K = 10_000
SUPPORT, SUPPORT_ERROR, STATUS = range(3)
# An item that was once forgotten may or may not have reached the minimum support.
INELIGIBLE, PERHAPS_ELIGIBLE, ELIGIBLE = range(3)

Lines: TypeAlias = NDArray[np.int32]
ListSize = Annotated[int, Field(ge=1, le=MAX_K)]
Threshold = Annotated[float, Field(ge=0, le=1)]


class Query(Settings):
    """None stands for the miner's own setting. For rules, `min_similarity` applies to confidence."""

    k: ListSize = 20
    measure: Measure | None = None
    min_support: MinSupport | None = None
    min_similarity: Threshold = 0.0
    exclude: tuple[str, ...] = ()


class Eligibility(NamedTuple):
    """`table` has a line per item: its support raised to `min_support`, the error on that, its status.

    `candidates` may be eligible, and `line_of` gives each item's place among them, or -1.
    """

    min_support: float
    table: Floats
    candidates: Longs
    line_of: Lines
    most_support_error: float

    @staticmethod
    def of(support: Floats, support_error: Floats, min_support: float, excluded: list[int]) -> "Eligibility":
        table = np.empty((len(support), 3))
        table[:, SUPPORT] = np.maximum(support, min_support)
        table[:, SUPPORT_ERROR] = support_error
        status = (support >= min_support).astype(np.int8) + (support + support_error >= min_support)
        status[excluded] = INELIGIBLE
        table[:, STATUS] = status
        candidates = np.flatnonzero(status)
        line_of = np.full(len(support), -1, np.int32)
        line_of[candidates] = np.arange(len(candidates))
        return Eligibility(min_support, table, candidates, line_of, float(support_error.max(initial=0)))

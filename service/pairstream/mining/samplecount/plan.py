"""The paper's parameters, fixed for the transactions from one prefix to the next, and what they cover."""

import math
import sys
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from pairstream.mining.measures import CODES, Measure, similarity_at
from pairstream.mining.settings import MiningSettings

# The paper's δ: the relative error for which `lowest_covered_similarity` is worked out.
RELATIVE_ERROR = 0.25


def capacity_for(settings: MiningSettings) -> int:
    """The paper's s/2: the size of the reservoir, and of the answer."""
    return max(settings.max_pairs // 2, 1)


def _next_prefix(prefix: int) -> int:
    return max(2 * prefix, 2)


class Plan(BaseModel):
    """For the transactions after the first `start`, up to `stop`. Even chunks sample, and odd ones count."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    start: int = Field(ge=0, lt=2**62)
    measure: Measure
    min_support: float = Field(ge=1)
    """φ, as it will be at `stop`."""
    tau: float = Field(gt=0)
    kappa: int = Field(ge=2, multiple_of=2)
    capacity: int = Field(ge=1, lt=2**31)
    longest: float | None = Field(ge=2)
    """The M that τ was made for, or None if τ was given."""

    @model_validator(mode="after")
    def _refuse_empty_chunks(self) -> Self:
        if self.kappa > self.stop - self.start:
            raise ValueError("there are more chunks than transactions")
        return self

    @staticmethod
    def after(prefix: int, occurrences: int, longest_seen: int, settings: MiningSettings) -> "Plan":
        """`occurrences` is the total length of the prefix's transactions."""
        stop = _next_prefix(prefix)
        min_support = settings.support_needed(stop)
        longest = settings.longest_transaction or max(longest_seen, 2)
        kappa = settings.kappa or math.isqrt(2 * occurrences * longest // settings.max_pairs)
        return Plan(
            start=prefix,
            measure=settings.measure,
            min_support=min_support,
            tau=settings.tau or 4 * min_support / longest,
            kappa=max(min(kappa, stop - prefix) // 2 * 2, 2),
            capacity=capacity_for(settings),
            longest=None if settings.tau else longest,
        )

    @property
    def stop(self) -> int:
        return _next_prefix(self.start)

    def chunk_after(self, transactions: int) -> int:
        """The chunk that the next transaction falls in."""
        return ((transactions - self.start + 1) * self.kappa - 1) // (self.stop - self.start)

    def chunk_start(self, chunk: int) -> int:
        return self.start + chunk * (self.stop - self.start) // self.kappa

    def lowest_covered_similarity(self, items: int, longest_seen: int, load: int) -> float:
        """The largest of section 4's three conditions, at `stop`.

        `load` is the paper's mb, or the number of samples if a high τ has made that larger.
        """
        # This L brings the weakest Chernoff bound in the analysis, exp(-δ²L/6), down to 1/mn.
        confidence = 6 * math.log(self.stop * max(items, 2)) / RELATIVE_ERROR**2
        thinning = max(longest_seen / self.longest, 1.0) if self.longest else 1.0
        spread_evenly = self.kappa * confidence / self.min_support
        sampled_often = 4 * self.kappa * confidence * thinning / self.tau
        reaches_reservoir = 8 * load * confidence * thinning / (2 * self.capacity * self.kappa * self.tau)
        lowest = min(max(spread_evenly, sampled_often, reaches_reservoir), sys.float_info.max)
        return similarity_at(CODES[self.measure], lowest)

"""Which items a query may list: those with enough support that pass its filters."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Floats, Longs, inline

# An item that was once forgotten may or may not have reached the minimum support.
INELIGIBLE, PERHAPS_ELIGIBLE, ELIGIBLE = range(3)


class Support(NamedTuple):
    """The range of an item's true support, supposing that it has reached the minimum."""

    low: float
    high: float


class Eligibility(NamedTuple):
    """Item i occurred `support[i]` times, and up to `support_error[i]` more before it was last admitted."""

    min_support: float
    support: Floats
    support_error: Floats
    most_support_error: float
    status: Bytes

    @staticmethod
    def of(
        support: Floats, support_error: Floats, most_error: float, min_support: float, listable: Flags | None
    ) -> "Eligibility":
        certain = support >= min_support
        possible = support + support_error >= min_support if most_error else certain
        status = certain.view(np.uint8) + possible.view(np.uint8)
        if listable is not None:
            status *= listable
        return Eligibility(min_support, support, support_error, most_error, status)

    def without(self, items: Longs) -> "Eligibility":
        if not len(items):
            return self
        status = self.status.copy()
        status[items] = INELIGIBLE
        return self._replace(status=status)


@inline
def support_of(eligibility: Eligibility, item: int) -> Support:
    low = max(eligibility.support[item], eligibility.min_support)
    return Support(low, low + (eligibility.support_error[item] if eligibility.most_support_error else 0.0))


@inline
def status_by_support(eligibility: Eligibility, item: int) -> int:
    """The item's status before any filter."""
    support = eligibility.support[item]
    if support >= eligibility.min_support:
        return ELIGIBLE
    may_reach = support + eligibility.support_error[item] >= eligibility.min_support
    return PERHAPS_ELIGIBLE if may_reach else INELIGIBLE

"""The items' supports in a summary and its waiting batch together, carried from a view to the next."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats
from pairstream.mining.bounded.combined import Totals, add_supports
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.summary import Summary
from pairstream.mining.recency import FADED


class Supports(NamedTuple):
    """They include the batch's first `waiting` transactions. `was_raised`: some sum fell below 0."""

    transactions: float
    support: Floats
    waiting: int
    was_raised: bool = False

    @property
    def totals(self) -> Totals:
        return Totals(self.transactions, self.support)

    @staticmethod
    def of_summary(summary: Summary) -> "Supports":
        return Supports(summary.transactions, summary.support, 0)

    def updated(self, summary: Summary, batch: Batch, weights: Floats, items: int) -> "Supports":
        """Weights are added up afresh, so that not even their rounding depends on when views were made."""
        earlier = Supports.of_summary(summary) if self.was_raised or not summary.whole else self
        added = batch.since(earlier.waiting)
        weights = added.signed_weights(weights[earlier.waiting :])
        support = np.zeros(max(items, len(earlier.support)))
        support[: len(earlier.support)] = earlier.support
        add_supports(added, weights, support)
        transactions = earlier.transactions + (float(weights.sum()) if len(weights) else added.size)
        if not added.removed.any():
            return Supports(transactions, support, batch.size)
        # A removal may be of occurrences that were forgotten, and weights don't cancel to the last digit.
        was_raised = min(transactions, float(support.min(initial=0))) < 0
        support[support < FADED] = 0
        return Supports(transactions if transactions >= FADED else 0.0, support, batch.size, was_raised)


def shrinkage(added: Batch, before: Floats, fade: float, after: Floats, min_support: float) -> float:
    """The most by which the removals have divided any support, once raised to the minimum, beyond fading."""
    if not added.removed.any():
        return 1.0
    items = added.select(added.removed).items
    items = items[items < len(before)]
    return float((before[items] * fade / np.maximum(after[items], min_support)).max(initial=1))

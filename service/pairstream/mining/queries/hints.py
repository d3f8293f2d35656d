"""Says why a list is empty, and what to change."""

from pairstream.common.arrays import Longs
from pairstream.mining.queries.rankers import Ranker

NOTHING_COUNTED = "No transactions have been counted yet."


def none_known(items: list[str]) -> str:
    return f"no counted transaction holds {' or '.join(map(repr, items[:5])) or 'a blank'}"


def why_empty(ranker: Ranker, unlisted: float, cart: Longs | None) -> str:
    """`cart` has the known items that were asked about, if any were."""
    view = ranker.view
    query = ranker.query
    needed = f"the minimum support of {_written(ranker.min_support)}"
    if cart is not None and (highest := view.support[cart].max()) < ranker.min_support:
        return f"The item's support is {_written(highest)}, below {needed}. Lower min_support."
    if query.where and ranker.eligible_items < (2 if cart is None else 1):
        return f"Too few items pass the where filters and have reached {needed}. Loosen them."
    if ranker.eligible_items < 2 and (cart is None or ranker.catalogue is None):
        unless = " and are not excluded" if query.exclude else ""
        unless += "" if ranker.catalogue is None else " and are not hidden"
        return f"Fewer than two items have reached {needed}{unless}. Lower min_support, or wait for more."
    if query.min_similarity and unlisted:
        return f"Nothing reaches the threshold of {query.min_similarity:g}. Lower it."
    if query.min_lift:
        return f"Nothing is sure to reach the lift of {query.min_lift:g}. Lower min_lift."
    if view.sampled:
        return (
            f"samplecount kept no such pair from the first {view.sampled.prefix:,} transactions. "
            "It needs a long stream and a high minimum support, or a higher --tau."
        )
    if unlisted:
        return "No such pair is held, but some may have been dropped. Raise --max-pairs or --max-items."
    others = " Items in exclude are left out." if query.exclude else ""
    others += "" if ranker.catalogue is None else " Hidden and filtered items are left out."
    if cart is not None:
        return f"The item has occurred with no other that has reached {needed}.{others}"
    return f"No two items that have reached {needed} have occurred together.{others}"


def _written(support: float) -> str:
    return f"{support:,.0f}" if support >= 1000 else f"{support:.6g}"

"""These have moved to `lists`."""

from pairstream.mining.queries.lists import BulkRanker, ListKind, Lists

__all__ = ["BulkRanker", "ListKind", "Lists"]

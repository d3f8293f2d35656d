"""`/popular` and `/trending`."""

from dataclasses import replace

from fastapi import APIRouter

from pairstream.api.answer_cache import AnswerCache
from pairstream.api.feed import Feed
from pairstream.api.parameters import Exclude, K, Warnings, Where
from pairstream.api.responses import consumer_settings, nothing_yet
from pairstream.mining.queries import best_sellers
from pairstream.mining.queries.best_sellers import PopularItems, TrendingItems
from pairstream.mining.queries.query import Query


def best_seller_routes(feed: Feed, cached: AnswerCache) -> APIRouter:
    router = APIRouter(tags=["Answers"])

    @router.get("/popular")
    @cached
    def popular(exclude: Exclude, where: Where, warnings: Warnings, k: K = 10) -> PopularItems:
        """The best sellers: the items that were in the most transactions."""
        query = Query(k=k, min_support="0", exclude=tuple(exclude), where=tuple(where))
        served = feed.served()
        if served.answering is None:
            return PopularItems(**nothing_yet(served, query, warnings, "support"), items=[])
        return replace(best_sellers.popular(served.answering, query), warnings=warnings)

    @router.get("/trending")
    @cached
    def trending(exclude: Exclude, where: Where, warnings: Warnings, k: K = 10) -> TrendingItems:
        """The items whose recent sales most surely exceed their usual share."""
        query = Query(k=k, min_support="0", exclude=tuple(exclude), where=tuple(where))
        served = feed.served()
        if served.answering is None:
            envelope = nothing_yet(served, query, warnings, "trend")
            half_life = consumer_settings(served).trend_seconds
            return TrendingItems(**envelope, as_of=None, half_life=half_life, items=[])
        return replace(best_sellers.trending(served.answering, query), warnings=warnings)

    return router

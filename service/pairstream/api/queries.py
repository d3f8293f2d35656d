"""The routes that rank pairs, neighbours and rules."""

from fastapi import APIRouter, HTTPException

from pairstream.api.feed import Feed
from pairstream.api.lanes import Lanes
from pairstream.api.parameters import (
    Antecedents,
    Cart,
    ChosenMeasure,
    Count,
    Exclude,
    K,
    MinLift,
    Support,
    Threshold,
    Where,
)
from pairstream.api.responses import Failure, nothing_yet
from pairstream.mining.queries.answers import SimilarItems, TopPairs, TopRules
from pairstream.mining.queries.query import Query


def query_routes(feed: Feed, lanes: Lanes) -> APIRouter:
    router = APIRouter()

    @router.get("/pairs")
    @lanes
    def pairs(
        exclude: Exclude,
        where: Where,
        k: K = 20,
        measure: ChosenMeasure = None,
        min_support: Support = None,
        min_count: Count = None,
        min_similarity: Threshold = 0.0,
        min_lift: MinLift = 0.0,
    ) -> TopPairs:
        """The most similar pairs, each with bounds on its true similarity."""
        query = Query(
            k=k, measure=measure, min_support=min_support, min_count=min_count, min_similarity=min_similarity
        )
        query = _filtered(query, exclude, where, min_lift)
        served = feed.served_for_lists()
        if served.answering is None:
            return TopPairs(**nothing_yet(served, query), pairs=[])
        feed.note_pairs_asked()
        return served.answering.top_pairs(query)

    @router.get("/similar", responses={404: {"model": Failure}})
    @lanes
    def similar(
        item: Cart,
        exclude: Exclude,
        where: Where,
        k: K = 10,
        measure: ChosenMeasure = None,
        min_support: Support = None,
        min_count: Count = None,
        min_similarity: Threshold = 0.0,
        min_lift: MinLift = 0.0,
    ) -> SimilarItems:
        """The items most similar to one item, or to any in a cart. 404 if none of those is known."""
        query = Query(
            k=k, measure=measure, min_support=min_support, min_count=min_count, min_similarity=min_similarity
        )
        served = feed.served_for_lists()
        if served.answering is None:
            raise HTTPException(404, f"No item is known. {served.why_stale}")
        return served.answering.similar(item, _filtered(query, exclude, where, min_lift))

    @router.get("/rules", responses={404: {"model": Failure}})
    @lanes
    def rules(
        item: Antecedents,
        exclude: Exclude,
        where: Where,
        k: K = 20,
        min_support: Support = None,
        min_count: Count = None,
        min_confidence: Threshold = 0.0,
        min_lift: MinLift = 0.0,
    ) -> TopRules:
        """The rules with the highest confidence, or with `item` those from it. 404 if it is unknown."""
        query = Query(k=k, min_support=min_support, min_count=min_count, min_similarity=min_confidence)
        query = _filtered(query, exclude, where, min_lift)
        served = feed.served_for_lists()
        if served.answering is None:
            return TopRules(**nothing_yet(served, query, "confidence"), rules=[])
        return served.answering.rules(query, item)

    return router


def _filtered(query: Query, exclude: list[str], where: list[str], min_lift: float) -> Query:
    return query.model_copy(update={"exclude": tuple(exclude), "where": tuple(where), "min_lift": min_lift})

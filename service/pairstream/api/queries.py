"""The routes that answer questions about items."""

from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi import Query as Parameter
from pydantic import AfterValidator

from pairstream.api.feed import Feed, Served
from pairstream.api.responses import Failure, FastJSON, FoundItems
from pairstream.common.items import item_name, item_names
from pairstream.common.settings import as_keywords
from pairstream.errors import UnknownItemError
from pairstream.mining.measures import Measure
from pairstream.mining.queries.answers import SimilarItems, TopPairs, TopRules
from pairstream.mining.queries.query import MAX_K, Query
from pairstream.mining.settings import MIN_SUPPORT_PATTERN, MiningSettings, MinSupport, resolve_min_support

MAX_CART = 200
MAX_EXCLUDED = 1000
MAX_FOUND = 100

_K = Annotated[int, Parameter(ge=1, le=MAX_K, description="How many entries to list.")]
_Measure = Annotated[Measure | None, Parameter(description="Default: the consumer's `--measure`.")]
_MinSupport = Annotated[
    MinSupport | None,
    Parameter(
        description="How often each item must have occurred: a count, a share such as `0.1%`, or `auto`. "
        "Default: the consumer's `--min-support`.",
        json_schema_extra={"pattern": MIN_SUPPORT_PATTERN},
    ),
]
_Threshold = Annotated[float, Parameter(ge=0, le=1, description="List nothing below this.")]
_Exclude = Annotated[
    list[str],
    Parameter(default_factory=list, max_length=MAX_EXCLUDED, description="Leave out this item. Repeatable."),
    AfterValidator(item_names),
]
_Cart = Annotated[
    list[str],
    Parameter(min_length=1, max_length=MAX_CART, description="The item. Repeat it for a cart."),
    AfterValidator(item_names),
]
_Text = Annotated[str, Parameter(description="Part of a name, in any case."), AfterValidator(item_name)]


def query_routes(feed: Feed) -> APIRouter:
    router = APIRouter(tags=["Answers"])

    @router.get("/pairs", response_model=TopPairs)
    def pairs(
        exclude: _Exclude,
        k: _K = 20,
        measure: _Measure = None,
        min_support: _MinSupport = None,
        min_similarity: _Threshold = 0.0,
    ) -> Response:
        """The most similar pairs, each with bounds on its true similarity."""
        query = _query(k, measure, min_support, min_similarity, exclude)
        served = feed.served()
        if served.answering is None:
            return FastJSON(TopPairs(**_nothing_yet(served, query), pairs=[]))
        return FastJSON(served.answering.top_pairs(query))

    @router.get("/similar", response_model=SimilarItems, responses={404: {"model": Failure}})
    def similar(
        item: _Cart,
        exclude: _Exclude,
        k: _K = 10,
        measure: _Measure = None,
        min_support: _MinSupport = None,
        min_similarity: _Threshold = 0.0,
    ) -> Response:
        """The items most similar to one item, or to any in a cart. 404 if none of those is known."""
        query = _query(k, measure, min_support, min_similarity, exclude)
        served = feed.served()
        if served.answering is None:
            raise HTTPException(404, f"No item is known. {served.why_stale}")
        try:
            return FastJSON(served.answering.similar(item, query))
        except UnknownItemError as error:
            raise HTTPException(404, f"Unknown item: {error}. /items?q= searches the names.") from None

    @router.get("/rules", response_model=TopRules)
    def rules(
        exclude: _Exclude, k: _K = 20, min_support: _MinSupport = None, min_confidence: _Threshold = 0.0
    ) -> Response:
        """The association rules with the highest confidence."""
        query = _query(k, None, min_support, min_confidence, exclude)
        served = feed.served()
        if served.answering is None:
            return FastJSON(TopRules(**_nothing_yet(served, query, "confidence"), rules=[]))
        return FastJSON(served.answering.rules(query))

    @router.get("/items", response_model=FoundItems)
    def items(q: _Text = "", k: Annotated[int, Parameter(ge=1, le=MAX_FOUND)] = 10) -> Response:
        """Items by name: an exact match, then the commonest that contain the text."""
        answering = feed.served().answering
        if answering is None:
            return FastJSON(FoundItems([], datetime.now(UTC), stale=True))
        return FastJSON(FoundItems(answering.search(q or "", k), answering.updated_at, answering.stale))

    return router


def refuse_query(_request: Request, error: Exception) -> Response:
    """For a parameter that only the consumer's settings make wrong, in the form of every other 422."""
    name, _, cause = as_keywords(str(error)).partition(": ")
    return FastJSON({"detail": [{"type": "value_error", "loc": ["query", name], "msg": cause}]}, 422)


def _query(k: int, measure: Measure | None, support: str | None, least: float, exclude: list[str]) -> Query:
    return Query(k=k, measure=measure, min_support=support, min_similarity=least, exclude=tuple(exclude))


def _nothing_yet(served: Served, query: Query, measure: str | None = None) -> dict[str, Any]:
    """An empty answer under the consumer's settings, or under the defaults if no consumer has reported."""
    settings = MiningSettings().shown() | (served.heartbeat.status.settings if served.heartbeat else {})
    whole_counts = settings["half_life"] is None
    min_support = resolve_min_support(query.min_support or settings["min_support"], 0, whole=whole_counts)
    return {
        "measure": measure or query.measure or settings["measure"],
        "min_support": int(min_support) if whole_counts else min_support,
        "transactions": 0,
        "updated_at": datetime.now(UTC),
        "stale": True,
        "certified": False,
        "unlisted_at_most": None,
        "hint": served.why_stale,
    }

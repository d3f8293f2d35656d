"""The sidecar: a FastAPI application over a state folder that it only reads."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import APIRouter, Depends, FastAPI
from prometheus_client import CollectorRegistry

from pairstream.api.access import key_check
from pairstream.api.answer_cache import AnswerCache
from pairstream.api.best_sellers import best_seller_routes
from pairstream.api.feed import Feed
from pairstream.api.monitoring import RequestTimer, probe_routes, report_routes
from pairstream.api.page import page_routes
from pairstream.api.queries import query_routes
from pairstream.api.recommend import recommend_routes
from pairstream.api.recommend_many import recommend_many_routes
from pairstream.api.responses import Failure, refuse_setting, refuse_unknown_item
from pairstream.api.settings import ServerSettings
from pairstream.catalogue.settings import CatalogueSettings
from pairstream.common.clock import REAL_CLOCK, Clock
from pairstream.errors import SettingsError, UnknownItemError
from pairstream.monitoring import metrics

# Room for the most exclusions that a query may have, with long names.
_LONGEST_REQUEST_BYTES = 2**20


def create_app(
    state_dir: Path,
    settings: ServerSettings,
    catalogue: CatalogueSettings | None = None,
    clock: Clock = REAL_CLOCK,
) -> FastAPI:
    feed = Feed(state_dir, catalogue or CatalogueSettings(), clock)
    registry = CollectorRegistry()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        feed.start()
        yield
        feed.stop()

    app = FastAPI(
        title="pairstream",
        summary="The most similar item pairs in a stream of transactions",
        version=version("pairstream"),
        lifespan=lifespan,
        redoc_url=None,
    )
    guarded = APIRouter()
    if settings.api_key is not None:
        check = Depends(key_check(settings.api_key.get_secret_value()))
        guarded = APIRouter(dependencies=[check], responses={401: {"model": Failure}})
    cached = AnswerCache(feed)
    guarded.include_router(recommend_routes(feed, cached))
    guarded.include_router(recommend_many_routes(feed))
    guarded.include_router(query_routes(feed, cached))
    guarded.include_router(best_seller_routes(feed, cached))
    guarded.include_router(report_routes(feed, registry))
    for router in (guarded, probe_routes(feed), page_routes()):
        app.include_router(router)
    app.add_exception_handler(SettingsError, refuse_setting)
    app.add_exception_handler(UnknownItemError, refuse_unknown_item)
    app.add_middleware(RequestTimer, latency=metrics.http_latency(registry))
    return app


def create_server(
    state_dir: Path,
    settings: ServerSettings,
    catalogue: CatalogueSettings | None = None,
    clock: Clock = REAL_CLOCK,
) -> uvicorn.Server:
    """Its `run` takes the listening socket, and returns after SIGTERM or SIGINT."""
    app = create_app(state_dir, settings, catalogue, clock)
    return uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            http="h11",
            h11_max_incomplete_event_size=_LONGEST_REQUEST_BYTES,
            ws="none",
            timeout_graceful_shutdown=3,
        )
    )

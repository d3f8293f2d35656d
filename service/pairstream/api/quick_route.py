"""Two quicker ways to answer a GET than FastAPI's own: from memory, or by calling its function directly."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeAlias

from fastapi import Request, Response
from fastapi.routing import APIRoute

from pairstream.api.access import offered_keys
from pairstream.api.arguments import Arguments
from pairstream.api.feed import Feed
from pairstream.api.light_queries import LightQueries
from pairstream.api.repeats import RecentBodies

_Handler: TypeAlias = Callable[[Request], Coroutine[Any, Any, Response]]
_MOST_KEYS = 8
# More would only contend for the interpreter's lock, and each needs scratch space for every item.
_THREADS = 2
_STUCK_AFTER_SECONDS = 0.05


class _Threads:
    """Only the event loop calls it, so it needs no lock."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "query")
        self._unfinished = 0
        self._moved_at = 0.0

    @property
    def are_stuck(self) -> bool:
        """Whether slow queries occupy them all. FastAPI's many threads then take the others."""
        return self._unfinished >= _THREADS and time.monotonic() - self._moved_at > _STUCK_AFTER_SECONDS

    async def run(self, query: Callable[[], Response]) -> Response:
        if self._unfinished < _THREADS:
            self._moved_at = time.monotonic()
        self._unfinished += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, query)
        finally:
            self._unfinished -= 1
            self._moved_at = time.monotonic()


def quick_route(feed: Feed) -> type[APIRoute]:
    """For routes that return a Response, which for a GET depends only on its URL and on the feed."""
    bodies = RecentBodies()
    threads = _Threads()
    light = LightQueries(feed)
    # Only FastAPI checks the API key, so the quicker ways are for the very headers that it has let pass.
    passed_keys: deque[bytes] = deque(maxlen=_MOST_KEYS)

    class QuickRoute(APIRoute):
        def get_route_handler(self) -> _Handler:
            through_fastapi = super().get_route_handler()
            if self.methods != {"GET"}:
                return through_fastapi
            arguments = Arguments(self.endpoint)

            async def handle(request: Request) -> Response:
                version = feed.version()
                if version is None:
                    return await through_fastapi(request)
                asked = repr((self.path, request.scope["query_string"]))
                keys = offered_keys(request)
                is_allowed = keys in passed_keys
                if is_allowed and (body := bodies.get(version, asked)) is not None:
                    return Response(body, media_type="application/json")
                given = arguments.read(request.query_params) if is_allowed else None
                if given is not None and light.include(version, self.path, given):
                    response: Response = self.endpoint(**given)
                elif given is not None and not threads.are_stuck:
                    response = await threads.run(partial(self.endpoint, **given))
                else:
                    response = await through_fastapi(request)
                if response.status_code == 200:
                    if not is_allowed:
                        passed_keys.append(keys)
                    if feed.version() == version:
                        bodies.put(version, asked, bytes(response.body))
                        if given is not None:
                            light.note_answered(version, self.path, given)
                return response

            return handle

    return QuickRoute

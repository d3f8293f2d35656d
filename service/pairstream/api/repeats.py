"""Answers a repeated GET from memory while the results stay the same.

A shop's best sellers are asked about most often, and also take the longest to rank.
"""

from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias

from fastapi import Request, Response
from fastapi.routing import APIRoute

from pairstream.api.access import offered_keys
from pairstream.api.feed import Feed

_Handler: TypeAlias = Callable[[Request], Coroutine[Any, Any, Response]]
_MOST_BYTES = 16 << 20
_BOOKKEEPING_BYTES = 400


class _Bodies:
    """Only the event loop uses it, so it needs no lock."""

    def __init__(self) -> None:
        self._version: object = None
        self._bodies: OrderedDict[str, bytes] = OrderedDict()
        self._size = 0

    def get(self, version: object, request: str) -> bytes | None:
        if version != self._version:
            self._version = version
            self._bodies.clear()
            self._size = 0
        if request in self._bodies:
            self._bodies.move_to_end(request)
        return self._bodies.get(request)

    def put(self, version: object, request: str, body: bytes) -> None:
        if version == self._version and request not in self._bodies:
            self._bodies[request] = body
            self._size += _size_of(request, body)
            while self._size > _MOST_BYTES:
                self._size -= _size_of(*self._bodies.popitem(last=False))


def _size_of(request: str, body: bytes) -> int:
    return len(request) + len(body) + _BOOKKEEPING_BYTES


def remembering_route(feed: Feed) -> type[APIRoute]:
    """For routes whose answer to a GET depends only on its URL and on what the feed serves."""
    bodies = _Bodies()

    class RememberingRoute(APIRoute):
        def get_route_handler(self) -> _Handler:
            answer = super().get_route_handler()

            async def handle(request: Request) -> Response:
                version = feed.version() if request.method == "GET" else None
                if version is None:
                    return await answer(request)
                # A repeat skips the key check, so it must offer the very keys that passed it.
                asked = repr((self.path, request.scope["query_string"], offered_keys(request)))
                if (body := bodies.get(version, asked)) is not None:
                    return Response(body, media_type="application/json")
                response = await answer(request)
                if response.status_code == 200 and feed.version() == version:
                    bodies.put(version, asked, bytes(response.body))
                return response

            return handle

    return RememberingRoute

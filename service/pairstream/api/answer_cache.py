"""Runs queries in threads, and keeps their answers while the results stay the same.

A shop's best sellers are asked about most often, and also take the longest to rank.
"""

import asyncio
import functools
import hashlib
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from cachetools import LRUCache
from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from pairstream.api.feed import Feed

_MOST_BYTES = 16 * 2**20
_BOOKKEEPING_BYTES = 400
# Each needs scratch space for every item.
_MOST_AT_ONCE = 4


class AnswerCache:
    """Only the event loop uses it, so it needs no lock."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._bodies: LRUCache[bytes, bytes] = LRUCache(_MOST_BYTES, _size_of)
        self._running = asyncio.Semaphore(_MOST_AT_ONCE)

    def __call__(self, route: Callable[..., object]) -> Callable[..., Awaitable[Response]]:
        """Decorates a route whose answer depends only on its arguments and on the feed."""

        @functools.wraps(route)
        async def answer(**arguments: Any) -> Response:
            version = self._feed.version()
            key = hashlib.sha256(repr((version, route.__name__, arguments)).encode()).digest()
            body = self._bodies.get(key)
            if body is None:
                async with self._running:
                    body = await run_in_threadpool(lambda: msgspec.json.encode(route(**arguments)))
                if version is not None and version == self._feed.version() and _size_of(body) <= _MOST_BYTES:
                    self._bodies[key] = body
            return Response(body, media_type="application/json")

        return answer


def _size_of(body: bytes) -> int:
    return len(body) + _BOOKKEEPING_BYTES

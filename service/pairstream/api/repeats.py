"""Keeps the answers to recent GETs while the results stay the same.

A shop's best sellers are asked about most often, and also take the longest to rank.
"""

from collections import OrderedDict

_MOST_BYTES = 16 << 20
_BOOKKEEPING_BYTES = 400


class RecentBodies:
    """Only the event loop uses it, so it needs no lock."""

    def __init__(self) -> None:
        self._version: object = None
        self._bodies: OrderedDict[str, bytes] = OrderedDict()
        self._size = 0

    def get(self, version: object, request: str) -> bytes | None:
        self._follow(version)
        if request in self._bodies:
            self._bodies.move_to_end(request)
        return self._bodies.get(request)

    def put(self, version: object, request: str, body: bytes) -> None:
        """`version` must be the newest."""
        self._follow(version)
        if request not in self._bodies:
            self._bodies[request] = body
            self._size += _size_of(request, body)
            while self._size > _MOST_BYTES:
                self._size -= _size_of(*self._bodies.popitem(last=False))

    def _follow(self, version: object) -> None:
        if version != self._version:
            self._version = version
            self._bodies.clear()
            self._size = 0


def _size_of(request: str, body: bytes) -> int:
    return len(request) + len(body) + _BOOKKEEPING_BYTES

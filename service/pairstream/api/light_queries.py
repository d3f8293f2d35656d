"""Tells which queries are over sooner than they could be handed to another thread and back."""

from collections import deque
from typing import Any

from pairstream.api.feed import Feed

# Each makes one ranking, however long its cart.
_PATHS = ("/similar", "/recommend")
_MOST_NAMES = 50
# About half a millisecond's work.
_MOST_PAIRS = 20_000
# Few enough that a view still has what it made for each.
_MOST_FORMS = 8


class LightQueries:
    """Only the event loop uses it, so it needs no lock.

    The first query with some filters makes a pass through all items. So a query is light only if one of
    its form has been answered from the same results, and if its own items have few pairs.
    """

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._version: object = None
        self._forms: deque[object] = deque(maxlen=_MOST_FORMS)

    def include(self, version: object, path: str, arguments: dict[str, Any]) -> bool:
        if path not in _PATHS or version != self._version or _form(path, arguments) not in self._forms:
            return False
        cart = arguments["item"]
        is_short = max(len(cart), len(arguments["exclude"]), arguments["k"]) <= _MOST_NAMES
        return is_short and self._feed.pairs_of(cart) <= _MOST_PAIRS

    def note_answered(self, version: object, path: str, arguments: dict[str, Any]) -> None:
        """`version` must be the newest."""
        if version != self._version:
            self._version = version
            self._forms.clear()
        if path in _PATHS and (form := _form(path, arguments)) not in self._forms:
            self._forms.append(form)


def _form(path: str, arguments: dict[str, Any]) -> object:
    return path, arguments["where"], arguments["min_support"], arguments.get("fallback")

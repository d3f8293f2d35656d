"""A view's few latest results. `functools.lru_cache` on a method would keep old views alive.

cachetools would replace only the eviction, and leave the locking as it is.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

_Result = TypeVar("_Result")


class RecentResults:
    def __init__(self, most: int) -> None:
        self._most = most
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._results

    def items(self) -> list[tuple[Any, Any]]:
        with self._lock:
            return list(self._results.items())

    def get(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Computes outside the lock, so that a slow query holds up no other."""
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return cast(_Result, self._results[key])
        result = compute()
        with self._lock:
            self._results[key] = result
            if len(self._results) > self._most:
                self._results.popitem(last=False)
        return result

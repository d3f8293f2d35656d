"""`Miner`: the mining engines for use from Python, with no Kafka and no web server."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any, Literal

import numpy as np
from pydantic import Field

from pairstream.common.baskets import Baskets
from pairstream.common.items import DEFAULT_MAX_TRANSACTION_SIZE, item_names
from pairstream.common.settings import Settings, as_keywords
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.mining.core import CoreMiner
from pairstream.mining.measures import Measure
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.answers import SimilarItems, TopPairs, TopRules
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings

_CHUNK = 4096


class _Limits(Settings):
    max_transaction_size: int = Field(ge=1)


@contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise SettingsError(as_keywords(str(error))) from None


class Miner:
    """Finds the most similar pairs in one pass and fixed memory. Use it from one thread at a time.

    >>> miner = Miner(measure="cosine", max_pairs=1_000_000)
    >>> miner.update([["milk", "bread"], ["milk", "tea"], ["bread", "milk"]])
    >>> best = miner.top_pairs(k=1)
    >>> best[0].a, best[0].b, best[0].count, best.certified
    ('bread', 'milk', 2, True)

    Each mining flag of the command is a keyword here: `--max-items` is `max_items`.
    """

    @_naming_keywords()
    def __init__(
        self,
        measure: Measure = "cosine",
        *,
        engine: Literal["bounded", "samplecount"] = "bounded",
        max_pairs: int = MiningSettings().max_pairs,
        min_support: float | str = "auto",
        half_life: float | str | timedelta | None = None,
        window: float | str | timedelta | None = None,
        max_transaction_size: int = DEFAULT_MAX_TRANSACTION_SIZE,
        **settings: Any,
    ) -> None:
        self._core = CoreMiner(
            MiningSettings.parse(
                measure=measure,
                engine=engine,
                max_pairs=max_pairs,
                min_support=min_support,
                half_life=half_life,
                window=window,
                **settings,
            )
        )
        limits = _Limits.parse(max_transaction_size=max_transaction_size)
        self._max_transaction_size = limits.max_transaction_size
        self._view: View | None = None
        self._changed = True
        self._updated_at = datetime.now(UTC)

    def update(
        self, transactions: Iterable[Iterable[object]], timestamps: Iterable[float | datetime] | None = None
    ) -> None:
        """Count transactions: iterables of items, or a SciPy sparse matrix whose columns are the items.

        With a half-life or a window, `timestamps` gives each one's time, as seconds since 1970 or a datetime;
        without it they happen now. At a bad transaction this raises BadTransactionError, which says where it
        is. Those before it have been counted, and none after.
        """
        if _looks_one_hot(transactions):
            raise SettingsError(
                "this array holds only 0 and 1. If its columns are the items, pass "
                "scipy.sparse.csr_array(array); if its values are, pass array.tolist()"
            )
        self._changed = True
        self._updated_at = datetime.now(UTC)
        if hasattr(transactions, "tocsr"):
            matrix = transactions.tocsr()
            if not matrix.data.all():
                matrix = matrix != 0
            numbers = matrix.indices.astype(np.uint32)
            sizes = np.diff(matrix.indptr).astype(np.int64)
            fits = matrix.shape[1] <= 2**32 and sizes.max(initial=0) <= self._max_transaction_size
            if fits and not self._core.settings.uses_time:
                self._core.add_numbered(numbers, sizes[sizes > 0])
                return
            transactions = np.split(matrix.indices, matrix.indptr[1:-1])
        baskets: list[list[str]] = []
        times: list[int] = []
        try:
            for names, timestamp in self._checked(transactions, timestamps):
                baskets.append(names)
                times.append(timestamp)
                if len(baskets) == _CHUNK:
                    self._count(baskets, times)
        finally:
            self._count(baskets, times)

    @_naming_keywords()
    def top_pairs(
        self,
        k: int = 20,
        *,
        measure: Measure | None = None,
        min_support: float | str | None = None,
        min_similarity: float = 0.0,
        exclude: Iterable[object] = (),
    ) -> TopPairs:
        """The k most similar pairs, as `GET /pairs` gives them."""
        return self._answering().top_pairs(_query(k, measure, min_support, min_similarity, exclude))

    @_naming_keywords()
    def similar(
        self,
        item: object,
        k: int = 10,
        *,
        measure: Measure | None = None,
        min_support: float | str | None = None,
        min_similarity: float = 0.0,
        exclude: Iterable[object] = (),
    ) -> SimilarItems:
        """The neighbours of an item or of a list of items. Raises UnknownItemError if none is known."""
        return self._answering().similar(
            _names(item), _query(k, measure, min_support, min_similarity, exclude)
        )

    @_naming_keywords()
    def rules(
        self,
        k: int = 20,
        *,
        min_support: float | str | None = None,
        min_confidence: float = 0.0,
        exclude: Iterable[object] = (),
    ) -> TopRules:
        """The k association rules with the highest confidence."""
        return self._answering().rules(_query(k, None, min_support, min_confidence, exclude))

    def _answering(self) -> Answering:
        if self._changed or self._view is None:
            self._view = View(self._core.snapshot(), self._view)
            self._changed = False
        return Answering(self._view, self._updated_at)

    def _count(self, baskets: list[list[str]], times: list[int]) -> None:
        packed = Baskets.from_lists(baskets)
        packed_times = np.array(times, np.int64)
        baskets.clear()
        times.clear()
        self._core.add(packed, packed_times)

    def _checked(
        self, transactions: Iterable[Iterable[object]], timestamps: Iterable[float | datetime] | None
    ) -> Iterator[tuple[list[str], int]]:
        if (
            isinstance(timestamps, Sized)
            and isinstance(transactions, Sized)
            and len(timestamps) != len(transactions)
        ):
            raise SettingsError(
                f"there are {len(transactions)} transactions but {len(timestamps)} timestamps"
            )
        stamps = None if timestamps is None else iter(timestamps)
        for index, transaction in enumerate(transactions):
            try:
                if isinstance(transaction, str | bytes | Mapping) or not isinstance(transaction, Iterable):
                    kind = type(transaction).__name__
                    raise BadTransactionError("not_a_list", f"expected a list of items, not a {kind}")
                names = item_names(transaction, self._max_transaction_size)
                timestamp = self._milliseconds(stamps) if self._core.settings.uses_time else 0
            except BadTransactionError as error:
                raise BadTransactionError(error.reason, f"transaction {index}: {error}") from None
            if names:
                yield names, timestamp

    def _milliseconds(self, stamps: Iterator[float | datetime] | None) -> int:
        clock = time.time()
        stamp = clock if stamps is None else next(stamps, None)
        seconds = stamp.timestamp() if isinstance(stamp, datetime) else stamp
        if not isinstance(seconds, Real) or not float(seconds) >= 0:
            raise BadTransactionError("no_timestamp", f"{stamp!r} is not a datetime or seconds since 1970")
        if float(seconds) > clock + self._core.settings.max_clock_skew:
            raise BadTransactionError(
                "future_timestamp", f"{stamp!r} is further ahead than max_clock_skew. Is it in seconds?"
            )
        return round(float(seconds) * 1000)


def _looks_one_hot(given: object) -> bool:
    is_matrix = isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "biuf"
    return is_matrix and np.size(given) > 0 and bool(np.isin(given, (0, 1)).all())  # type: ignore[arg-type]


def _names(items: object) -> list[str]:
    return item_names(items if isinstance(items, Iterable) and not isinstance(items, str) else [items])


def _query(k: int, measure: Measure | None, min_support: object, threshold: float, exclude: object) -> Query:
    return Query.parse(
        k=k, measure=measure, min_support=min_support, min_similarity=threshold, exclude=_names(exclude)
    )

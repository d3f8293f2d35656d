"""Whatever `update` and `remove` are given, checked and packed for the engine."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from pairstream.common.arrays import Ids, Longs
from pairstream.common.baskets import Baskets
from pairstream.common.items import item_names
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.miner.times import milliseconds
from pairstream.mining.settings import MiningSettings


class Given(NamedTuple):
    """A call's arguments. The last three name a table's columns."""

    transactions: Any
    timestamps: Iterable[object] | None
    transaction: str | None
    item: str | None
    time: str | None

    @property
    def is_table(self) -> bool:
        # Asked of the class, because a lazy frame would work its columns out.
        return hasattr(type(self.transactions), "columns")

    @property
    def is_dated(self) -> bool:
        return self.timestamps is not None or self.time is not None

    def check(self) -> None:
        if self.is_table and self.timestamps is not None:
            raise SettingsError("timestamps: for a table, name its column of times with time=")
        if not self.is_table and (self.transaction, self.item, self.time) != (None, None, None):
            kind = type(self.transactions).__name__
            raise SettingsError(f"transaction, item and time name a table's columns, and this is a {kind}")
        if _looks_one_hot(self.transactions):
            raise SettingsError(
                "this array holds only 0 and 1. If its columns are the items, pass "
                "scipy.sparse.csr_array(array); if its values are, pass array.tolist()"
            )

    def as_numbers(self, max_size: int) -> tuple[Ids, Longs] | None:
        """A sparse matrix's column numbers end to end and its rows' sizes, if it needs no further check."""
        if self.is_table or not hasattr(self.transactions, "tocsr"):
            return None
        matrix = _without_zeros(self.transactions)
        sizes = np.diff(matrix.indptr).astype(np.int64)
        if matrix.shape[1] > 2**32 or sizes.max(initial=0) > max_size:
            return None
        return matrix.indices.astype(np.uint32), sizes[sizes > 0]

    def chunks(self, settings: MiningSettings, max_size: int, size: int) -> Iterator[tuple[Baskets, Longs]]:
        """Transactions and their times, `size` at a time. Those before a bad one come before its error."""
        if self.is_table:
            yield self._table(settings, max_size)
            return
        baskets: list[list[str]] = []
        times: list[int] = []
        try:
            for names, timestamp in self._checked(settings, max_size):
                baskets.append(names)
                times.append(timestamp)
                if len(baskets) == size:
                    yield Baskets.from_lists(baskets), np.array(times, np.int64)
                    baskets = []
                    times = []
        except (Exception, KeyboardInterrupt):
            yield Baskets.from_lists(baskets), np.array(times, np.int64)
            raise
        yield Baskets.from_lists(baskets), np.array(times, np.int64)

    def _table(self, settings: MiningSettings, max_size: int) -> tuple[Baskets, Longs]:
        # Narwhals takes a moment to load, which those without a table are spared.
        from pairstream.miner.frames import read_frame

        transaction = "order_id" if self.transaction is None else self.transaction
        item = "sku" if self.item is None else self.item
        baskets, times = read_frame(self.transactions, transaction, item, self.time, settings, max_size)
        return baskets, np.full(baskets.size, round(time.time() * 1000)) if times is None else times

    def _checked(self, settings: MiningSettings, max_size: int) -> Iterator[tuple[list[str], int]]:
        rows = _rows(self.transactions)
        given = self.timestamps
        if isinstance(given, Sized) and isinstance(rows, Sized) and len(given) != len(rows):
            raise SettingsError(f"there are {len(rows)} transactions but {len(given)} timestamps")
        stamps = iter(time.time, None) if given is None else iter(_rows(given))
        for index, transaction in enumerate(rows):
            try:
                if isinstance(transaction, str | bytes | Mapping) or not isinstance(transaction, Iterable):
                    kind = type(transaction).__name__
                    raise BadTransactionError("not_a_list", f"expected a list of items, not a {kind}")
                names = item_names(transaction, max_size)
                timestamp = milliseconds(next(stamps, None), settings) if settings.uses_time else 0
            except BadTransactionError as error:
                raise BadTransactionError(error.reason, f"transaction {index}: {error}") from None
            if names:
                yield names, timestamp


def _rows(given: Any) -> Iterable[Any]:
    if hasattr(given, "tocsr"):
        matrix = _without_zeros(given)
        return np.split(matrix.indices, matrix.indptr[1:-1])
    rows: Iterable[Any] = given.to_pylist() if hasattr(given, "to_pylist") else given
    return rows


def _without_zeros(sparse: Any) -> Any:
    matrix = sparse.tocsr()
    return matrix if matrix.data.all() else matrix != 0


def _looks_one_hot(given: object) -> bool:
    is_matrix = isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "biuf"
    return is_matrix and np.size(given) > 0 and bool(np.isin(given, (0, 1)).all())  # type: ignore[arg-type]

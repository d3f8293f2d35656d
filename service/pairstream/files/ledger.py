"""Remembers the orders of files as a consumer does a topic's, so that each counts once and can be saved.

They wait in a temporary folder, so memory stays fixed.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self

import msgspec
import numpy as np

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets, Texts
from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.numbering import SharedIds
from pairstream.files.report import counted
from pairstream.files.settings import OrderSettings
from pairstream.orders.changelog import Changelog
from pairstream.orders.customers import Customers
from pairstream.orders.records import packed, unpacked
from pairstream.orders.remembered import RememberedOrders
from pairstream.reading.events import Events
from pairstream.reading.outcomes import NO_TIME, Decoded
from pairstream.reading.settings import MessageSettings
from pairstream.state.order_store import OrderStore
from pairstream.state.past_orders import InFolder, PastOrders

if TYPE_CHECKING:
    from pairstream.files.transactions import TransactionFile

# A time before 1970 is none to the miner, but still says which of a customer's orders came first.
_FIRST_UNDATED = -(2**40)
_LENGTH_BYTES = 8
_CHUNK = 4096


class Ledger:
    """Give it each file's events, and count what comes out. What it has to say of a file is in `notes`."""

    def __init__(self, settings: OrderSettings, max_transaction_size: int) -> None:
        self.notes: list[str] = []
        self._settings = settings
        self._messages = MessageSettings.parse(max_transaction_size=max_transaction_size).model_copy(
            update={"customer_path": settings.customer_column}
        )
        self._resources = ExitStack()
        self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="pairstream-")))
        # Apart, because customers outlast a file whose ids are its own.
        self._order_store, self._customer_store = map(self._new_store, ("orders", "customers"))
        self._orders = RememberedOrders(self._messages, self._order_store)
        self._customers = Customers(settings.max_repeats, self._customer_store)
        self._next_undated = _FIRST_UNDATED
        self._ends: list[str] = []
        self.id_columns: list[str] = []
        self.is_complete = True
        """Whether every file has had ids."""
        self.why_no_ids = "--id-scope is file" if settings.id_scope == "file" else None
        """Why the ids can't be matched with a topic's."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def ids_kept(self) -> int:
        return 0 if self.why_no_ids else self._orders.ids_held

    def changes(self, file: "TransactionFile", chunks: Iterable[Events]) -> Iterator[Decoded]:
        """What one more file adds and takes back. Raises SettingsError if its ids can't be made out."""
        self.notes = []
        is_after_ids = self._orders.ids_held > 0
        if is_after_ids and self._settings.id_scope is None:
            chunks = self._compared(file.name, chunks)
        elif is_after_ids and self._settings.id_scope == "file":
            self._number_anew()
        repeats = 0
        ends: list[str] = []
        for events in chunks:
            held = self._orders.ids_held
            yield self.record(events)
            if (labels := _labels(events)) is not None:
                repeats += int((~labels.is_missing).sum()) - (self._orders.ids_held - held)
                ends = _with_ends(ends, labels)
        self._ends = ends
        self.is_complete &= bool(file.id_columns)
        self.id_columns = list(dict.fromkeys(self.id_columns + file.id_columns))
        if len(file.id_columns) > 1:
            self.why_no_ids = "it takes several columns to name an order"
        if repeats:
            self.notes.append(f"Repeats: {counted(repeats, 'order')} came again by id, and counted once")

    def record(self, events: Events) -> Decoded:
        """An event with an `id` replaces its order, and one with a `group` joins it."""
        self._order_store.make_room()
        self._customer_store.make_room()
        has_customers = self._settings.customer_column is not None
        if events.customer is not None:
            events = events._replace(items=self._customers.tagged(events.items, events.customer))
        if events.time is None:
            events = events._replace(time=self._undated(events.size, has_customers))
        log = Changelog()
        if events.id is not None:
            self._orders.apply(events, None, log)
        else:
            has_id = np.zeros(events.size, np.bool_) if events.group is None else ~events.group.is_missing
            known, rest = events.take(has_id), events.take(~has_id)
            if known.group is not None and known.time is not None:
                self._orders.join(known.group, known.items, known.time, log)
            log.extend(Decoded(rest.items, rest.time, []))
        return (self._customers.capped(log) if has_customers else log).decoded()

    def past_orders(self) -> PastOrders | None:
        """They can be read until the ledger is closed. Ids that no topic can match are left out."""
        has_customers = self._settings.customer_column is not None
        if not (self.ids_kept or has_customers):
            return None
        try:
            customers = InFolder(self._folder / "customers", self._customer_store.state())
            both = InFolder(self._folder / "orders", self._order_store.state(), lambda: customers)
        except OSError as error:
            raise _no_room(error) from None
        return PastOrders(
            {
                "orders": self._orders.state() if self.ids_kept else None,
                "customers": self._customers.state() if has_customers else None,
            },
            self._settings.max_repeats if has_customers else None,
            both if self.ids_kept else customers,
            self.is_complete and self.ids_kept > 0,
        )

    def _new_store(self, name: str) -> OrderStore:
        (self._folder / name).mkdir()
        store = OrderStore(self._folder / name, time.time)
        store.clear(has_checkpoint=True)
        self._resources.callback(store.close)
        return store

    def _undated(self, size: int, are_ordered: bool) -> Longs:
        self._next_undated += size
        first = self._next_undated - size
        return np.arange(first, first + size) if are_ordered else np.full(size, NO_TIME)

    def _number_anew(self) -> None:
        self._order_store.clear(has_checkpoint=True)
        self._orders = RememberedOrders(self._messages, self._order_store)
        self.why_no_ids = self.why_no_ids or "the files each number their own orders"

    def _compared(self, name: str, chunks: Iterable[Events]) -> Iterator[Events]:
        """Hold a file back on disk until all of its ids have been set against the earlier ones."""
        shared = SharedIds()
        ends: list[str] = []
        orders = 0
        try:
            with tempfile.TemporaryFile(dir=self._folder) as spool:
                for events in chunks:
                    data = encoded_events(events)
                    spool.writelines((len(data).to_bytes(_LENGTH_BYTES), data))
                    if (labels := _labels(events)) is None:
                        continue
                    orders += events.size
                    ends = _with_ends(ends, labels)
                    olds = self._orders.knows(labels)
                    if any(olds):
                        for label, old, new in zip(labels.to_list(), olds, packed(events.items), strict=True):
                            if old and old.items and new:
                                shared.see(label, old.items, new, label in (*self._ends, ends[0]))
                self._settle(name, shared, orders)
                spool.seek(0)
                while size := int.from_bytes(spool.read(_LENGTH_BYTES)):
                    yield decoded_events(spool.read(size))
        except OSError as error:
            raise _no_room(error) from None

    def _settle(self, name: str, shared: SharedIds, orders: int) -> None:
        if not shared.count:
            return
        ids = counted(shared.count, "order id")
        scope = shared.scope(min(orders, self._orders.ids_held))
        if scope is None:
            raise SettingsError(
                f"{name} shares {ids} with an earlier file, and the items don't show whether those are the "
                "same orders. If they are, give --id-scope all. If each file numbers its own, --id-scope file"
            )
        if scope == "file":
            self._number_anew()
            self.notes.append(
                f"Ids: {ids} of an earlier file came with unrelated items, so this file's orders stay apart "
                "(--id-scope all joins them)"
            )
        else:
            self.notes.append(
                f"Ids: {ids} of an earlier file came again, and mean the same orders "
                "(--id-scope file keeps them apart)"
            )


def settled(changes: Iterable[Decoded]) -> Iterator[tuple[Baskets, Longs]]:
    """For one who can't take a transaction back: those that stand in the end, in order of time."""
    standing: Counter[tuple[int, bytes]] = Counter()
    for one in changes:
        assert one.changes is not None and one.timestamps is not None
        transactions = zip(one.timestamps.tolist(), packed(one.baskets), strict=True)
        for transaction, is_removed in zip(transactions, one.changes.removed.tolist(), strict=True):
            standing[transaction] += -1 if is_removed else 1
    in_order = sorted(standing.elements())
    for start in range(0, len(in_order), _CHUNK):
        times, baskets = zip(*in_order[start : start + _CHUNK], strict=True)
        yield unpacked(baskets), np.array(times, np.int64)


class _Stored(msgspec.Struct, array_like=True):
    items: list[bytes]
    kind: bytes
    labels: list[list[str] | None]
    time: list[int] | None


def encoded_events(events: Events) -> bytes:
    """For `Ledger.record`, later or in another process. Their positions are not kept."""
    labels = [one and one.to_list() for one in (events.id, events.group, events.customer)]
    times = None if events.time is None else events.time.tolist()
    return msgspec.msgpack.encode(_Stored(packed(events.items), events.kind.tobytes(), labels, times))


def decoded_events(data: bytes) -> Events:
    stored = msgspec.msgpack.decode(data, type=_Stored)
    ids, groups, customers = (None if one is None else Texts.of(one) for one in stored.labels)
    times = None if stored.time is None else np.array(stored.time, np.int64)
    kinds = np.frombuffer(stored.kind, np.uint8)
    return Events(np.arange(len(kinds)), unpacked(stored.items), kinds, ids, groups, customers, times)


def _labels(events: Events) -> Texts | None:
    return events.id or events.group


def _with_ends(ends: list[str], labels: Texts) -> list[str]:
    """The first and the last id so far."""
    return [*(ends[:1] or labels.take(slice(1)).to_list()), *labels.take(slice(-1, None)).to_list()]


def _no_room(error: OSError) -> PairstreamError:
    return PairstreamError(
        f"can't keep the orders in {tempfile.gettempdir()}: {error.strerror}. Name another folder in TMPDIR"
    )

"""What is remembered of an order, under which key, and how a batch reads and writes it.

A basket is stored as its names, each followed by a byte that UTF-8 never uses.
"""

from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import msgspec
import numpy as np

from pairstream.common.arrays import Bytes, Longs, Words, lean_kernel
from pairstream.common.baskets import Baskets, Texts
from pairstream.orders.table import fingerprint
from pairstream.reading.outcomes import NO_TIME

# An order's key is the fingerprint of its id. Every other kind of key starts with one of these.
LINE, CUSTOMER, PAGE = b"L", b"C", b"P"
ANY_TOPIC = -1
# A time in 1970 is no date: a history without times numbers its orders that way.
FIRST_REAL_TIME = 365 * 86_400_000

_NAME_END = b"\xff"
_BASKET_END = b"\xfe"

_Record = TypeVar("_Record")


class Transaction(NamedTuple):
    time: int
    items: bytes


class Order(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """The latest version of an order or a line. Fields are stored by position, so add new ones at the end."""

    items: bytes = b""
    """Of an order that comes in lines, those of the lines that have no id."""
    since: int = NO_TIME
    """When the items count: the time of the earliest version, or of the latest line without an id."""
    latest: int = NO_TIME
    topic: int = ANY_TOPIC
    is_cancelled: bool = False
    group: bytes = b""
    """Of a line, its order's key."""
    lines: dict[bytes, Transaction] | None = None
    counted: list[Transaction] | None = None
    """What the miner has been given, unless that is just `items`."""
    is_from_log: bool = False
    """Rows from a database's log belong to their order for good, so no gap cuts it."""


class Store(Protocol):
    """Bytes by key. None is a value that isn't there."""

    def get(self, keys: list[bytes]) -> list[bytes | None]: ...

    def put(self, keys: list[bytes], values: list[bytes | None], replaced: list[bytes | None]) -> None: ...


class MemoryStore(dict[bytes, bytes]):
    """For a sample, which is not worth a database."""

    def get(self, keys: list[bytes]) -> list[bytes | None]:  # type: ignore[override]
        return list(map(super().get, keys))

    def put(self, keys: list[bytes], values: list[bytes | None], replaced: list[bytes | None]) -> None:
        for key, value in zip(keys, values, strict=True):
            if value is None:
                self.pop(key, None)
            else:
                self[key] = value


class Records(dict[bytes, _Record | None], Generic[_Record]):
    """Those that one batch works on. `save` stores the ones that differ from what was read."""

    def __init__(self, store: Store, kind: type[_Record], keys: Iterable[bytes] = ()) -> None:
        """The `keys` are fetched in one call, and any other when it is asked for."""
        self._store = store
        self._decode = msgspec.msgpack.Decoder(kind).decode
        wanted = list(keys)
        self._stored = dict(zip(wanted, store.get(wanted), strict=True))
        super().__init__(self._stored)  # type: ignore[arg-type]
        if any(self._stored.values()):
            self.update({key: self._decode(data) for key, data in self._stored.items() if data})

    def __missing__(self, key: bytes) -> _Record | None:
        (data,) = self._store.get([key])
        self._stored[key] = data
        self[key] = record = None if data is None else self._decode(data)
        return record

    def save(self) -> list[bytes]:
        """Return the keys that are new to the store."""
        encode = msgspec.msgpack.Encoder().encode
        keys = list(self)
        values = [None if record is None else encode(record) for record in self.values()]
        replaced = list(self._stored.values())
        self._store.put(keys, values, replaced)
        return [key for key, new, old in zip(keys, values, replaced, strict=True) if new and not old]


def keys_of(labels: Texts, seeds: Words) -> list[bytes]:
    """Fingerprints take the same room for an id of any length, and don't show it."""
    prints = np.empty((len(labels.start), 2), np.int64)
    _fill_fingerprints(labels, seeds, prints)
    return as_keys(prints)


def key_within(key: bytes, topic: int) -> bytes:
    """The first topic to use an id gets its plain key, so the scope can be set once a clash shows."""
    return key + b"%d" % topic


def as_keys(prints: Longs) -> list[bytes]:
    keys: list[bytes] = np.ascontiguousarray(prints, "<i8").view("V16").ravel().tolist()
    return keys


def packed(baskets: Baskets) -> list[bytes]:
    r"""Each basket as it is stored.

    >>> packed(Baskets.from_lists([["tea", "jam"], []]))
    [b'tea\xffjam\xff', b'']
    """
    text = np.empty(_pack(baskets, np.empty(0, np.uint8)), np.uint8)
    _pack(baskets, text)
    return text.tobytes().split(_BASKET_END)[:-1]


def unpacked(baskets: Sequence[bytes]) -> Baskets:
    text = np.frombuffer(bytearray().join(baskets), np.uint8)
    stops = np.flatnonzero(text == ord(_NAME_END))
    ends = np.cumsum(np.fromiter(map(len, baskets), np.int64, len(baskets)))
    bounds = np.append(0, np.searchsorted(stops, ends))
    return Baskets(text, np.append(0, stops + 1)[:-1], stops, bounds[:-1], bounds[1:])


def names_in(basket: bytes) -> list[bytes]:
    return basket.split(_NAME_END)[:-1]


def size_of(basket: bytes) -> int:
    return basket.count(_NAME_END)


def basket_of(names: Iterable[bytes]) -> bytes:
    """Each name once."""
    return _NAME_END.join([*dict.fromkeys(names), b""])


@lean_kernel
def _fill_fingerprints(labels: Texts, seeds: Words, prints: Longs) -> None:
    for row in range(len(prints)):
        prints[row, 0], prints[row, 1] = fingerprint(labels.text, labels.start[row], labels.stop[row], seeds)


@lean_kernel
def _pack(baskets: Baskets, text: Bytes) -> int:
    """Return the size. An empty `text` is only measured for."""
    size = 0
    for basket in range(len(baskets.basket_start)):
        for item in range(baskets.basket_start[basket], baskets.basket_stop[basket]):
            start = baskets.item_start[item]
            length = baskets.item_stop[item] - start
            if len(text):
                for at in range(length):
                    text[np.uint64(size + at)] = baskets.text[np.uint64(start + at)]
                text[size + length] = 0xFF
            size += length + 1
        if len(text):
            text[size] = 0xFE
        size += 1
    return size

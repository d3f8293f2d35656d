"""What a reader is told about a batch of messages, and what it makes of them."""

from typing import NamedTuple

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets
from pairstream.errors import PairstreamError

NO_MESSAGE = -1
NO_TIME = -1

MALFORMED = (
    "tombstone",
    "empty_value",
    "invalid_utf8",
    "invalid_json",
    "too_deep",
    "invalid_line",
    "items_not_found",
    "items_not_a_list",
    "invalid_item",
    "item_too_long",
    "transaction_too_large",
    "invalid_group_key",
    "no_schema_registry",
    "unknown_schema",
    "unreadable_schema",
    "invalid_avro",
    "invalid_protobuf",
)
LEFT_OUT = ("no_items", "filtered", "debezium_update", "debezium_delete", "debezium_other")
REASONS = MALFORMED + LEFT_OUT


class RegistryUnavailableError(PairstreamError):
    """A schema can't be had for now. Nothing is wrong with the messages: wait, and read them again."""


class Origins(NamedTuple):
    """Each message's partition, and its record time in milliseconds or NO_TIME."""

    partitions: Longs
    timestamps: Longs


class Skip(NamedTuple):
    """A message that isn't counted, by its index in the batch; NO_MESSAGE stands for a whole group.

    `bad` tells malformed from left out on purpose. `detail` is short, and safe to print.
    """

    position: int
    reason: str
    detail: str
    bad: bool

    @staticmethod
    def of(position: int, reason: str, detail: str) -> "Skip":
        return Skip(position, reason, detail, reason not in LEFT_OUT)


class Decoded(NamedTuple):
    """Transactions in order of arrival or, when grouped, of closing; with a record time each, if known."""

    baskets: Baskets
    timestamps: Longs | None
    skips: list[Skip]

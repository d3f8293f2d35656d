"""A sample of messages, and what the consumer's own reader makes of it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pairstream.orders.reader import MessageReader
from pairstream.reading.messages.formats import with_schema_id
from pairstream.reading.messages.records import Record
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import Decoded, Origins, Skip

_FOREVER_MS = 1 << 60


class Sampled(Record, Protocol):
    """A message as the Kafka client gives it."""

    def value(self) -> bytes | None: ...

    def partition(self) -> int | None: ...

    def offset(self) -> int | None: ...

    def timestamp(self) -> tuple[int, int]: ...


class Trial(NamedTuple):
    """`transactions` are those that stand at the end, after every edit and cancellation."""

    settings: MessageSettings
    transactions: Counter[frozenset[str]]
    replaced: int
    cancelled: int
    skips: list[Skip]
    warning: str | None


def value_of(message: Sampled, settings: MessageSettings) -> bytes | None:
    if settings.schema_registry_url is None:
        return message.value()
    return with_schema_id(message.value(), message.headers())


def try_settings(messages: Sequence[Sampled], settings: MessageSettings) -> Trial:
    numbers: dict[tuple[str | None, int | None], int] = {}
    partitions = [numbers.setdefault((one.topic(), one.partition()), len(numbers)) for one in messages]
    times = [one.timestamp()[1] for one in messages]
    origins = Origins(np.array(partitions, np.int64), np.array(times, np.int64))
    reader = MessageReader(settings)
    reader.watch_partitions(set(partitions))
    batches = [reader.read([value_of(one, settings) for one in messages], origins, messages)]
    if reader.is_grouping:
        # The first call starts each partition's silence, and the second ends every group.
        batches += [reader.close_inactive(now, set(partitions)) for now in (0, _FOREVER_MS)]
    changes = [batch.changes for batch in batches if batch.changes is not None]
    return Trial(
        settings,
        _standing(batches),
        sum(change.replaced for change in changes),
        sum(change.cancelled for change in changes),
        [skip for batch in batches for skip in batch.skips],
        reader.warning,
    )


def _standing(batches: list[Decoded]) -> Counter[frozenset[str]]:
    counts: Counter[frozenset[str]] = Counter()
    for batch in batches:
        for at, items in enumerate(batch.baskets.to_lists()):
            is_removed = batch.changes is not None and batch.changes.removed[at]
            counts[frozenset(items)] += -1 if is_removed else 1
    return +counts

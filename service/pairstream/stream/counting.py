"""From a batch of Kafka messages to counts: decode them, note what is skipped, and feed the miner."""

import logging
from collections import Counter
from datetime import datetime
from functools import partial

import msgspec
from confluent_kafka import Message

from pairstream.common.arrays import Tree
from pairstream.common.clock import Clock
from pairstream.errors import PairstreamError
from pairstream.mining.core import CoreMiner
from pairstream.orders.reader import MessageReader
from pairstream.reading.messages.formats import with_schema_id
from pairstream.reading.messages.records import with_headers
from pairstream.reading.outcomes import NO_MESSAGE, Changes, Decoded, Origins, RegistryUnavailableError, Skip
from pairstream.reading.settings import MessageSettings
from pairstream.reading.shapes import message_shape
from pairstream.state.order_store import OrderStore
from pairstream.state.status import BAD_MESSAGES_KEPT, BadMessage, StepStatus, Totals
from pairstream.stream.bad_runs import BadRuns
from pairstream.stream.kafka.batches import values_of
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.partitions import Offset, OffsetAndEpoch, Partition
from pairstream.stream.loop import UNKNOWN_PARTITIONS, Partitions, Step
from pairstream.stream.record_times import exact_times, trend_times
from pairstream.stream.strays import Strays

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 10


class MessageCounter(Step):
    def __init__(
        self,
        miner: CoreMiner,
        settings: MessageSettings,
        bad_start_limit: int,
        dead_letters: DeadLetters | None,
        clock: Clock,
        totals: Totals | None = None,
        store: OrderStore | None = None,
    ) -> None:
        """Without a `store`, as in a worker, no order is remembered and nothing is taken back."""
        super().__init__(miner, clock, totals)
        if settings.id_path is not None or settings.customer_path is not None:
            miner.settings.require_removable()
        skew = miner.settings.max_clock_skew if miner.settings.uses_time else None
        can_take_back = store is not None and miner.settings.engine == "bounded"
        self.reader = MessageReader(settings, skew, clock.time, store, can_take_back)
        self._store = store
        self.bad_runs = BadRuns(bad_start_limit, clock)
        self._strays = Strays(clock)
        self._is_trusted = False
        self._dead_letters = dead_letters
        self._has_registry = settings.schema_registry_url is not None
        self._changes: Counter[str] = Counter()
        self._next_log: dict[str, float] = {}
        self._first_offsets: dict[Partition, int] = {}
        """Until something counts, so that corrected settings can read the same messages again."""

    def process(self, messages: list[Message], partitions: Partitions = UNKNOWN_PARTITIONS) -> None:
        if self.reader.is_grouping and partitions.numbers is not None:
            self.reader.watch_partitions(partitions.numbers)
        if self._store is not None:
            self._store.make_room()
        if not messages:
            return
        decoded = self._decode(messages, partitions)
        self._check_run(messages, decoded)
        if not self.totals.transactions:
            self._note_first_offsets(messages)
        self.totals.messages += len(messages)
        self._count(decoded, messages)

    def poll(self, caught_up: set[int]) -> set[int] | None:
        if self.reader.is_grouping:
            self._count(self.reader.close_inactive(int(self._clock.monotonic() * 1000), caught_up), [])
        self.warning = self.reader.warning
        return self.reader.partitions_ahead()

    def state(self) -> Tree:
        firsts = {} if self.totals.transactions else self._first_offsets
        return {
            "reader": self.reader.state(),
            "bad_runs": self.bad_runs.state(),
            "store": None if self._store is None else self._store.state(),
            "changes": dict(self._changes),
            "first_offsets": [[*partition, offset] for partition, offset in firsts.items()],
        }

    def restore(self, state: Tree) -> None:
        self.reader.restore(state["reader"])
        self.bad_runs.restore(state.get("bad_runs", []))
        self._changes = Counter(msgspec.convert(state["changes"], dict[str, int]))
        self._first_offsets = first_offsets(state)
        if self._store is not None:
            self._store.restore(state["store"])
            self._store.load(state.get("orders_to_store", ()))

    def status(self) -> StepStatus:
        return StepStatus(
            open_groups=self.reader.open_groups,
            groups_closed_early=self.reader.groups_closed_early,
            ids_held=self.reader.ids_held,
            ids_since=self.reader.ids_since,
            replaced=self._changes["replaced"],
            cancelled=self._changes["cancelled"],
            forgotten_id_changes=self._changes["forgotten_id_changes"],
        )

    def start_afresh(self, miner: CoreMiner) -> None:
        """For a worker, which forgets its counts once they are published, but not the schemas it has met."""
        self.miner = miner
        self.totals = Totals()

    def trust_settings(self) -> None:
        """Another worker has counted with the same ones."""
        self._is_trusted = True

    def give_back_bad_runs(self) -> dict[Partition, OffsetAndEpoch]:
        """For new flags to read. Take them out of the totals, and return where each began."""
        runs = self.bad_runs.open
        self.bad_runs.clear()
        for run in runs:
            self.totals.messages -= run.messages
            self.totals.skipped = dict(Counter(self.totals.skipped) - Counter(run.skipped))
        return {Partition(run.topic, run.partition): OffsetAndEpoch(run.start) for run in runs}

    def _note_first_offsets(self, messages: list[Message]) -> None:
        for message in {(one.topic(), one.partition()): one for one in reversed(messages)}.values():
            partition = Partition.of(message)
            if (offset := message.offset()) is not None and offset >= 0:
                self._first_offsets[partition] = min(offset, self._first_offsets.get(partition, offset))

    def _decode(self, messages: list[Message], partitions: Partitions) -> Decoded:
        values = values_of(messages)
        if self._has_registry:
            values = values.copy()
            for position, headers in with_headers(messages):
                values[position] = with_schema_id(values[position], headers.items())
        origins = None
        if self.reader.needs_origins:
            numbers = partitions.numbers_of(messages)
            origins = Origins(numbers, exact_times(messages), partitions.topics_of(numbers))
        record_times = partial(trend_times, messages, self.miner.settings.trend_step_ms, self._clock.time())
        try:
            return self.reader.read(
                values, origins, messages, record_times, partial(self._strays.judge, messages)
            )
        except RegistryUnavailableError as error:
            raise RegistryUnavailableError(
                f"{_place(messages[error.position])} is waiting: {error}"
            ) from None

    def _check_run(self, messages: list[Message], decoded: Decoded) -> None:
        self._is_trusted |= self.totals.transactions > 0
        # Dead letters keep them, but are no reason to go on with flags that have never worked.
        if self._is_trusted and self._dead_letters is not None:
            self.bad_runs.clear()
        elif fault := self.bad_runs.follow(messages, decoded, is_first=not self._is_trusted):
            message = messages[fault.position]
            raise PairstreamError(
                f"{self.bad_runs.limit:,} messages in a row are bad, so a setting is probably wrong. "
                f"One is {_place(message)}, which looks like {message_shape(message.value())} "
                f"({fault.reason}: {fault.detail}). Correct the flags, and they are read again: for a new "
                "shape, add a second --items-path. Or skip them with --bad-start-limit 0"
            )

    def _count(self, decoded: Decoded, messages: list[Message]) -> None:
        changes = decoded.changes
        if changes is not None:
            self._note_changes(changes)
        if decoded.baskets.size and changes is not None:
            self.miner.change(decoded.baskets, decoded.timestamps, changes.removed)
        elif decoded.baskets.size:
            self.miner.add(decoded.baskets, decoded.timestamps)
        bad = [skip for skip in decoded.skips if skip.bad]
        self.totals.add(
            Totals(
                transactions=decoded.baskets.size if changes is None else changes.new_transactions,
                skipped=Counter(skip.reason for skip in decoded.skips),
                bad_messages=[
                    _located(skip, messages, self._clock.now()) for skip in bad[-BAD_MESSAGES_KEPT:]
                ],
            )
        )
        lettered = NO_MESSAGE
        for skip in bad:
            # With --each, one message may have several faults.
            if self._dead_letters is not None and skip.position not in (NO_MESSAGE, lettered):
                self._dead_letters.send(messages[skip.position], skip)
                lettered = skip.position
            if self._may_log(skip.reason):
                where = "a group" if skip.position == NO_MESSAGE else _place(messages[skip.position])
                total = self.totals.skipped[skip.reason]
                log.warning("Skipped %s, %s (%d so far): %s", where, skip.reason, total, skip.detail)

    def _note_changes(self, changes: Changes) -> None:
        self._changes["replaced"] += changes.replaced
        self._changes["cancelled"] += changes.cancelled
        self._changes["forgotten_id_changes"] += changes.unmatched
        if changes.unmatched and self._may_log("forgotten_id_changes"):
            log.warning(
                "%d updates or cancellations so far were for unknown ids, and took nothing back. Their "
                "orders may be among those that --max-ids forgot, or in a --history without ids",
                self._changes["forgotten_id_changes"],
            )

    def _may_log(self, kind: str) -> bool:
        now = self._clock.monotonic()
        if now < self._next_log.get(kind, 0):
            return False
        self._next_log[kind] = now + _LOG_EVERY_SECONDS
        return True


def first_offsets(state: Tree) -> dict[Partition, int]:
    """Where reading began in each partition, from the state of a counter that has counted nothing."""
    saved = msgspec.convert(state["first_offsets"], list[tuple[str, int, Offset]])
    return {Partition(topic, number): offset for topic, number, offset in saved}


def _place(message: Message) -> str:
    return f"{message.topic()} partition {message.partition()} offset {message.offset()}"


def _located(skip: Skip, messages: list[Message], now: datetime) -> BadMessage:
    if skip.position == NO_MESSAGE:
        return BadMessage(None, None, skip.reason, skip.detail, now)
    message = messages[skip.position]
    return BadMessage(message.partition(), message.offset(), skip.reason, skip.detail, now, message.topic())

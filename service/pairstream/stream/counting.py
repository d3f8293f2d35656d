"""From a batch of Kafka messages to counts: decode them, note what is skipped, and feed the miner."""

import logging
import time
from collections import Counter
from datetime import UTC, datetime
from operator import itemgetter

import msgspec
import numpy as np
from confluent_kafka import Message

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.mining.core import CoreMiner
from pairstream.orders.reader import MessageReader
from pairstream.reading.messages.formats import with_schema_id
from pairstream.reading.messages.records import with_headers
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import NO_MESSAGE, Changes, Decoded, Origins, RegistryUnavailableError, Skip
from pairstream.state.status import BAD_MESSAGES_KEPT, BadMessage, ProcessorStatus, Totals
from pairstream.stream.first_offsets import FirstOffsets
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.processor import Processor

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 10
_SAMPLE_BYTES = 200


class MessageCounter(Processor):
    def __init__(
        self,
        miner: CoreMiner,
        settings: MessageSettings,
        bad_start_limit: int,
        dead_letters: DeadLetters | None,
    ) -> None:
        super().__init__(miner)
        if settings.id_path is not None:
            miner.settings.require_removable()
        self.reader = MessageReader(
            settings, miner.settings.max_clock_skew if miner.settings.uses_time else None
        )
        self.bad_from_start: int | None = 0
        """How many messages there have been, while all of them were bad."""
        self._bad_start_limit = bad_start_limit
        self._dead_letters = dead_letters
        self._has_registry = settings.schema_registry_url is not None
        self._has_ids = settings.id_path is not None
        self._has_warned_of_lateness = False
        self._changes: Counter[str] = Counter()
        self._next_log: dict[str, float] = {}
        self._first_offsets = FirstOffsets()

    @property
    def warning(self) -> str | None:
        return self.reader.warning

    def process(self, messages: list[Message]) -> None:
        decoded = self._decode(messages)
        self._check_start(messages, decoded)
        if not self.totals.transactions:
            self._first_offsets.note(messages)
        self.totals.messages += len(messages)
        self._count(decoded, messages)

    def warm_up(self) -> None:
        self.reader.warm_up()

    def assign(self, partitions: set[int]) -> None:
        if self.reader.is_grouping:
            self.reader.watch_partitions(partitions)

    def note_unread(self, partitions: set[int] | None) -> None:
        self.reader.note_unread(partitions)

    def poll(self, caught_up: set[int]) -> None:
        if self.reader.is_grouping:
            self._count(self.reader.close_inactive(time.monotonic_ns() // 1_000_000, caught_up), [])

    def partitions_ahead(self) -> set[int] | None:
        return self.reader.partitions_ahead() if self.reader.is_grouping or self._has_ids else None

    def status(self) -> ProcessorStatus:
        return ProcessorStatus(
            open_groups=self.reader.open_groups,
            groups_closed_early=self.reader.groups_closed_early,
            ids_held=self.reader.ids_held,
            ids_since=self.reader.ids_since,
            replaced=self._changes["replaced"],
            cancelled=self._changes["cancelled"],
            forgotten_id_changes=self._changes["forgotten_id_changes"],
        )

    def state(self) -> Tree:
        return {
            "reader": self.reader.state(),
            "bad_from_start": self.bad_from_start,
            "changes": dict(self._changes),
            **({} if self.totals.transactions else {"first_offsets": self._first_offsets.state()}),
        }

    def restore(self, state: Tree) -> None:
        self.reader.restore(state["reader"])
        self.bad_from_start = None if state["bad_from_start"] is None else int(state["bad_from_start"])
        self._changes = Counter(msgspec.convert(state.get("changes", {}), dict[str, int]))
        self._first_offsets = FirstOffsets.restored(state.get("first_offsets", []))

    def _decode(self, messages: list[Message]) -> Decoded:
        values = list(map(Message.value, messages))
        if self._has_registry:
            for position, headers in with_headers(messages):
                values[position] = with_schema_id(values[position], headers.items())
        origins = None
        if self.reader.needs_origins:
            times = np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages))
            origins = Origins(self.partition_numbers(messages), times)
        try:
            return self.reader.read(values, origins, messages)
        except RegistryUnavailableError as error:
            raise RegistryUnavailableError(
                f"{_place(messages[error.position])} is waiting: {error}"
            ) from None

    def _check_start(self, messages: list[Message], decoded: Decoded) -> None:
        if self.bad_from_start is None:
            return
        bad = {
            skip.position: skip
            for skip in decoded.skips
            if skip.bad and skip.position not in decoded.partly_read
        }
        leading = next((at for at in range(len(messages)) if at not in bad), len(messages))
        if leading and 0 < self._bad_start_limit <= self.bad_from_start + leading:
            reason = Counter(bad[at].reason for at in range(leading)).most_common(1)[0][0]
            typical = next(bad[at] for at in range(leading) if bad[at].reason == reason)
            value = messages[typical.position].value()
            raise PairstreamError(
                f"the first {self._bad_start_limit:,} messages are all bad, so a setting is probably wrong. "
                f"They look like {repr(value[:_SAMPLE_BYTES])[1:] if value else 'empty values'} "
                f"({reason}: {typical.detail}). Check --topic, --items-path and --schema-registry-url, "
                "or skip them with --bad-start-limit 0"
            )
        self.bad_from_start = self.bad_from_start + leading if leading == len(messages) else None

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
                bad_messages=[_located(skip, messages) for skip in bad[-BAD_MESSAGES_KEPT:]],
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
                "%d updates or cancellations so far were for ids that may have been forgotten, "
                "or be in the --history, and took nothing back. A higher --max-ids remembers more",
                self._changes["forgotten_id_changes"],
            )
        if changes.too_late and not self._has_warned_of_lateness:
            self._has_warned_of_lateness = True
            log.warning(
                "Messages are coming that are older than ids already forgotten. One whose edit or "
                "cancellation came first, and was forgotten, counts anyway. A higher --max-ids remembers more"
            )

    def _may_log(self, kind: str) -> bool:
        now = time.monotonic()
        if now < self._next_log.get(kind, 0):
            return False
        self._next_log[kind] = now + _LOG_EVERY_SECONDS
        return True


def _place(message: Message) -> str:
    return f"{message.topic()} partition {message.partition()} offset {message.offset()}"


def _located(skip: Skip, messages: list[Message]) -> BadMessage:
    now = datetime.now(UTC)
    if skip.position == NO_MESSAGE:
        return BadMessage(None, None, skip.reason, skip.detail, now)
    message = messages[skip.position]
    return BadMessage(message.partition(), message.offset(), skip.reason, skip.detail, now, message.topic())

"""From a batch of Kafka messages to counts: decode them, note what is skipped, and feed the miner."""

import logging
import time
from collections import Counter
from datetime import UTC, datetime
from operator import itemgetter
from typing import Annotated

import msgspec
import numpy as np
from confluent_kafka import Message

from pairstream.common.arrays import Longs, Tree
from pairstream.errors import PairstreamError
from pairstream.formats.messages import Decoded, MessageReader, MessageSettings, Origins, Skip
from pairstream.mining import recency
from pairstream.mining.core import CoreMiner
from pairstream.state.status import BAD_MESSAGES_KEPT, BadMessage, ProcessorStatus, Totals
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.processor import Processor

log = logging.getLogger(__name__)

_LOG_EVERY_SECONDS = 10
_SAMPLE_BYTES = 200
_Time = Annotated[int, msgspec.Meta(ge=-1, le=2**62)]


class MessageCounter(Processor):
    def __init__(
        self,
        miner: CoreMiner,
        settings: MessageSettings,
        bad_start_limit: int,
        dead_letters: DeadLetters | None,
    ) -> None:
        super().__init__(miner)
        self.reader = MessageReader(settings)
        self.bad_from_start: int | None = 0
        """How many messages there have been, while all of them were bad."""
        self._bad_start_limit = bad_start_limit
        self._dead_letters = dead_letters
        self._quiet_until: dict[str, float] = {}

    @property
    def warning(self) -> str | None:
        return self.reader.warning

    def process(self, messages: list[Message]) -> None:
        decoded = self._decode(messages)
        self._check_start(messages, decoded.skips)
        self.totals.messages += len(messages)
        self._count(decoded, messages)

    def warm_up(self) -> None:
        self.reader.warm_up()

    def assign(self, partitions: set[int]) -> None:
        if self.reader.needs_origins:
            self.reader.watch_partitions(partitions)

    def poll(self, caught_up: set[int]) -> None:
        if self.reader.needs_origins:
            self._count(self.reader.close_quiet(time.monotonic_ns() // 1_000_000, caught_up), [])

    def status(self) -> ProcessorStatus:
        return ProcessorStatus(
            open_groups=self.reader.open_groups, groups_closed_early=self.reader.groups_closed_early
        )

    def state(self) -> Tree:
        return {"reader": self.reader.state(), "bad_from_start": self.bad_from_start}

    def restore(self, state: Tree) -> None:
        # The reader would take any values here, and fail on them only with the next batch.
        msgspec.convert(state["reader"].get("clocks", {}), dict[str, tuple[_Time, _Time, bool]])
        self.reader.restore(state["reader"])
        msgspec.convert(self.reader.groups_closed_early, int)
        self.bad_from_start = None if state["bad_from_start"] is None else int(state["bad_from_start"])

    def _decode(self, messages: list[Message]) -> Decoded:
        values = list(map(Message.value, messages))
        settings = self.miner.settings
        if not (settings.uses_time or self.reader.needs_origins):
            return self.reader.read(values)
        partitions = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        times = np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages))
        untimely = (times < 0) | recency.too_far_ahead(settings, times, _clock_ms())
        if not (settings.uses_time and untimely.any()):
            return self.reader.read(values, Origins(partitions, times))
        kept = np.flatnonzero(~untimely)
        decoded = self.reader.read([values[at] for at in kept], Origins(partitions[kept], times[kept]))
        skips = [one._replace(position=_original(one.position, kept)) for one in decoded.skips]
        skips += [_untimely(at, int(times[at])) for at in np.flatnonzero(untimely).tolist()]
        return decoded._replace(skips=sorted(skips))

    def _check_start(self, messages: list[Message], skips: list[Skip]) -> None:
        if self.bad_from_start is None:
            return
        bad = {skip.position: skip for skip in skips if skip.bad}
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
        if decoded.baskets.size:
            self.miner.add(decoded.baskets, decoded.timestamps)
        bad = [skip for skip in decoded.skips if skip.bad]
        self.totals.add(
            Totals(
                transactions=decoded.baskets.size,
                skipped=Counter(skip.reason for skip in decoded.skips),
                bad_messages=[_located(skip, messages) for skip in bad[-BAD_MESSAGES_KEPT:]],
            )
        )
        now = time.monotonic()
        for skip in bad:
            if self._dead_letters is not None and skip.position >= 0:
                self._dead_letters.send(messages[skip.position], skip)
            if now >= self._quiet_until.get(skip.reason, 0):
                self._quiet_until[skip.reason] = now + _LOG_EVERY_SECONDS
                one = _located(skip, messages)
                where = "a group" if one.offset is None else f"partition {one.partition} offset {one.offset}"
                total = self.totals.skipped[skip.reason]
                log.warning("Skipped %s, %s (%d so far): %s", where, skip.reason, total, skip.detail)


def _clock_ms() -> int:
    return time.time_ns() // 1_000_000


def _original(position: int, kept: Longs) -> int:
    return int(kept[position]) if position >= 0 else position


def _untimely(position: int, timestamp: int) -> Skip:
    if timestamp < 0:
        return Skip.of(position, "no_timestamp", "the record has no timestamp")
    ahead = (timestamp - _clock_ms()) // 1000
    return Skip.of(position, "future_timestamp", f"the record is dated {ahead:,} s ahead of the clock")


def _located(skip: Skip, messages: list[Message]) -> BadMessage:
    if skip.position < 0:
        return BadMessage(None, None, skip.reason, skip.detail, datetime.now(UTC))
    message = messages[skip.position]
    return BadMessage(message.partition(), message.offset(), skip.reason, skip.detail, datetime.now(UTC))

"""What a worker publishes, and the settings that say whether it can be added to other counts."""

from typing import Any, NamedTuple

import msgspec

from pairstream.common.settings import flag, spell
from pairstream.mining.counts.portable import PortableCounts
from pairstream.mining.measures import bounding_name
from pairstream.mining.settings import MiningSettings
from pairstream.reading.messages.settings import MessageSettings
from pairstream.state.container import MALFORMED, DamagedError, decode, encode
from pairstream.state.status import Totals
from pairstream.stream.summaries.coverage import OffsetRanges


class WorkerSummary(NamedTuple):
    """`counting` has the settings that a merger must share, and `reading` those that workers should."""

    counting: dict[str, Any]
    reading: dict[str, Any]
    ranges: list[OffsetRanges]
    totals: Totals
    counts: PortableCounts

    def encoded(self) -> bytes:
        plain = {"ranges": msgspec.to_builtins(self.ranges), "tally": msgspec.to_builtins(self.totals)}
        settings = {"counting": self.counting, "reading": self.reading}
        return b"".join(encode(settings | plain | {"digest": self.counts.state()}, narrow=True))

    @staticmethod
    def decoded(whole: bytes) -> "WorkerSummary":
        """Raises DamagedError or NewerFormatError."""
        tree = decode(whole)
        try:
            ranges = tree["ranges"] if "ranges" in tree else [tree["stretch"]]  # Format 1 has one topic.
            return WorkerSummary(
                dict(tree["counting"]),
                dict(tree["reading"]),
                msgspec.convert(ranges, list[OffsetRanges]),
                msgspec.convert(tree["tally"], Totals),
                PortableCounts.restored(tree["digest"]),
            )
        except MALFORMED as error:
            raise DamagedError(f"malformed: {error}") from None


def counting_settings(settings: MiningSettings) -> dict[str, Any]:
    """Summaries can be added only if these agree."""
    return settings.meaning() | {"measure": bounding_name(settings.measure)}


def reading_settings(messages: MessageSettings, mining: MiningSettings) -> dict[str, Any]:
    """These decide which messages count. They may change, so they differ while workers are replaced."""
    return messages.meaning() | {
        "max_transaction_size": messages.max_transaction_size,
        "max_clock_skew": mining.max_clock_skew if mining.uses_time else None,
    }


def differences(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """Such as `--window 1h, not unset`; empty if they agree."""
    return "; ".join(
        f"{flag(name)} {spell(name, theirs.get(name))}, not {spell(name, value)}"
        for name, value in ours.items()
        if theirs.get(name) != value
    )

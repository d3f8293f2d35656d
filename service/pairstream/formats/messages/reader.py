"""Batches of message values to baskets: the scanner first, the parser for what it leaves, then grouping."""

import math

import numpy as np

from pairstream.common.arrays import Longs, Tree
from pairstream.common.baskets import Baskets
from pairstream.errors import BadTransactionError
from pairstream.formats.messages.advice import Advisor
from pairstream.formats.messages.grouping.groups import OpenGroups
from pairstream.formats.messages.grouping.watermark import Watermark
from pairstream.formats.messages.outcomes import Decoded, Origins, Skip
from pairstream.formats.messages.parser import FILTERED, MessageParser
from pairstream.formats.messages.scanner.batch import FILTERED_OUT, FOR_PARSER, TAKEN, scan
from pairstream.formats.messages.scanner.scan_plan import plan_scan
from pairstream.formats.messages.settings import MessageSettings


class MessageReader:
    """Reads one topic. Save its `state` with the offsets: with --group-by, it holds the open groups."""

    def __init__(self, settings: MessageSettings) -> None:
        self.needs_origins = settings.group_by is not None
        self._settings = settings
        self._parser = MessageParser(settings)
        self._plan = plan_scan(self._parser)
        self._advisor = Advisor(self._parser)
        self._groups = OpenGroups(settings)
        self._watermark = Watermark(self._groups.gap_ms)

    @property
    def open_groups(self) -> int:
        return self._groups.count

    @property
    def groups_closed_early(self) -> int:
        """How many groups were closed for lack of room, and so may have been cut in two."""
        return self._groups.closed_early

    @property
    def warning(self) -> str | None:
        """What suggests, at present, that a setting is wrong."""
        return self._advisor.warning

    def warm_up(self) -> None:
        scan([b"[0]"], self._plan)

    def watch_partitions(self, partitions: set[int]) -> None:
        """Name all of the topic's partitions, so that groups wait for those that haven't been read yet."""
        self._watermark.watch(partitions)

    def read(self, values: list[bytes | None], origins: Origins | None = None) -> Decoded:
        """Read a batch, whatever its bytes. After a RegistryUnavailableError, pass the same batch again."""
        if self.needs_origins and origins is None:
            raise ValueError("grouping needs each message's origin")
        baskets, positions, skips = self._decode(values)
        self._advisor.note_messages(values, skips)
        if origins is None or not self.needs_origins:
            self._advisor.note_transactions(baskets)
            return Decoded(baskets, None if origins is None else origins.timestamps[positions], skips)
        times, arrivals = self._watermark.advance(origins)
        self._groups.add(
            baskets.to_lists(), times[positions], arrivals[positions], origins.partitions[positions]
        )
        closed = self._close(self._watermark.position)
        return closed._replace(skips=skips + closed.skips)

    def close_quiet(self, now_ms: int, caught_up: set[int]) -> Decoded:
        """Close the groups that idleness has ended. Call it often, with the partitions known to have no lag.

        A partition's silence starts at the first call after its latest message. Only differences of
        `now_ms` matter, so a monotonic clock is best.
        """
        is_idle = self._watermark.note_silence(now_ms, caught_up)
        return self._close(math.inf if is_idle else self._watermark.position)

    def state(self) -> Tree:
        tree: Tree = {"has_met_deletes": True} if self._parser.events.has_met_deletes else {}
        if self.needs_origins:
            tree |= {"groups": self._groups.state(), "clocks": self._watermark.state()}
        return tree

    def restore(self, tree: Tree) -> None:
        self._parser.events.has_met_deletes = "has_met_deletes" in tree
        if "groups" in tree:
            self._groups = OpenGroups(self._settings)
            self._groups.restore(tree["groups"])
            self._watermark.restore(tree["clocks"])

    def _close(self, watermark: float) -> Decoded:
        closed = self._groups.close(watermark, self._watermark.clocks)
        self._advisor.note_transactions(closed.baskets)
        return closed

    def _decode(self, values: list[bytes | None]) -> tuple[Baskets, Longs, list[Skip]]:
        """Return the good messages as baskets, their positions in the batch, and the other messages."""
        baskets, verdicts = scan(values, self._plan)
        filtered = np.flatnonzero(verdicts == FILTERED_OUT).tolist()
        skips = [Skip.of(position, *FILTERED) for position in filtered]
        parsed: dict[int, list[str]] = {}
        for position in np.flatnonzero(verdicts == FOR_PARSER).tolist():
            try:
                parsed[position] = self._parser.names(values[position])
            except BadTransactionError as error:
                skips.append(Skip.of(position, error.reason, str(error)))
        rows = np.arange(len(values))
        if parsed:
            baskets = baskets.followed_by(Baskets.from_lists(list(parsed.values())))
            rows[list(parsed)] = np.arange(len(values), baskets.size)
            verdicts[list(parsed)] = TAKEN
        positions = np.flatnonzero(verdicts == TAKEN)
        return baskets.take(rows[positions]), positions, sorted(skips)

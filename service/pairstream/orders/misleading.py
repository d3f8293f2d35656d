"""Signs that one id stands for several orders, which would then replace or join each other."""

from collections import Counter

from pairstream.errors import PairstreamError
from pairstream.orders.records import FIRST_REAL_TIME, names_in
from pairstream.reading.settings import MessageSettings

_ENOUGH_CLASHES = 3
_ENOUGH_AGAINST_HISTORY = 20
_ENOUGH = 50
_IDS_WATCHED = 10_000
_RECENT_ORDERS = 100_000
_LONG_PAUSE_MS = 6 * 3_600_000
_OFTEN = 0.2


class MisleadingIds:
    def __init__(self, settings: MessageSettings) -> None:
        self._settings = settings
        self._clashes = 0
        self._edits = 0
        self._shared_orders: set[bytes] = set()
        self.against_history = 0
        """How many more of a history's orders were replaced by unrelated items than by related ones."""
        self._strangers: Counter[bytes] = Counter()
        self._most_strangers = 0
        self._orders = 0
        self._late_joins = 0

    @property
    def warning(self) -> str | None:
        if self._most_strangers >= _ENOUGH:
            return (
                f"one id has replaced its order with unrelated items {self._most_strangers:,} times: if it "
                "is a placeholder, leave it out with --where, or have the producer send each order's own id"
            )
        if self._late_joins >= max(_ENOUGH, _OFTEN * self._orders):
            return (
                f"{self._late_joins / self._orders:.0%} of recent lines joined an order from hours before: "
                f"if --group-by {self._settings.group_by} names visitors, or numbers that are used again, "
                "give --group-gap"
            )
        return None

    def note_shared_id(self, old: bytes, new: bytes) -> None:
        """Two topics have sent items under one id. Raises once that is plainly no edit."""
        if not old or not new:
            return
        if _are_related(old, new):
            self._edits += 1
            return
        self._clashes += 1
        if self._clashes >= max(_ENOUGH_CLASHES, self._edits + 1):
            raise PairstreamError(
                f"different topics use the same --id-path {self._settings.id_path} for unrelated orders, "
                "which would replace each other. If each topic numbers its own orders, start again with "
                "--id-scope topic. If one topic does change the other's orders, give --id-scope all. "
                f"Up to {self._clashes + self._edits - 1:,} may have been replaced already, which only "
                "counting again in a new --state-dir undoes"
            )

    def note_shared_order(self, key: bytes) -> None:
        """Two topics have sent lines of one order. Lines can't show whether they are related."""
        self._clashes += key not in self._shared_orders
        self._shared_orders.add(key)
        if self._clashes >= _ENOUGH_CLASHES:
            raise PairstreamError(
                f"different topics use the same --group-by {self._settings.group_by}, so their orders would "
                "be joined. If each topic numbers its own orders, start again with --id-scope topic. If an "
                f"order's lines do come on several topics, give --id-scope all. Up to {self._clashes - 1} "
                "may have been joined already, which only counting again in a new --state-dir undoes"
            )

    def note_id_of_history(self, old: bytes, new: bytes) -> None:
        """The topic has sent items under an id of the history. Raises once those are plainly other orders."""
        self.against_history += -1 if _are_related(old, new) else 1
        if self.against_history >= _ENOUGH_AGAINST_HISTORY:
            raise PairstreamError(
                "the topic uses the ids of --history for unrelated orders, which would replace them. Mine "
                "the history again with --id-scope file, which keeps no ids, and start with a new "
                "--state-dir. If the topic does change those orders, give --id-scope all"
            )

    def note_replacement(self, key: bytes, old: bytes, new: bytes) -> None:
        """An order's own edits mostly keep some of its items, and each one that does counts against."""
        if len(self._strangers) > _IDS_WATCHED:
            self._strangers = Counter(dict(self._strangers.most_common(_IDS_WATCHED // 10)))
        if self._settings.group_by is None:
            self._strangers[key] += -1 if _are_related(old, new) else 1
            self._most_strangers = max(self._most_strangers, self._strangers[key])

    def note_join(self, last_time: int, time: int) -> None:
        self._late_joins += last_time >= FIRST_REAL_TIME and time - last_time > _LONG_PAUSE_MS

    def note_orders(self, count: int) -> None:
        self._orders += count
        if self._orders > _RECENT_ORDERS:
            self._orders //= 2
            self._late_joins //= 2

    def state(self) -> list[int]:
        return [self._clashes, self._edits]

    def restore(self, state: list[int]) -> None:
        self._clashes, self._edits = map(int, state)


def _are_related(old: bytes, new: bytes) -> bool:
    """Whether half of the smaller basket is in the other."""
    before, after = set(names_in(old)), set(names_in(new))
    return 2 * len(before & after) >= min(len(before), len(after))

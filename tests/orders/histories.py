"""A reader fed with messages, beside a plain tally of what it has told the miner to count and take back."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from pairstream.orders.reader import MessageReader
from pairstream.orders.records import MemoryStore
from pairstream.reading.outcomes import Changes, Origins
from pairstream.reading.settings import MessageSettings
from pairstream.state import container
from tests.reading.messages.reading import FakeRecord, encoded
from tests.support.exact import Exact

START = 1_700_000_000_000
GAP = 1000


class Sent(NamedTuple):
    value: object
    time: int = START
    key: bytes | None = None
    partition: int = 0
    topic: int = 0


class Shop:
    def __init__(self, partitions=1, **settings):
        self.settings = {"id_path": "id", **settings}
        self._partitions = set(range(partitions))
        self.store = MemoryStore()
        self.reader = self._new_reader()
        self.reader.watch_partitions(self._partitions)
        self.steps = []
        self.counted = Counter()
        self.totals = Counter()

    @property
    def baskets(self):
        return sorted(list(items) for items, _ in self.counted.elements())

    def read(self, *messages):
        sent = [one if isinstance(one, Sent) else Sent(one) for one in messages]
        values, times, keys, partitions, topics = zip(*sent, strict=True)
        origins = Origins(np.array(partitions), np.array(times), np.array(topics))
        records = [FakeRecord(key, {}, f"topic-{topic}") for key, topic in zip(keys, topics, strict=True)]
        self._note(self.reader.read(encoded(values), origins, records))
        return self

    def read_in_pieces(self, rng, messages):
        """In random batches, with restarts and idle spells between them."""
        while messages:
            size = rng.choice([1, 1, 2, 7, 60])
            self.read(*messages[:size])
            messages = messages[size:]
            if rng.random() < 0.2:
                self.restart()
            if rng.random() < 0.2:
                self.go_idle()
        return self.go_idle()

    def go_idle(self):
        for now in (0, 10**12):
            self._note(self.reader.close_inactive(now, self._partitions))
        return self

    def restart(self, **changed):
        self.settings |= changed
        saved = b"".join(container.encode(self.reader.state(), narrow=True))
        self.reader = self._new_reader()
        self.reader.restore(container.decode(saved))
        self.reader.watch_partitions(self._partitions)
        return self

    def _new_reader(self):
        return MessageReader(MessageSettings.parse(**self.settings), store=self.store)

    def _note(self, decoded):
        changes = decoded.changes or Changes(np.zeros(decoded.baskets.size, np.bool_))
        columns = decoded.baskets.to_lists(), decoded.timestamps.tolist(), changes.removed.tolist()
        for items, time, is_removed in zip(*columns, strict=True):
            self.steps.append((items, time, is_removed))
            transaction = tuple(sorted(set(items))), time
            assert not is_removed or self.counted[transaction] > 0, f"{transaction} was never counted"
            self.counted[transaction] += -1 if is_removed else 1
        self.totals.update(skip.reason for skip in decoded.skips)
        self.totals.update({name: getattr(changes, name) for name in ("replaced", "cancelled", "unmatched")})
        self.counted = +self.counted
        self.totals = +self.totals


def change(operation, **row):
    """A delete has only the primary key."""
    before, after = ({"id": row["id"]}, None) if operation == "d" else (None, row)
    return {"op": operation, "before": before, "after": after, "source": {"table": "lines"}}


def random_orders(rng, count, ids=25, items=12):
    """New orders, retries, edits and cancellations. Times tie often, and some messages come late."""
    sent = []
    for number in range(count):
        value = {"id": rng.randrange(ids), "at": START + 1000 * (number // 3 - rng.choice([0, 0, 0, 2, 40]))}
        if sent and rng.random() < 0.25:
            value = rng.choice(sent[-20:])
        elif rng.random() < 0.2:
            value["status"] = "cancelled"
        else:
            value["items"] = [f"item {rng.randrange(items)}" for _ in range(rng.choice([0, 1, 2, 2, 3, 5]))]
        sent.append(value)
    return sent


def final_orders(messages):
    """The truth: each id's final items, at the time of its earliest version that had any."""
    by_id = defaultdict(list)
    for number, message in enumerate(messages):
        by_id[message["id"]].append((message["at"], "status" in message, number, message.get("items", ())))
    final = Counter()
    for versions in by_id.values():
        if items := max(versions)[-1]:
            final[tuple(sorted(set(items))), min(time for time, *_, some in versions if some)] += 1
    return final


def table_history(rng, count):
    """A database's log, with gaps of any length. Also return its final orders, each with its time."""
    rows = {}
    sent = []
    time = START
    for number in range(count):
        time += rng.choice([0, 1, 300, 5 * GAP])
        row = {"id": number, "order": rng.randrange(12), "sku": rng.choice("abcdefg")}
        operation = rng.choice("ccuuud") if rows else "c"
        if operation != "c":
            old, since = rows.pop(rng.choice(list(rows)))
            kept = rng.choice([["id"], ["id", "order"], ["id", "order"], ["id", "order", "sku"]])
            row |= {name: old[name] for name in kept}
        if operation != "d":
            rows[row["id"]] = row, since if operation == "u" else time
        sent += [Sent(change(operation, **row), time, partition=row["id"] % 2)] * rng.choice([1, 1, 2])
    orders = defaultdict(list)
    for row, since in rows.values():
        orders[row["order"]].append((row["sku"], since))
    final = [(tuple(sorted(dict(lines))), max(since for _, since in lines)) for lines in orders.values()]
    return sent, Counter(final)


def exact_count(orders, now=None, half_life=None, window=None, window_panes=None):
    """Count final orders, each items and a time. Durations are whole seconds, such as "100s"."""

    def weight(time):
        if half_life:
            return 0.5 ** ((now - time) / (1000 * int(half_life[:-1])))
        if window:
            pane = 1000 * int(window[:-1]) // window_panes
            return int(now // pane - time // pane < window_panes)
        return 1

    transactions, times = zip(*orders.elements(), strict=True)
    return Exact(transactions, list(map(weight, times)))

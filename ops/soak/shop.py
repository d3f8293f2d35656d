"""A shop's table of order lines, whose changes go to a topic as Debezium would send them."""

import json
import random
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError, Producer

from tests.support.exact import Exact

# Few enough for every pair to fit the budget.
ITEMS = 130
SETTINGS = {
    "items_path": "sku",
    "id_path": "id",
    "time_path": "ts_ms",
    "cancel_where": "status=cancelled",
    "group_by": "order",
    "max_pairs": 10_000,
}
_TICK_SECONDS = 0.05
_STEPS_PER_TICK = 6


class Shop:
    def __init__(self, brokers: str, topic: str, seed: int) -> None:
        self.messages = 0
        self._topic = topic
        self._draw = random.Random(seed)
        self._rows: list[dict[str, Any]] = []
        self._recent: deque[tuple[str, str]] = deque(maxlen=200)
        self._last_ms = 0
        self._errors: list[KafkaError] = []
        self._producer = Producer(
            {"bootstrap.servers": brokers, "enable.idempotence": True, "delivery.report.only.error": True},
            on_delivery=lambda error, _: self._errors.append(error),
            log_level=0,
        )

    @contextmanager
    def trading(self) -> Iterator[None]:
        """Afterwards, the brokers have every change."""
        closing = threading.Event()

        def trade() -> None:
            while not closing.wait(_TICK_SECONDS):
                self.step(_STEPS_PER_TICK)

        with ThreadPoolExecutor(1) as background:
            trading = background.submit(trade)
            try:
                yield
            finally:
                closing.set()
        trading.result()
        self.flush()

    def step(self, count: int) -> None:
        actions = (self._order, self._edit, self._cancel, self._delete, self._repeat)
        for _ in range(count):
            action = self._draw.choices(actions, (10, 3, 1, 2, 2))[0] if self._rows else self._order
            action()
        self._producer.poll(0)

    def flush(self) -> None:
        unsent = self._producer.flush(300)
        assert not unsent and not self._errors, f"{unsent} changes are unsent: {self._errors[:3]}"

    def exact(self) -> Exact:
        """A plain count of the table as it stands."""
        orders = defaultdict(list)
        for row in self._rows:
            if row["status"] == "open":
                orders[row["order"]].append(row["sku"])
        return Exact(orders.values())

    def _order(self) -> None:
        order = len(self._rows)
        for _ in range(self._draw.randint(1, 6)):
            self._rows.append({"id": len(self._rows), "order": order, "sku": self._sku(), "status": "open"})
            self._send("c", self._rows[-1])

    def _edit(self) -> None:
        """It reinstates a cancelled line too."""
        if (row := self._changing_row())["status"] != "deleted":
            row |= {"sku": self._sku(), "status": "open"}
            self._send("u", row)

    def _cancel(self) -> None:
        first = self._changing_row()["order"]
        for row in self._rows[first : first + 6]:
            if row["order"] == first and row["status"] == "open":
                row["status"] = "cancelled"
                self._send("u", row)

    def _delete(self) -> None:
        if (row := self._changing_row())["status"] != "deleted":
            row["status"] = "deleted"
            self._send("d", row)

    def _repeat(self) -> None:
        self._produce(*self._draw.choice(self._recent))

    def _sku(self) -> str:
        return f"sku-{int(ITEMS * self._draw.random() ** 2)}"

    def _changing_row(self) -> dict[str, Any]:
        # Most changes come soon, but they reach back to the first order.
        return self._rows[-1 - int(len(self._rows) * self._draw.random() ** 4)]

    def _send(self, operation: str, row: dict[str, Any]) -> None:
        self._last_ms = max(self._last_ms + 1, time.time_ns() // 10**6)
        before, after = ({"id": row["id"]}, None) if operation == "d" else (None, row)
        change = {"before": before, "after": after, "source": {}, "op": operation, "ts_ms": self._last_ms}
        self._recent.append((str(row["id"]), json.dumps(change)))
        self._produce(*self._recent[-1])

    def _produce(self, key: str, value: str) -> None:
        self._producer.produce(self._topic, value, key)
        self.messages += 1

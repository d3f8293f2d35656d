"""The remembered orders, the counts and the offsets must agree, whatever befalls the state folder."""

import itertools
import random
import shutil
import time
from collections import Counter, defaultdict
from contextlib import suppress

import pytest

from ops.soak.faults import shrink_store
from pairstream.state.order_store import DATABASE
from tests.orders.histories import START
from tests.stream.consumer.test_disks import full, mounted
from tests.support.exact import Exact
from tests.support.waiting import wait_until

CHANGING = {"id_path": "id", "cancel_where": "status=cancelled", "time_path": "at"}
KINDS = {
    "orders": CHANGING,
    "customers": CHANGING | {"customer_path": "customer", "max_repeats": 2},
    "lines with ids": CHANGING | {"group_by": "order", "customer_path": "customer", "max_repeats": 2},
    "lines": {"group_by": "order", "time_path": "at"},
}


class Shop:
    """New orders and changes to any earlier one, which overtake each other in different partitions."""

    def __init__(self, pipeline, kind="orders"):
        self.pipeline, self.settings = pipeline, KINDS[kind]
        self.folder = pipeline.service.state_dir
        self._rng = random.Random(1)
        self._clock = itertools.count(START, 1000)
        self._rows, self._placed_at, self._sent = [], [], []

    def consume(self, **settings):
        return self.pipeline.consume(sabotage=shrink_store, **self.settings | settings)

    def trade(self, count=150):
        messages = [self._next_message() for _ in range(count)]
        self._sent += messages
        self.pipeline.send_raw(messages)

    def trade_and_stop(self):
        self.trade()
        self.pipeline.run_to_checkpoint(sabotage=shrink_store, **self.settings)

    def assert_exact(self):
        self.pipeline.api.wait_read(len(self._sent))
        status = self.pipeline.api.wait_status(lambda status: not status["open_groups"], "closed groups")
        assert status["messages"] == len(self._sent)
        self.pipeline.api.assert_serves(self._exact())
        return status

    def _next_message(self):
        rng, at = self._rng, next(self._clock)
        action = rng.choice(["new", "edit", "edit", "cancel", "repeat"]) if self._sent else "new"
        items = [f"item {rng.randrange(25)}" for _ in range(rng.randint(1, 4))]
        if action == "repeat":
            return rng.choice(self._sent)
        if action == "new" or "id_path" not in self.settings:
            order = rng.randrange(len(self._rows) // 2 + 5)
            row = {"id": len(self._rows), "order": order, "customer": f"c{order % 9}", "items": items}
            self._rows.append(row)
            self._placed_at.append(at)
        else:
            row = rng.choice(self._rows)
            row["items"] = items if action == "edit" else []
        message = row | {"at": at} | ({} if row["items"] else {"status": "cancelled"})
        if "id_path" not in self.settings:
            del message["id"]
        return message

    def _exact(self):
        orders = defaultdict(list)
        for row in self._rows:
            if row["items"]:
                orders[row[self.settings.get("group_by", "id")]].append(row)
        bought, baskets = Counter(), []
        for rows in sorted(orders.values(), key=lambda rows: self._placed_at[rows[-1]["id"]]):
            purchases = {(row["customer"], item) for row in rows for item in row["items"]}
            bought.update(purchases)
            limit = self.settings.get("max_repeats", len(orders))
            baskets.append([item for customer, item in purchases if bought[customer, item] <= limit])
        return Exact(baskets)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def orders_files(folder):
    return sorted(folder.glob("orders-*.bin"))


@pytest.mark.parametrize("kind", KINDS)
def test_kills_change_no_count(pipeline, kind):
    shop, rng = Shop(pipeline, kind), random.Random(2)
    # Those that save seldom die with the store far ahead of their checkpoint.
    for interval in ("100ms", "1h", "100ms", "1h"):
        consumer = shop.consume(checkpoint_interval=interval)
        shop.trade()
        pipeline.api.wait_read(pipeline.messages)
        shop.trade()
        time.sleep(rng.uniform(0, 0.1))
        consumer.kill()
        assert "Fell back" not in consumer.log
    shop.trade()
    shop.consume()
    assert not shop.assert_exact()["problems"]


@pytest.mark.parametrize("dies", [False, True], ids=["waiting", "restarting"])
def test_a_full_disk_holds_reading_up_until_it_is_freed(pipeline, dies):
    shop = Shop(pipeline)
    shop.folder.mkdir()
    with mounted(shop.folder, "-t", "tmpfs", "-o", "size=200m", "tmpfs"):
        consumer = shop.consume()
        shop.trade()
        pipeline.wait_saved()
        with full(shop.folder):
            if dies:
                consumer.kill()
                consumer = shop.consume()
            shop.trade(3000)
            assert "No space left" in pipeline.problem("orders")
            shop.trade()
        assert not shop.assert_exact()["bad_messages"]
        pipeline.wait_saved()
        consumer.kill()
        shop.trade()
        shop.consume()
        assert not shop.assert_exact()["problems"]


@pytest.mark.parametrize("kind", ["customers", "lines with ids"])
def test_orders_fall_back_with_the_counts(pipeline, kind):
    shop = Shop(pipeline, kind)
    shop.trade_and_stop()
    shop.trade_and_stop()
    flip(pipeline.checkpoints()[-1])
    shop.trade()
    consumer = shop.consume()
    assert "Fell back" in shop.assert_exact()["problems"]["recovery"]
    assert "anew" not in consumer.log


def test_a_copy_taken_while_the_consumer_writes_restores_everything(pipeline, tmp_path):
    shop = Shop(pipeline, "customers")
    consumer = shop.consume()
    for _ in range(3):
        shop.trade()
        pipeline.wait_saved()

    def copy():
        """As `cp *.bin` does, but slowly. Like it, this fails if a file is deleted before its turn."""
        backup = tmp_path / f"backup-{pipeline.messages}"
        backup.mkdir()
        shop.trade(50)
        with suppress(FileNotFoundError):
            for path in sorted(shop.folder.glob("*.bin")):
                if path.name.startswith("orders"):
                    shop.trade(10)
                shutil.copy(path, backup)
            return backup

    backup = wait_until(copy, "a copy")
    shop.trade()
    pipeline.wait_saved()
    consumer.kill()
    shutil.rmtree(shop.folder)
    backup.rename(shop.folder)
    shop.trade()
    consumer = shop.consume()
    pipeline.api = pipeline.service.serve()
    assert not shop.assert_exact()["problems"]
    assert "Resuming" in consumer.log


def test_a_missing_or_damaged_part_stops_the_consumer_until_it_is_put_back(pipeline):
    shop = Shop(pipeline)
    shop.trade_and_stop()
    shop.trade(1)
    pipeline.run_to_checkpoint(**shop.settings)
    first = orders_files(shop.folder)[0]
    saved = {path: path.read_bytes() for path in shop.folder.glob("*.bin")}

    def refusal():
        left = {path: path.read_bytes() for path in shop.folder.glob("*.bin")}
        message = pipeline.refusal(**shop.settings)
        assert {path: path.read_bytes() for path in shop.folder.glob("*.bin")} == left
        for path, content in saved.items():
            path.write_bytes(content)
        return message

    first.unlink()
    assert f"{first.name} is missing" in refusal()
    flip(first)
    assert f"{first.name} is damaged" in refusal()
    for path in pipeline.checkpoints():
        path.unlink()
    assert "its checkpoints are missing" in refusal()
    for path in saved:
        path.unlink()
    assert "its checkpoints are missing" in refusal()

    shutil.rmtree(shop.folder / DATABASE)
    shop.trade()
    shop.consume()
    assert not shop.assert_exact()["problems"]


def test_two_topics_that_number_from_1_stop_and_go_on_with_a_scope(pipeline, kafka):
    web, tills = pipeline.topic, kafka.create_topic()
    settings = {"topic": [web, tills], "id_path": "id", "cancel_where": "status=cancelled"}
    orders = {
        topic: {n: [f"{topic} {n % 3}", f"{topic} {n}"] for n in range(1, 20)} for topic in (web, tills)
    }

    def send(topic):
        pipeline.send_raw([{"id": n, "items": items} for n, items in orders[topic].items()], topic=topic)

    send(web)
    pipeline.run_to_checkpoint(**settings)
    send(tills)
    assert "--id-scope topic" in pipeline.refusal(**settings)

    consumer = pipeline.consume(id_scope="topic", **settings)
    pipeline.wait_saved()
    consumer.kill()
    send(web)
    send(tills)
    pipeline.consume(id_scope="topic", **settings)
    pipeline.api.wait_read(pipeline.messages)
    for topic, number in ((web, 4), (tills, 7)):
        pipeline.send_raw([{"id": number, "status": "cancelled"}], topic=topic)
        del orders[topic][number]
    pipeline.expected = [*orders[web].values(), *orders[tills].values()]
    assert not pipeline.assert_exact()["problems"]

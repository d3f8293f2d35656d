"""From PostgreSQL through real Debezium, with no flag for ids. The truth is what the tables hold."""

import json
import uuid
from contextlib import ExitStack, suppress

from tests.stream.consumer.forking import ForkingService
from tests.support.debezium import debezium, postgres
from tests.support.exact import Exact
from tests.support.waiting import wait_until

# PostgreSQL keeps a large value outside its row, and leaves it out of the log if an update doesn't touch it.
TABLES = """
CREATE TABLE orders (id numeric(12) PRIMARY KEY, items text[] NOT NULL, total numeric(8, 2), note text);
ALTER TABLE orders ALTER items SET STORAGE EXTERNAL;
CREATE TABLE lines (
    order_id numeric(12), position int, sku numeric(8) NOT NULL, quantity numeric NOT NULL, note text,
    PRIMARY KEY (order_id, position)
);
CREATE VIEW hashes AS SELECT n, md5(n::text) AS hash FROM generate_series(1, 400) n;

INSERT INTO orders SELECT n, ARRAY['tea ' || n % 3, 'jam ' || n % 4], n * 1.25 FROM generate_series(1, 40) n;
INSERT INTO orders SELECT id, array_agg(repeat(hash, 3)), 99 FROM hashes, generate_series(41, 43) id
    WHERE n <= 30 GROUP BY id;
INSERT INTO lines SELECT n / 3, n % 3, 1000 + n % 7, n % 5 * 0.5 FROM generate_series(3, 92) n;
UPDATE orders SET note = (SELECT string_agg(hash, '') FROM hashes) WHERE id = 5;
UPDATE lines SET note = (SELECT string_agg(hash, '') FROM hashes) WHERE order_id = 5;
"""
CHANGES = """
INSERT INTO orders VALUES (50, '{gin,tonic}', 12.5), (51, '{gin,lime}', 0.5);
UPDATE orders SET items = items || '{scone}' WHERE id BETWEEN 4 AND 9;
UPDATE orders SET total = 100 WHERE id IN (10, 42);
UPDATE orders SET items = '{}' WHERE id = 11;
UPDATE orders SET id = 60 WHERE id = 12;
DELETE FROM orders WHERE id IN (1, 13, 41);
INSERT INTO orders VALUES (13, '{rum,lime}', 8);

INSERT INTO lines VALUES (1, 3, 2000, 1), (50, 1, 2000, 0.25), (50, 2, 2001, 3);
UPDATE lines SET sku = 2001 WHERE position = 1 AND order_id BETWEEN 4 AND 9;
UPDATE lines SET quantity = 0 WHERE order_id = 10 AND position = 1;
UPDATE lines SET quantity = 2 WHERE order_id = 15;
UPDATE lines SET order_id = 12, position = 9 WHERE order_id = 11 AND position = 0;
DELETE FROM lines WHERE order_id = 2 OR (order_id = 3 AND position = 2);
"""
WHILE_NOBODY_FOLLOWS = """
UPDATE orders SET items = '{gin,ice}' WHERE id = 20;
UPDATE lines SET sku = 2002 WHERE order_id = 20 AND position = 1;
"""
AFTER_THE_SECOND_SNAPSHOT = """
DELETE FROM orders WHERE id IN (21, 42);
DELETE FROM lines WHERE order_id = 21;
"""
FLAGS = {
    "orders": {"items_path": "items", "where": "total>=2.5"},
    "lines": {"items_path": "sku", "group_by": "order_id", "item_where": "quantity>0"},
}
TRUTH = {
    "orders": "SELECT to_json(items) FROM orders WHERE total >= 2.5",
    "lines": "SELECT json_agg(sku) FROM lines WHERE quantity > 0 GROUP BY order_id",
}


class Follower:
    """A consumer of one table's topic, and its sidecar."""

    def __init__(self, service, kafka, database, prefix, table):
        self._topic = kafka.create_topic(2, name=f"{prefix}.public.{table}")
        self._database, self._table = database, table
        self.start = lambda: service.consume(kafka, self._topic, checkpoint_interval="200ms", **FLAGS[table])
        self.consumer = self.start()
        self.api = service.serve()

    def assert_exact(self):
        exact = Exact(map(json.loads, self._database.run(TRUTH[self._table])))

        def served():
            answer = self.api.get("/pairs", k=10_000, min_support=1)
            return answer["transactions"], {(one["a"], one["b"]): one["count"] for one in answer["pairs"]}

        self.api.wait_ready()
        with suppress(AssertionError):
            wait_until(lambda: served() == (exact.transactions, exact.count), "the table's counts", 20)
        self.api.assert_serves(exact)
        status = self.api.get("/status")
        assert (status["problems"], status["bad_messages"]) == ({}, [])

    def wait_skipped(self, reason, least):
        self.api.wait_status(lambda status: status["skipped"].get(reason, 0) >= least, f"{least} of {reason}")


def test_counts_follow_a_table_of_orders_and_one_of_lines(tmp_path, kafka):
    prefix = f"shop{uuid.uuid4().hex[:12]}"
    with postgres() as database, ExitStack() as stack:
        database.run(TABLES)
        followers = []
        for table in FLAGS:
            (tmp_path / table).mkdir()
            service = stack.enter_context(ForkingService(tmp_path / table))
            followers.append(Follower(service, kafka, database, prefix, table))

        with debezium(tmp_path / "first", database, kafka, prefix):
            for follower in followers:
                follower.assert_exact()
            database.run(CHANGES)
            # It shows that the large column was really left out.
            followers[0].wait_skipped("debezium_update", 1)
            for follower in followers:
                follower.assert_exact()

        database.run(WHILE_NOBODY_FOLLOWS)
        for follower in followers:
            follower.consumer.kill()
            follower.start()
        with debezium(tmp_path / "second", database, kafka, prefix):
            database.run(AFTER_THE_SECOND_SNAPSHOT)
            for follower in followers:
                follower.wait_skipped("duplicate", 30)
                follower.assert_exact()

            # A new primary key is an insert, and even that lacks the large column.
            database.run("UPDATE orders SET id = 63 WHERE id = 43")
            followers[0].wait_skipped("items_not_found", 1)
            (bad,) = followers[0].api.get("/status")["bad_messages"]
            assert "REPLICA IDENTITY" in bad["detail"]

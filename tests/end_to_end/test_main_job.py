"""Transactions in on real Kafka, pairs out over HTTP."""

from datetime import UTC, datetime, timedelta

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.data import real_data
from tests.support.exact import MEASURES
from tests.support.matrix import ExactMatrix
from tests.support.service import Api, run
from tests.support.streams import baskets, real_baskets
from tests.support.waiting import free_port, wait_until


@pytest.fixture(scope="module")
def retail():
    return ExactMatrix.of(real_baskets("retail"))


def assert_serves_retail(api, retail):
    assert api.wait_read(88_162)["transactions"] == retail.matrix.shape[0]
    assert_serves_top(api, retail, 100)


def assert_serves_top(api, exact, k):
    for measure in MEASURES:
        answer, top = api.get("/pairs", k=k, measure=measure), exact.top(k, measure)
        assert [(p["a"], p["b"], p["count"]) for p in answer["pairs"]] == [(a, b, n) for a, b, _, n in top]
        assert [p["similarity"] for p in answer["pairs"]] == pytest.approx([s for _, _, s, _ in top], 1e-14)
        assert answer["certified"]


def test_retail_through_kafka_gives_scipys_top_100(kafka, service, retail):
    topic, api = kafka.create_topic(partitions=4), service.serve()
    service.consume(kafka, topic)
    sent = run("produce", real_data("data/retail.dat.gz"), bootstrap_servers=kafka.address, topic=topic)
    assert (sent.returncode, sent.stdout) == (0, "")
    assert_serves_retail(api, retail)
    assert all(partition["offset"] for partition in api.get("/status")["partitions"])


def test_retail_through_the_demo_gives_scipys_top_100(service, retail):
    port = free_port()
    demo = service.start("demo", real_data("data/retail.dat.gz"), port=port)
    assert_serves_retail(Api(port), retail)
    assert demo.stop() == 0


def wholesalers_invoices():
    """Each invoice of online-retail as its lines' stock codes and descriptions."""
    products = {}
    for row in real_data("data/online-retail.items.tsv").read_text(encoding="utf-8").splitlines():
        number, name = row.split("\t")
        description, _, code = name.removesuffix("]").rpartition("[")
        products[number] = (code, description.strip())
    return [[products[number] for number in basket] for basket in real_baskets("online-retail")]


def nested_order(number, invoice):
    """As a shop would send it. The gift has a `sku` too, which is not on the path."""
    lines = [
        {"sku": code, "title": title, "quantity": 1 + at % 12, "price": {"amount": 2.55, "currency": "GBP"}}
        for at, (code, title) in enumerate(invoice)
    ]
    placed = datetime(2010, 12, 1, tzinfo=UTC) + timedelta(minutes=25 * number)
    address = {"lines": ['The "Old" Mill', "Côte Road"], "city": "Leeds", "postcode": None}
    order = {
        "id": 536_365 + number,
        "placed_at": placed.isoformat(),
        "customer": {"id": f"c-{number % 4300}", "address": address},
        "lines": lines,
        "gift": {"sku": "CARD"},
        "paid": True,
    }
    return {"event": "order.placed", "order": order}


@pytest.mark.parametrize(
    ("settings", "retries"),
    [({}, 0), ({"id_path": "order.id", "time_path": "order.placed_at"}, 500)],
    ids=["once each", "with ids and retries"],
)
def test_online_retail_as_nested_orders_gives_scipys_top_1000(kafka, service, settings, retries):
    topic, invoices = kafka.create_topic(), wholesalers_invoices()
    service.consume(kafka, topic, items_path="order.lines[].sku", **settings)
    api = service.serve()
    numbers = [*range(len(invoices)), *range(retries)]
    kafka.produce(topic, (nested_order(number, invoices[number]) for number in numbers))
    exact = ExactMatrix.of([[code for code, _ in invoice] for invoice in invoices])

    status = api.wait_read(len(numbers))
    assert (status["transactions"], status["items"]) == exact.matrix.shape == (19_773, 3_798)
    assert status["skipped"] == ({"duplicate": retries} if retries else {})
    assert status["pairs_held"] == exact.distinct_pairs
    assert_serves_top(api, exact, 1000)


def test_the_three_default_forms_count_alike_and_bad_messages_are_skipped(kafka, service):
    topic, api = kafka.create_topic(), service.serve()
    service.consume(kafka, topic)
    kafka.produce(topic, ['["milk",'], partition=3)
    api.wait_read(1)
    assert "invalid_json" in api.get("/pairs")["hint"]
    kafka.produce(topic, ['["milk","bread"]', '{"id":1,"items":["milk","bread"]}', "milk,tea", "[]"])
    status = api.wait_read(5)
    api.assert_exact([["milk", "bread"], ["milk", "bread"], ["milk", "tea"]])
    assert status["skipped"] == {"invalid_json": 1, "no_items": 1}
    assert [(bad["partition"], bad["offset"]) for bad in status["bad_messages"]] == [(3, 0)]
    assert [(p["a"], p["b"]) for p in api.get("/pairs")["pairs"]] == [("bread", "milk"), ("milk", "tea")]


def test_the_sidecar_precedes_and_outlives_a_consumer_that_resumes(kafka, service):
    topic, api, stream = kafka.create_topic(), service.serve(), baskets(1, 600)
    assert api.code("/readyz") == 503
    assert "consume" in api.get("/pairs")["hint"]

    kafka.produce(topic, stream[:400])
    consumer = service.consume(kafka, topic, checkpoint_interval="1h", max_pairs=1000)
    api.wait_read(400)
    assert consumer.stop() == 0
    wait_until(lambda: api.get("/pairs")["stale"], "stale results")
    assert api.code("/readyz") == 503
    api.assert_exact(stream[:400])
    service.serve().assert_exact(stream[:400])
    with Consumer({"bootstrap.servers": kafka.address, "group.id": topic}) as lag_tool:
        committed = lag_tool.committed([TopicPartition(topic, number) for number in range(4)], timeout=30)
    assert [place.offset for place in committed] == [100] * 4

    # Only the checkpoint can supply what is deleted here.
    kafka.delete_records(topic)
    kafka.produce(topic, stream[400:])
    service.consume(kafka, topic)
    api.wait_read(600)
    api.assert_exact(stream)


def test_workers_and_a_merger_give_exact_counts(kafka, service):
    topic, summaries, stream = kafka.create_topic(), kafka.create_topic(), baskets(2, 2000)
    api = service.serve()
    service.consume(kafka, topic, summaries_topic=summaries)
    small_parts = {"message.max.bytes": 2000}
    workers = [
        service.work(kafka, topic, summaries, publish_interval="300ms", X=small_parts) for _ in range(2)
    ]
    kafka.produce(topic, [*stream, '["cut'])
    assert api.wait_read(2001)["skipped"] == {"invalid_json": 1}
    api.assert_exact(stream)
    assert [worker.stop() for worker in workers] == [0, 0]

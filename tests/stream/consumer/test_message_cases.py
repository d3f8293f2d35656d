"""Topics in the shapes that people have reported, each through the real flags and a real broker."""

import gzip
import json
import os
from pathlib import Path

from confluent_kafka import Producer

from tests.support.data import real_data
from tests.support.exact import Exact

# How many a case has, by the end of its name.
BAD_MESSAGES = {"is a bad message": 1, "is as bad as none": 2}


def pytest_generate_tests(metafunc):
    data = os.environ.get("PAIRSTREAM_TEST_DATA")
    faults = ("faults/messages.json", "faults/orders.json")
    files = [real_data("cases/messages.json"), *(Path(data, name) for name in faults)] if data else []
    cases = [case for path in files if path.exists() for case in json.loads(path.read_text())]
    metafunc.parametrize("case", cases, ids=lambda case: case["name"])


def payload(message):
    if "text" in message or message["value"] is None:
        return message.get("text")
    data = json.dumps(message["value"]).encode()
    return gzip.compress(data) if message.get("gzip") else data


def test_case(case, forking_service, kafka):
    messages = case["messages"] * case.get("repeat", 1)
    topics = {name: kafka.create_topic(1) for name in {message.get("topic") for message in messages}}
    producer = Producer({"bootstrap.servers": kafka.address})
    # Or it would wait up to a second for each topic's leader.
    for topic in topics.values():
        producer.list_topics(topic, timeout=60)
    for message in messages:
        topic = topics[message.get("topic")]
        producer.produce(topic, payload(message), message.get("key"), headers=message.get("headers") or {})
    assert producer.flush(60) == 0

    words = [topics.get(word, word) for word in case["flags"]]
    words += ["--topic", topics[None]] if None in topics else []
    api = forking_service.serve()
    forking_service.start(
        "consume", *words, bootstrap_servers=kafka.address, group=topic, state_dir=forking_service.state_dir
    )
    api.wait_read(len(messages))
    if "warning" in case:
        api.wait_status(lambda status: case["warning"] in status["problems"].get("messages", ""), "a warning")
        return
    expected = Exact(case["transactions"])
    if "--group-gap" not in words:
        # An order may be counted before its last line has joined it.
        api.wait_status(lambda status: not status["open_groups"], "every line")
    status = api.wait_status(
        lambda status: status["transactions"] == expected.transactions, "the transactions"
    )
    bad = next((count for ending, count in BAD_MESSAGES.items() if case["name"].endswith(ending)), 0)
    assert (status["problems"], len(status["bad_messages"])) == ({}, bad)
    pairs = api.get("/pairs", k=100, min_support=1)["pairs"]
    assert {(one["a"], one["b"]): (one["count"], one["support_a"], one["support_b"]) for one in pairs} == {
        (a, b): (count, expected.support[a], expected.support[b]) for (a, b), count in expected.count.items()
    }

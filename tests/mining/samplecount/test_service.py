"""`samplecount` behind the real consumer and sidecar."""

import json
from dataclasses import asdict

from prometheus_client.parser import text_string_to_metric_families

from pairstream import Miner
from tests.support.exact import MEASURES, Exact
from tests.support.service import run
from tests.support.streams import baskets

CHOSEN = {"engine": "samplecount", "min_support": 100, "max_pairs": 200, "seed": 7}
STREAM = baskets(1, count=4200)


def uninterrupted(**changes):
    miner = Miner(**CHOSEN | changes)
    miner.update(STREAM)
    return miner


def entries(answer):
    assert len(answer) > 0
    return [asdict(entry) for entry in answer]


def test_every_route_answers_as_one_seeded_run_would_after_a_stop_and_a_crash(kafka, service):
    topic, api = kafka.create_topic(partitions=1), service.serve()
    # Both interruptions fall between the prefixes of 2,048 and 4,096, so they bear on the last answer.
    kafka.produce(topic, STREAM[:2500])
    consumer = service.consume(kafka, topic, checkpoint_interval="1h", **CHOSEN)
    assert api.wait_read(2500)["samplecount"]["prefix"] == 2048
    assert consumer.stop() == 0
    # Only the checkpoint can supply what is deleted here.
    kafka.delete_records(topic)
    kafka.produce(topic, STREAM[2500:3500])
    consumer = service.consume(kafka, topic, checkpoint_interval="1h", **CHOSEN)
    api.wait_read(3500)
    consumer.kill()
    kafka.produce(topic, STREAM[3500:])
    service.consume(kafka, topic, **CHOSEN)
    status, miner, exact = api.wait_read(4200), uninterrupted(), Exact(STREAM[:4096])

    sampled = status["samplecount"]
    assert (status["transactions"], sampled["transactions"], sampled["prefix"]) == (4200, 4200, 4096)
    assert sampled["tau"] == 4 * 100 / max(map(len, STREAM[:2048]))
    assert sampled["lowest_covered_similarity"] > 1
    assert 0 < status["pairs_held"] <= 100

    for measure in MEASURES:
        assert api.get("/pairs", measure=measure)["pairs"] == entries(miner.top_pairs(measure=measure))
    pairs, similar, rules = api.get("/pairs"), api.get("/similar", item="item 0"), api.get("/rules")
    assert pairs["pairs"] != entries(uninterrupted(seed=8).top_pairs())
    assert similar["items"] == entries(miner.similar("item 0"))
    assert rules["rules"] == entries(miner.rules())
    for answer, listed in ((pairs, "pairs"), (similar, "items"), (rules, "rules")):
        assert (answer["certified"], answer["unlisted_at_most"]) == (False, None)
        assert {(entry["lower"], entry["upper"]) for entry in answer[listed]} == {(None, None)}
    assert api.get("/items", q="item 0", k=1)["items"] == [
        {"item": "item 0", "support": exact.support["item 0"], "name": None}
    ]
    assert (api.code("/similar", item="nobody's"), api.code("/"), api.code("/readyz")) == (404, 200, 200)

    families = {
        one.name: one.samples for one in text_string_to_metric_families(api.http.get("/metrics").text)
    }
    assert sorted(sample.value for sample in families["pairstream_top_pair_similarity"]) == sorted(
        pair["similarity"] for pair in pairs["pairs"]
    )


def test_mine_gives_the_same_answer_for_a_file():
    result = run("mine", "-", output="json", stdin="\n".join(map(json.dumps, STREAM)), **CHOSEN)
    assert json.loads(result.stdout)["pairs"] == entries(uninterrupted().top_pairs())

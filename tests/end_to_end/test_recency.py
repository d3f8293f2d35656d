"""--half-life and --window on real Kafka, through every route, beside a plain weighted count."""

import random
import shutil
import time
from datetime import datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.mining.bounded.test_recency import MODELS, START, truth
from tests.support.exact import MEASURES, Exact
from tests.support.service import Service
from tests.support.streams import baskets
from tests.support.waiting import wait_until

SUPPORT = 1.01
OLD_LEAD, NEW_LEAD = ("lamp", "oil"), ("bulb", "lamp")


def dated(seed, start, seconds, lead):
    """The lead's items occur only together, and every other item sometimes alone."""
    draw, others = random.Random(seed), baskets(seed, 150, items=12)
    stream = [*others, *([item] for basket in others for item in basket[:2]), *[list(lead)] * seconds]
    return sorted(
        ((one, start + draw.randrange(seconds * 1000) / 1000) for one in stream), key=lambda r: r[1]
    )


# Dated years ago, so that any use of the clock would empty the answers.
EARLY = [(["gone", "too"], START - 3600), *dated(1, START, 400, OLD_LEAD)]
LATE = dated(2, START + 400, 110, NEW_LEAD)
RECORDS = EARLY + LATE


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("recency")) as service:
        yield service, service.serve()


@pytest.fixture
def site(shared):
    """One sidecar serves every test, and each starts with no state."""
    service, api = shared
    yield service, api
    for process in service.processes:
        if process is not api.process:
            process.kill()
    shutil.rmtree(service.state_dir, ignore_errors=True)


def send(kafka, topic, records, **options):
    stamps = [round(seconds * 1000) for _, seconds in records]
    kafka.produce(topic, [basket for basket, _ in records], timestamps=stamps, **options)


def wait_read(api, topic, messages):
    return api.wait_status(
        lambda status: status["settings"].get("topic") == topic and status["messages"] >= messages,
        f"{messages} messages",
        180,
    )


def assert_within_bounds(answer, listed, scores):
    assert listed
    assert all(one["lower"] - 1e-12 <= scores[key] <= one["upper"] + 1e-12 for key, one in listed.items())
    assert all(
        score <= answer["unlisted_at_most"] + 1e-12 for key, score in scores.items() if key not in listed
    )


def assert_routes(api, model, records, *, exactly=True):
    exact, asked = truth(model, records), {"k": 1000, "min_support": SUPPORT}

    def check(answer, listed, scores, field):
        assert answer["transactions"] == pytest.approx(exact.transactions)
        assert_within_bounds(answer, listed, scores)
        if exactly:
            assert {key: one[field] for key, one in listed.items()} == pytest.approx(scores, abs=1e-7)
            assert all(one["upper"] - one["lower"] < 1e-7 for one in listed.values())

    for measure in MEASURES:
        answer = api.get("/pairs", measure=measure, **asked)
        listed = {(pair["a"], pair["b"]): pair for pair in answer["pairs"]}
        check(answer, listed, exact.scores(measure, SUPPORT), "similarity")
    cart = ["item 0", "lamp"]
    answer = api.get("/similar", item=cart, **asked)
    listed = {one["item"]: one for one in answer["items"]}
    check(answer, listed, exact.neighbours(cart, min_support=SUPPORT), "similarity")
    answer = api.get("/rules", **asked)
    listed = {(rule["antecedent"], rule["consequent"]): rule for rule in answer["rules"]}
    check(answer, listed, exact.confidences(SUPPORT), "confidence")

    supports = {one["item"]: one["support"] for one in api.get("/items", k=100)["items"]}
    assert supports == pytest.approx({item: n for item, n in exact.support.items() if n > 1e-9})
    assert api.code("/similar", item="gone") == 404
    status = api.get("/status")
    assert (status["transactions"], status["items"]) == (pytest.approx(exact.transactions), len(supports))
    families = text_string_to_metric_families(api.http.get("/metrics").text)
    gauges = {family.name: [sample.value for sample in family.samples] for family in families}
    assert gauges["pairstream_transactions"] == [pytest.approx(exact.transactions)]
    assert [api.code(path) for path in ("/", "/healthz", "/readyz")] == [200] * 3


def leader(api):
    best = api.get("/pairs", min_support=SUPPORT)["pairs"][0]
    return best["a"], best["b"]


@pytest.mark.parametrize("model", MODELS)
def test_live_through_wrong_timestamps_idleness_a_crash_and_a_change_of_lead(kafka, site, model):
    (service, api), topic = site, kafka.create_topic()
    consumer = service.consume(kafka, topic, checkpoint_interval="100ms", **MODELS[model])
    send(kafka, topic, EARLY)
    wait_read(api, topic, len(EARLY))
    assert_routes(api, model, EARLY)
    assert leader(api) == OLD_LEAD

    kafka.produce(topic, [["far", "ahead"], ["no", "time"]], timestamps=[(time.time() + 86_400) * 1000, -1])
    read = wait_read(api, topic, len(EARLY) + 2)
    assert read["skipped"] == {"future_timestamp": 1, "no_timestamp": 1}
    api.wait_status(lambda status: status["reported_at"] > read["reported_at"], "an idle report")
    assert_routes(api, model, EARLY)

    wait_until(lambda: "pairstream_unsaved_seconds 0.0\n" in api.http.get("/metrics").text, "a checkpoint")
    consumer.kill()
    # Only the checkpoint can supply what is deleted here.
    kafka.delete_records(topic)
    send(kafka, topic, LATE)
    service.consume(kafka, topic, **MODELS[model])
    status = wait_read(api, topic, len(RECORDS) + 2)
    assert_routes(api, model, RECORDS)
    landmark = Exact([basket for basket, _ in RECORDS])
    assert (leader(api), landmark.top(1, min_support=SUPPORT)) == (NEW_LEAD, [OLD_LEAD])
    if model == "window":
        window = status["window"]
        assert (window["panes"], window["pane_seconds"], window["pairs_per_pane"]) == (6, 20, 4_000_000 // 6)
        assert datetime.fromisoformat(window["ends_at"]).timestamp() == pytest.approx(LATE[-1][1], abs=1e-3)


@pytest.mark.parametrize("budget", [4_000_000, 40])
@pytest.mark.parametrize("model", MODELS)
def test_a_replay_one_partition_after_another_is_exact_or_within_bounds(kafka, site, model, budget):
    (service, api), topic, sent = site, kafka.create_topic(3), 0
    service.consume(kafka, topic, max_pairs=budget, **MODELS[model])
    for partition in (2, 0, 1):
        send(kafka, topic, RECORDS[partition::3], partition=partition)
        wait_read(api, topic, sent := sent + len(RECORDS[partition::3]))
    is_enough = budget > len(truth(model, RECORDS).count)
    assert_routes(api, model, RECORDS, exactly=is_enough)
    assert (api.get("/status")["pairs_held"] <= budget, leader(api)) == (True, NEW_LEAD)


@pytest.mark.parametrize("model", MODELS)
def test_workers_give_the_same_answers(kafka, site, model):
    (service, api), topic, summaries = site, kafka.create_topic(), kafka.create_topic(2)
    service.consume(kafka, topic, summaries_topic=summaries, **MODELS[model])
    options = {"publish_interval": "200ms", "X": {"heartbeat.interval.ms": 200}, **MODELS[model]}
    for worker in [service.work(kafka, topic, summaries, **options) for _ in range(2)]:
        worker.wait_for_log("Reading partitions")
    send(kafka, topic, [*LATE, (["far", "ahead"], time.time() + 86_400)])
    wait_read(api, topic, len(LATE) + 1)
    send(kafka, topic, EARLY)
    assert wait_read(api, topic, len(RECORDS) + 1)["skipped"] == {"future_timestamp": 1}
    assert_routes(api, model, RECORDS)
    assert leader(api) == NEW_LEAD

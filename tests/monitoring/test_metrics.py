"""Metrics as Prometheus reads them: few series, true values, and names that stay text."""

import re
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from pairstream import Miner
from pairstream.api.app import create_app
from pairstream.api.settings import ServerSettings
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.best_sellers import trending
from pairstream.mining.queries.query import Query
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring import metrics
from pairstream.state.status import CheckpointStatus, PartitionStatus, ProcessStatus, Totals
from tests.mining.sales import LAST_DAY, answering, count, steady
from tests.support import require
from tests.support.exact import Exact
from tests.support.streams import baskets

HOSTILE = [
    '"} 1\npairstream_consumer_up{a="',
    "ends in a backslash\\",
    "line\nbreak",
    "line\\nbreak",
    "nul\0and\x1b[2J",
    "\u202eright to left",
    "para\u2029graph",
    "x" * 500 + "1",
    "x" * 500 + "2",
    "\t".join("y" * 60),
]
ORDINARY = ["<script>alert(1)</script>", "{{b}} $sidecar", 'a "b", c\\d', "jalapeños 👩\u200d🍳", "z" * 100]


def exposition(*families):
    return generate_latest(SimpleNamespace(collect=lambda: families)).decode()


def series(text, name):
    """A metric's values, by the values of its labels in the order of their names."""
    samples = [one for family in text_string_to_metric_families(text) for one in family.samples]
    found = [(tuple(dict(sorted(one.labels.items())).values()), one) for one in samples]
    named = [(labels, one.value) for labels, one in found if one.name == f"pairstream_{name}"]
    assert len(dict(named)) == len(named), "Prometheus would drop a repeated series"
    return dict(named)


def results(stream, **settings):
    miner = Miner(**{"min_support": 1} | settings)
    miner.update(stream)
    return exposition(*metrics.result_metrics(miner.top_pairs(k=metrics.TOP_PAIRS), 0))


def trends_of(names):
    miner = CoreMiner(MiningSettings())
    count(miner, [*steady(days=30, a_day=20), *[(names, LAST_DAY)] * 15])
    return trending(answering(miner), Query(k=metrics.TOP_TRENDS))


def labels_of(names):
    """Each name is bought with an item of its own, which sorts first and says whose label is whose."""
    text = results([[f"!{number}", name] for number, name in enumerate(names)])
    by_partner = dict(series(text, "top_pair_similarity").keys())
    return [by_partner[f"!{number}"] for number in range(len(names))]


def status(**fields):
    figures = {"items": 3, "folds": 1, "fold_seconds": 0.5, "memory_bytes": 1, "cpu_seconds": 1.0}
    plain = {"phase": "running", "problems": {}, "settings": {}, "totals": Totals(), "partitions": []}
    return ProcessStatus(**plain | figures | fields)


@pytest.fixture(scope="module")
def everything():
    now, registry = datetime.now(UTC), CollectorRegistry()
    report = status(
        settings={"topic": "orders", "max_pairs": 9, "max_items": 9, "checkpoint_interval": 30.0},
        partitions=[PartitionStatus(0, 5, 2)],
        last_checkpoint=CheckpointStatus(now, 100, 0.1),
    )
    metrics.http_latency(registry).labels("/pairs", "200").observe(0.01)
    return results([[name, "milk"] for name in HOSTILE + ORDINARY]) + exposition(
        *registry.collect(),
        *metrics.sidecar_metrics(True, now),
        *metrics.reader_metrics(report),
        *metrics.consumer_metrics(report),
        *metrics.worker_metrics(True, 1, 100, 0),
        *metrics.trend_metrics(trends_of(HOSTILE)),
    )


def test_promtool_finds_no_fault_even_with_hostile_names(everything):
    words = [require("promtool"), "check", "metrics"]
    result = subprocess.run(words, input=everything, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert series(everything, "consumer_up") == {(): 1}


def test_the_manual_lists_exactly_the_metrics_that_there_are(everything):
    declared = set(re.findall(r"^# TYPE pairstream_(\w+)", everything, re.MULTILINE))
    manual = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text()
    rows = re.findall(r"^\|.*", manual.partition("## Metrics")[2], re.MULTILINE)
    listed = {name for row in rows for name in re.findall(r"`(\w+)`", row)}
    assert listed == declared - {"http_request_duration_seconds_created"}


@pytest.mark.parametrize("items", [30, 3000])
def test_only_the_top_20_have_series_and_their_values_are_true(items):
    stream = baskets(1, 2000, items)
    text, exact = results(stream), Exact(stream)
    similarities = {pair: exact.scores()[pair] for pair in exact.top(20)}
    for name in ("similarity", "lower", "upper"):
        assert series(text, f"top_pair_{name}") == pytest.approx(similarities)
    assert series(text, "top_pair_transactions") == {pair: exact.count[pair] for pair in similarities}
    assert text.count('a="') == 4 * 20
    assert series(text, "transactions") == {(): 2000}
    assert series(text, "top_certified") == {(): 1}


def test_samplecount_has_no_bounds_rather_than_zeros():
    text = results(baskets(1, 2000), engine="samplecount", min_support=100)
    assert series(text, "top_pair_similarity")
    assert not any(series(text, f"top_{name}") for name in ("pair_lower", "pair_upper", "unlisted_at_most"))
    assert series(text, "top_certified") == {(): 0}


def test_trending_items_have_the_same_labels_as_in_pairs():
    trends = trends_of(HOSTILE)
    text = exposition(*metrics.trend_metrics(trends))
    assert series(text, "trending_recent") == {(label, ""): 15 for label in labels_of(HOSTILE)}
    assert set(series(text, "trending_rise").values()) == {trends[0].rise}
    assert series(text, "trending_has_times") == {(): 1}


def test_ordinary_names_are_their_own_labels():
    assert labels_of(ORDINARY) == ORDINARY


def test_hostile_names_become_short_printable_labels_that_no_other_item_can_take():
    labels = labels_of(HOSTILE)
    assert all(label.isprintable() and len(label) <= 100 for label in labels)
    impostors = [label for label in labels if label not in HOSTILE]
    assert len(set(labels_of(HOSTILE + impostors))) == len(HOSTILE + impostors) == 18


def test_counters_leave_out_what_the_checkpoint_brought():
    earlier = Totals(1000, 990, {"invalid_json": 7, "filtered": 3})
    totals = Totals(1020, 1004, {"invalid_json": 9, "filtered": 7})
    text = exposition(*metrics.reader_metrics(status(totals=totals, resumed_from=earlier)))
    assert series(text, "messages_read_total") == {(): 20}
    assert series(text, "transactions_read_total") == {(): 14}
    skipped = {labels: count for labels, count in series(text, "messages_skipped_total").items() if count}
    assert skipped == {("true", "invalid_json"): 2, ("false", "filtered"): 4}


def test_every_skip_is_counted_in_a_series_that_was_there_from_the_start():
    def skipped(counts):
        text = exposition(*metrics.reader_metrics(status(totals=Totals(skipped=counts))))
        return series(text, "messages_skipped_total")

    later = skipped({"deleted_unread": 5} | {f"new reason {number}": 1 for number in range(100)})
    assert later == skipped({}) | {("true", "deleted_unread"): 5, ("true", "other"): 100}


def test_an_unknown_lag_is_absent_rather_than_zero():
    partitions = [PartitionStatus(0, 5, 0), PartitionStatus(1, 7, None), PartitionStatus(2, 9, 4)]
    text = exposition(*metrics.reader_metrics(status(partitions=partitions)))
    assert series(text, "lag_messages") == {("0",): 0, ("2",): 4}


def test_what_clients_send_makes_no_series(tmp_path):
    client = TestClient(create_app(tmp_path, ServerSettings()))
    for number in range(20):
        for path in (f"/secret-{number}", f"/static/secret-{number}.js", f"/healthz?secret={number}"):
            client.get(path)
    answer = client.get("/metrics")
    assert series(answer.text, "http_request_duration_seconds_count") == {
        ("other", "404"): 20,
        ("/static/{name}", "404"): 20,
        ("/healthz", "200"): 20,
    }
    assert series(answer.text, "consumer_up") == {(): 0}
    # Prometheus 3 refuses a scrape whose type it doesn't know.
    assert answer.headers["Content-Type"].startswith("text/plain; version=0.0.4")

"""/popular and /trending, with a catalogue, beside plain sums."""

from collections import Counter

import pytest

from tests.api.serving import sidecar
from tests.mining.sales import LAST_DAY, count, recent_sales, steady
from tests.state.publishing import Publishing
from tests.support.catalogue import write_rows

SURGES = {"item 30": 90, "item 31": 70, "item 32": 50, "item 33": 30}
SALES = steady(days=60, a_day=30) + [([item], LAST_DAY) for item, n in SURGES.items() for _ in range(n)]
HIDDEN = {"item 0", "item 30"}
ROWS = {
    f"item {n}": {"name": f"Product {n}", "kind": "odd" if n % 2 else "even", "hidden": f"item {n}" in HIDDEN}
    for n in range(40)
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    file = write_rows(tmp_path_factory.mktemp("catalogue") / "products.csv", ROWS)
    with Publishing(folder) as consumer, sidecar(folder, catalogue=file) as started:
        count(consumer.miner, SALES)
        consumer.publish()
        started.wait_ready()
        yield started


def listed(api, route, **parameters):
    return [one["item"] for one in api.get(route, **parameters)["items"]]


def test_best_sellers_are_filtered_before_the_list_is_cut(api):
    support = Counter(item for items, _ in SALES for item in items if item not in HIDDEN)
    ranked = sorted(support, key=lambda item: (-support[item], item))
    assert api.get("/popular")["items"] == [
        {"item": item, "support": support[item], "name": ROWS[item]["name"]} for item in ranked[:10]
    ]
    odd = [item for item in ranked if ROWS[item]["kind"] == "odd"]
    assert listed(api, "/popular", k=3, where="kind=odd", exclude=odd[0]) == odd[1:4]


def test_trends_are_filtered_before_the_list_is_cut(api):
    answer, recent = api.get("/trending"), recent_sales(SALES, LAST_DAY)
    assert [(one["item"], one["name"], one["recent"]) for one in answer["items"]] == [
        (f"item {n}", f"Product {n}", pytest.approx(recent[f"item {n}"])) for n in (31, 32, 33)
    ]
    assert (answer["as_of"], answer["half_life"]) == ("2024-03-18T00:00:00Z", 3 * 86_400)
    assert listed(api, "/trending", k=1, where="kind=odd", exclude="item 31") == ["item 33"]
    assert "filtered out" in api.get("/trending", where="kind=odd", exclude=["item 31", "item 33"])["hint"]


@pytest.mark.parametrize("route", ["/popular", "/trending"])
def test_wrong_parameters_are_refused_and_unknown_ones_named(api, route):
    for name, value in (("k", 0), ("where", "colour=red")):
        refused = api.http.get(route, params={name: value})
        assert (refused.status_code, refused.json()["detail"][0]["loc"]) == (422, ["query", name])
    assert "'min_support' is unknown" in api.get(route, min_support=3)["warnings"][0]


@pytest.mark.parametrize("route", ["/popular", "/trending"])
def test_before_any_consumer_the_list_is_empty_and_says_why(tmp_path, route):
    with sidecar(tmp_path) as early:
        answer = early.get(route)
    assert (answer["items"], answer["stale"]) == ([], True)
    assert "No consumer has reported" in answer["hint"]

"""Each route's answers beside a plain count, and its refusals."""

import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.api.serving import ODD_NAMES, STREAM, live_sidecar, sidecar
from tests.support.exact import MEASURES, Exact

EXACT = Exact(STREAM)


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with live_sidecar(tmp_path_factory.mktemp("state")) as started:
        yield started


def listed(answer):
    return {(pair["a"], pair["b"]): pair["similarity"] for pair in answer["pairs"]}


def test_pairs_by_default(api):
    answer = api.get("/pairs")
    assert list(listed(answer)) == EXACT.top(20, "cosine", 5)
    assert (answer["measure"], answer["min_support"], answer["transactions"]) == ("cosine", 5, 403)
    assert (answer["stale"], answer["certified"], answer["hint"]) == (False, True, None)
    assert answer["updated_at"].endswith("Z")
    assert all(type(pair[name]) is int for pair in answer["pairs"] for name in ("count", "support_a"))
    api.assert_exact(STREAM)


@pytest.mark.parametrize("measure", MEASURES)
def test_pairs_with_every_filter(api, measure):
    exclude = ["item 0", "item 4", "no such item"]
    answer = api.get("/pairs", k=500, measure=measure, min_support="5%", min_similarity=0.11, exclude=exclude)
    wanted = {pair: score for pair, score in EXACT.scores(measure, 21, exclude).items() if score >= 0.11}
    assert wanted
    assert listed(answer) == pytest.approx(wanted)


@pytest.mark.parametrize("cart", [["item 3"], ["item 3", "item 6", "no such item"]])
def test_similar_to_an_item_or_a_cart(api, cart):
    found = api.get("/similar", item=cart, k=100, measure="dice", min_support=1)["items"]
    assert {one["item"]: one["similarity"] for one in found} == pytest.approx(EXACT.neighbours(cart, "dice"))


def test_names_are_normalised_and_otherwise_stay_as_they_are(api):
    for asked, name in [(" cafe\u0301 ", "café"), *zip(ODD_NAMES, ODD_NAMES, strict=True)]:
        found = api.get("/similar", item=asked, min_support=1)["items"]
        assert {one["item"] for one in found} == {*ODD_NAMES, "item 0"} - {name}


@pytest.mark.parametrize("item", ["no such item", "Item 3", " "])
def test_an_unknown_item_is_a_404_that_points_to_the_search(api, item):
    response = api.http.get("/similar", params={"item": item})
    assert response.status_code == 404
    assert "/items?q=" in response.json()["detail"]


def test_rules(api):
    rules = api.get("/rules", k=1000, min_support=10, min_confidence=0.41)["rules"]
    wanted = {pair: share for pair, share in EXACT.confidences(10).items() if share >= 0.41}
    assert wanted
    assert {(one["antecedent"], one["consequent"]): one["confidence"] for one in rules} == pytest.approx(
        wanted
    )
    for rule in rules:
        assert rule["lift"] == pytest.approx(rule["confidence"] * 403 / EXACT.support[rule["consequent"]])


def test_items_gives_an_exact_match_and_then_the_commonest(api):
    assert [one["item"] for one in api.get("/items", q="1", k=2)["items"]] == ["1", "item 1"]
    assert api.get("/items", q="CAFÉ")["items"] == [{"item": "café", "support": 3, "name": None}]


def test_an_empty_list_says_why(api):
    answer = api.get("/pairs", min_support=10_000)
    assert answer["pairs"] == []
    assert "Lower min_support" in answer["hint"]


def test_status(api):
    status = api.get("/status")
    assert (status["transactions"], status["lag"], status["consumer"]) == (403, 0, "running")
    assert (status["items"], status["pairs_held"]) == (len(EXACT.support), len(EXACT.count))
    assert status["settings"]["max_pairs"] == 1000


def test_request_metrics_never_take_a_label_from_the_client(api):
    assert (api.code("/made-up"), api.code("/static/made-up"), api.code("/pairs", k=0)) == (404, 404, 422)
    text = api.http.get("/metrics").text
    labels = [sample.labels for family in text_string_to_metric_families(text) for sample in family.samples]
    assert {"route": "other", "status": "404"} in labels
    assert {"route": "/pairs", "status": "422"} in labels
    assert "made-up" not in text


@pytest.mark.parametrize(
    ("route", "name", "values"),
    [
        ("/pairs", "k", [0, 10_001, "ten", 1.5, ""]),
        ("/pairs", "measure", ["lift", "Cosine"]),
        ("/pairs", "min_support", [-1, "101%", "nan", "inf", "many", "%"]),
        ("/pairs", "min_similarity", [-0.1, 1.1, "nan", "high"]),
        ("/pairs", "exclude", [["x"] * 1001, "x" * 4097]),
        ("/similar", "item", [[], ["x"] * 201, "x" * 4097]),
        ("/pairs", "min_lift", [-1, "nan", "inf"]),
        ("/pairs", "where", ["kind=odd"]),
        ("/recommend", "item", [[], ["x"] * 201]),
        ("/rules", "min_confidence", [2, "inf"]),
        ("/items", "k", [0, 101]),
        ("/items", "q", ["x" * 4097]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_parameter_is_a_422_that_names_it(api, route, name, values):
    for value in values:
        response = api.http.get(route, params={name: value})
        assert response.status_code == 422, value
        assert [problem["loc"][:2] for problem in response.json()["detail"]] == [["query", name]]


def test_a_fraction_for_the_support_is_a_422_that_suggests_a_share(api):
    refusal = api.http.get("/pairs", params={"min_support": "0.05"})
    assert (refusal.status_code, refusal.json()["detail"][0]["loc"]) == (422, ["query", "min_support"])
    assert "5%" in refusal.text


def test_each_limit_itself_is_allowed(api):
    exclude, cart = [f"gone {n}" for n in range(999)] + ["x" * 4096], [f"item {n}" for n in range(200)]
    assert api.code("/similar", item=cart, exclude=exclude, k=10_000, min_support="100%") == 200
    assert api.code("/items", k=100) == 200


def first_line_of_answer(api, request):
    with socket.create_connection(("127.0.0.1", api.http.base_url.port), 60) as connection:
        connection.sendall(request)
        with connection.makefile("rb") as answer:
            return answer.readline()


def test_a_request_may_be_long_but_not_endless(api):
    exclude = b"&".join(b"exclude=%0500d" % number for number in range(1000))
    assert b" 200 " in first_line_of_answer(api, b"GET /pairs?%s HTTP/1.1\r\nHost: here\r\n\r\n" % exclude)
    assert b" 400 " in first_line_of_answer(api, b"GET /pairs?exclude=".ljust(2**20 + 1, b"x"))


def test_before_any_consumer_every_route_answers_and_nothing_is_written(tmp_path):
    with sidecar(tmp_path / "missing") as api:
        for route in ("/pairs", "/rules", "/recommend", "/status"):
            answer = api.get(route, item="gin")
            assert answer["stale"]
            assert "pairstream consume" in answer["hint"]
        assert api.get("/items")["items"] == []
        assert "pairstream_consumer_up 0.0" in api.http.get("/metrics").text
        assert (api.code("/healthz"), api.code("/readyz"), api.code("/similar", item="x")) == (200, 503, 404)
    assert not any(tmp_path.iterdir())

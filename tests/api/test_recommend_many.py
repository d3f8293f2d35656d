"""POST /recommend/many answers as POST /recommend does, and its refusals name the request."""

import json
import random

import pytest

from tests.api.serving import ODD_NAMES, live_sidecar, sidecar
from tests.state.publishing import Publishing
from tests.support.catalogue import write_rows
from tests.support.exact import Exact
from tests.support.streams import baskets

ROWS = {f"item {n}": {"name": f"No. {n}", "kind": f"kind {n % 3}", "hidden": n == 4} for n in range(32)}
OPTIONS = [
    {"k": 3},
    {"strategy": "likely"},
    {"fallback": "popular"},
    {"exclude": ["item 1", "item 2"]},
    {"where": "kind!=kind 1"},
    {"one_per": "kind"},
    {"min_count": 3},
    {"min_support": 20},
    {"limit": 5},
]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    file = write_rows(tmp_path_factory.mktemp("catalogue") / "products.csv", ROWS)
    with live_sidecar(tmp_path_factory.mktemp("state"), "key", file) as started:
        yield started


def post(api, requests):
    return api.http.post("/recommend/many", json={"requests": requests})


def test_each_answer_is_that_of_the_request_alone(api):
    draw, items = random.Random(1), [*ROWS, *ODD_NAMES, "unknown", ""]
    requests = [{"item": draw.sample(items, draw.choice([1, 1, 3]))} for _ in range(150)]
    for request in requests:
        for option in draw.sample(OPTIONS, draw.randrange(3)):
            request |= option
    answers = post(api, requests).json()["answers"]
    assert answers == [api.http.post("/recommend", json=request).json() for request in requests]
    assert any(one["warnings"] for one in answers)
    assert any(one["hint"] for one in answers)


def test_a_thousand_answers_come_from_one_state_while_counting_goes_on(tmp_path):
    requests = [{"item": f"item {n % 10}", "k": 1 + n % 4, "strategy": "likely"} for n in range(1000)]
    with Publishing(tmp_path) as consumer, sidecar(tmp_path) as api:
        for seed in range(4):
            consumer.add(baskets(seed, 100))
            api.wait_ready()
            answers = post(api, requests).json()["answers"]
            (counted,) = {one["transactions"] for one in answers}
            exact = Exact(consumer.counted[:counted])
            for request, answer in zip(requests, answers, strict=True):
                counts = [exact.together(request["item"], one["item"]) for one in answer["items"]]
                assert [one["count"] for one in answer["items"]] == counts
                assert len(counts) == request["k"]


def test_no_requests_get_no_answers(api):
    assert post(api, []).json() == {"answers": []}


GOOD = {"item": "item 1"}


@pytest.mark.parametrize(
    ("requests", "place"),
    [
        ([GOOD, GOOD, {"k": 3}], [2, "item"]),
        ([GOOD, GOOD | {"k": 0}], [1, "k"]),
        ([GOOD, None], [1]),
        ([GOOD, "item 1"], [1]),
        ([GOOD, *[GOOD | {"where": "colour=red"}] * 2], [1, "where"]),
        ([GOOD] * 1001, []),
        ([GOOD | {"k": 10_000}] * 1000, [10, "k"]),
        ([{"item": list(range(10_000))}] * 12, [10, "item"]),
        ([GOOD | {"where": ["kind=a"] * 200}] * 60, [50, "where"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_request(api, requests, place):
    refused = post(api, requests)
    assert refused.status_code == 422
    assert refused.json()["detail"][0]["loc"] == ["body", "requests", *place]


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"[]",
        b"{}",
        b'{"requests": {}}',
        b'{"requests": [], "k": 3}',
        b'{"\xff": 1}',
        b'{"requests": [{"item": "\xff"}]}',
        b'{"requests": [' + b"[" * 100_000,
    ],
    ids=lambda body: str(body[:20]),
)
def test_a_body_of_another_shape_is_refused(api, body):
    refused = api.http.post("/recommend/many", content=body)
    assert (refused.status_code, refused.json()["detail"][0]["loc"][0]) == (422, "body")


def test_before_any_consumer_each_list_is_empty_and_says_why(tmp_path):
    with sidecar(tmp_path) as early:
        body = b"\xef\xbb\xbf" + json.dumps({"requests": [GOOD] * 2}).encode()
        answers = early.http.post("/recommend/many", content=body).json()["answers"]
    assert [(one["items"], "No consumer" in one["hint"]) for one in answers] == [([], True)] * 2

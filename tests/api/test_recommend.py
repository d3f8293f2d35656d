"""/recommend, lift, rules from an item, and the warnings about unknown parameters."""

import pytest

from tests.api.serving import STREAM, live_sidecar
from tests.support.exact import Exact

EXACT = Exact(STREAM)
CART = ["item 3", "item 6"]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with live_sidecar(tmp_path_factory.mktemp("state")) as started:
        yield started


def lift(one, other):
    return EXACT.together(one, other) * EXACT.transactions / (EXACT.support[one] * EXACT.support[other])


def post(api, **body):
    return api.http.post("/recommend", json=body).raise_for_status().json()


def test_each_reason_is_that_of_a_plain_count(api):
    answer = api.get("/recommend", item=CART, k=1000)
    assert (answer["min_support"], answer["certified"], answer["warnings"]) == (1, True, [])
    assert {one["item"] for one in answer["items"]} == EXACT.neighbours(CART).keys()
    for one in answer["items"]:
        item, via = one["item"], one["via"]
        assert (via in CART, one["source"], one["name"]) == (True, "together", None)
        assert (one["count"], one["support"]) == (EXACT.together(item, via), EXACT.support[item])
        assert one["via_support"] == EXACT.support[via]
        assert (one["confidence"], one["lift"]) == pytest.approx(
            (one["count"] / one["via_support"], lift(item, via))
        )
    scores = [one["score"] for one in answer["items"]]
    assert scores == sorted(scores, reverse=True)


def test_a_new_product_gets_a_hint_or_the_best_sellers(api):
    answer = api.get("/recommend", item="new")
    assert (answer["items"], bool(answer["hint"])) == ([], True)
    filled = api.get("/recommend", item="new", fallback="popular", k=3)["items"]
    assert [(one["item"], one["support"]) for one in filled] == EXACT.support.most_common(3)
    assert {(one["source"], one["score"]) for one in filled} == {("popular", None)}


def test_post_gives_what_get_gives(api):
    asked = {
        "item": CART,
        "k": 30,
        "exclude": ["item 1"],
        "min_support": "2%",
        "min_lift": 1.1,
        "fallback": "popular",
    }
    assert post(api, **asked) == api.get("/recommend", **asked)
    assert post(api, item=1, exclude=" cafe\u0301", min_support=2) == api.get(
        "/recommend", item=1, exclude="café", min_support=2
    )


def test_post_takes_a_long_cart_and_a_hundred_thousand_exclusions(api):
    exclude = [f"bought {n}" for n in range(99_999)] + ["item 0"]
    listed = post(api, item=[*range(2, 10_000), *CART], exclude=exclude, k=1000)["items"]
    assert {one["item"] for one in listed} == EXACT.neighbours(CART).keys() - {"item 0"}


def test_post_takes_what_curl_sends_by_default(api):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert api.http.post("/recommend", content='{"item": "item 3"}', headers=form).json()["items"]


@pytest.mark.parametrize(
    ("body", "place"),
    [
        (b"", []),
        (b'{"item": "gin"', []),
        (b'["gin"]', []),
        (b'{"item": "\\ud800"}', []),
        (b"{}", ["item"]),
        (b'{"item": []}', ["item"]),
        (b'{"item": [true]}', ["item"]),
        (b'{"item": null}', ["item"]),
        (b'{"item": "gin", "k": 0}', ["k"]),
        (b'{"item": "gin", "min_lift": NaN}', ["min_lift"]),
        (b'{"item": "gin", "fallback": "any"}', ["fallback"]),
        (b'{"item": "item 3", "min_support": 0.5}', ["min_support"]),
        (b'{"item": "item 3", "where": ["kind=odd"]}', ["where"]),
        (b'{"item": "gin", "exclude": [%s0]}' % (b"0," * 100_000), ["exclude"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_wrong_body_gets_a_short_422_that_names_the_field(api, body, place):
    response = api.http.post("/recommend", content=body)
    assert (response.status_code, response.json()["detail"][0]["loc"]) == (422, ["body", *place])
    assert len(response.content) < 400


def test_a_body_may_be_long_but_not_endless(api):
    assert api.http.post("/recommend", content=b" " * (32 * 2**20 + 1)).status_code == 413


def test_min_lift_in_every_route(api):
    def above(pairs):
        kept = {pair: pytest.approx(lift(*pair)) for pair in pairs if lift(*pair) >= 1.3}
        assert 0 < len(kept) < len(pairs)
        return kept

    def listed(route, field, first, second, **parameters):
        answer = api.get(route, k=10_000, min_support=1, min_lift=1.3, **parameters)
        return {(one[first], one[second]): one["lift"] for one in answer[field]}

    assert listed("/pairs", "pairs", "a", "b") == above(EXACT.count)
    assert listed("/rules", "rules", "antecedent", "consequent") == above(EXACT.confidences())
    for route in ("/similar", "/recommend"):
        wanted = above([("item 3", other) for other in EXACT.neighbours(["item 3"])])
        assert listed(route, "items", "via", "item", item="item 3") == wanted


def test_rules_from_given_items(api):
    rules = api.get("/rules", item=CART, k=10_000, min_support=1)["rules"]
    assert {(one["antecedent"], one["consequent"]): one["confidence"] for one in rules} == pytest.approx(
        {pair: share for pair, share in EXACT.confidences().items() if pair[0] in CART}
    )
    assert api.code("/rules", item="new") == api.code("/rules", item=" ") == 404


@pytest.mark.parametrize("route", ["/similar", "/rules", "/recommend"])
def test_an_unknown_parameter_is_named_with_the_nearest_real_one(api, route):
    plain = api.get(route, item="item 3")
    answer = api.get(route, item="item 3", min_suport=300)
    (warning,) = answer["warnings"]
    assert ("'min_suport'" in warning, "Did you mean min_support?" in warning) == (True, True)
    assert answer | {"warnings": []} == plain


def test_a_parameter_of_another_route_is_unknown_too(api):
    assert "'item' is unknown" in api.get("/pairs", item="item 3")["warnings"][0]
    assert "This route takes item, q, k." in api.get("/items", limit=5)["warnings"][0]
    posted = api.http.post("/recommend?k=3", json={"item": "item 3", "excludes": ["item 0"]}).json()
    assert ["Did you mean exclude?" in posted["warnings"][0], "URL" in posted["warnings"][1]] == [True, True]

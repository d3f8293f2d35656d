"""The page for results that are not plain, exact counts."""

import time

import pytest
from playwright.sync_api import expect

from tests.api.page.reading import number, rows
from tests.support.exact import Exact
from tests.support.streams import baskets

HOUR_MS = 3_600_000


@pytest.fixture
def page_over(visit, kafka, service):
    def start(transactions, timestamps=None, **settings):
        topic = kafka.create_topic(partitions=1)
        kafka.produce(topic, transactions, timestamps=timestamps)
        service.consume(kafka, topic, **settings)
        api = service.serve()
        api.wait_read(len(transactions))
        return visit(api.url)

    return start


def test_a_half_life_shows_fractional_weights(page_over):
    now = time.time() * 1000
    page = page_over([["a", "b"], ["a", "b"]], [now - 2 * HOUR_MS, now], half_life="1h")
    expect(page.locator("#scope")).to_contain_text("Half-life of 1 hour")
    expect(page.locator("#transactions dd")).to_have_text(["1.25", "newer ones count more"])
    assert [row["count"] for row in rows(page)] == ["1.25"]


def test_a_window_with_too_little_memory_shows_bounds_that_hold(page_over):
    stream = baskets(3, 2000, items=100)
    page = page_over(stream, window="90m", max_pairs=60)
    expect(page.locator("#scope")).to_contain_text(
        "Window of 90 minutes: older orders are not counted. At present it runs from"
    )
    expect(page.locator("#pairs .certificate")).to_contain_text("Not certified Some counts are estimates")
    exact = Exact(stream)
    scores, inexact = exact.scores(), [row for row in rows(page) if row["bounds"] != "exact"]
    assert inexact
    expect(page.locator("#pairs tbody .bounds").first).to_be_visible()
    for row in inexact:
        lower, upper = map(number, row["bounds"].split("–"))
        assert lower <= scores[tuple(row["names"])] <= upper
        assert row["count"].startswith("≥ ")
        assert number(row["count"]) <= exact.together(*row["names"])


def test_a_product_that_sells_more_than_usual_is_trending(page_over):
    now = time.time() * 1000
    usual = [["bread"]] * 49 + [["charcoal"]]
    times = [now - day * 24 * HOUR_MS for day in range(30, 0, -1) for _ in usual]
    page = page_over(usual * 30 + [["charcoal"]] * 60, times + [now] * 60)
    (entry,) = page.request.get(f"{page.url}trending").json()["items"]
    expect(page.locator("#trending tbody a")).to_have_text(["charcoal"])
    expect(page.locator("#trending .reason")).to_have_text(
        f"Selling {entry['rise']:.2g} times as much as usual."
    )
    expect(page.locator("#trending .legend")).to_contain_text("half as much after 3 days")
    expect(page.locator("#popular .reason")).to_have_text(
        ["In 1,470 orders, 94% of all.", "In 90 orders, 5.8% of all."]
    )


def test_samplecount_claims_no_bounds(page_over):
    page = page_over(baskets(4, 4000), engine="samplecount", min_support=100)
    assert {row["bounds"] for row in rows(page)} == {"none"}
    expect(page.locator("#pairs .certificate strong")).to_have_text("Estimated")
    expect(page.locator("#scope")).to_contain_text("samplecount engine estimates")
    assert not {"null", "NaN", "undefined"} & set(page.locator("main").inner_text().split())

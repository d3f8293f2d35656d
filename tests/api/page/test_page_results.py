"""The page over a stream that stands still, with awkward names in it."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.api.page.reading import expect_pairs, graph_labels, overlaps, rows, scrolls_sideways
from tests.support.exact import MEASURES, Exact
from tests.support.service import Service
from tests.support.streams import baskets

SCRIPT, IMAGE = "<script>document.title='run'</script>", "<img src=x onerror=\"document.title='run'\">"
AWKWARD = [
    [SCRIPT, IMAGE],
    ["חלב 3%", "خبز (كبير)"],
    ["W" * 400, "a long name with many words " * 12 + "end"],
    ["__proto__", "a&k=1#b+c %41"],
]
STREAM = baskets(5, 600) + AWKWARD * 30
EXACT = Exact(STREAM)
AUTO_SUPPORT = 8


@pytest.fixture(scope="module")
def url(browser, kafka, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("page")) as service:
        topic = kafka.create_topic()
        service.consume(kafka, topic)
        api = service.serve()
        kafka.produce(topic, [*STREAM, ["soon\u202egone", "rare"], '["<b>cut', "[]"])
        api.wait_read(len(STREAM) + 3)
        yield api.url + "/"


def test_top_pairs_and_figures_are_those_of_a_plain_count(visit, url):
    page = visit(url)
    top, scores = EXACT.top(10, min_support=AUTO_SUPPORT), EXACT.scores()
    assert [(row["names"], row["score"], row["bounds"], row["count"]) for row in rows(page)] == [
        ([a, b], f"{scores[a, b]:.3f}", "exact", str(EXACT.count[a, b])) for a, b in top
    ]
    expect(page.locator("#pairs .certificate")).to_contain_text("Certified No other pair ranks higher.")
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#transactions .note")).to_have_text("counted")
    expect(page.locator("#scope")).to_be_hidden()
    expect(page.locator("#figures .value")).to_have_text(
        [str(len(STREAM) + 1), str(len(EXACT.support) + 2), re.compile(r"\d"), "2", "0", "0"]
    )
    expect(page.locator("#skipped li")).to_have_text(["invalid_json 1", "no_items 1"])
    expect(page.locator("#skipped tbody .where")).to_have_text(["partition 1, offset 180"])


def test_measure_support_and_size_live_in_the_url(visit, url):
    page = visit(url)
    measure, support = page.get_by_label("Measure"), page.get_by_label("Minimum orders")
    assert measure.locator("option").evaluate_all("all => all.map(one => one.value)") == list(MEASURES)
    measure.select_option("overlap")
    page.get_by_label("List size").select_option("20")
    support.fill("40")
    support.press("Enter")
    expect_pairs(page, EXACT.top(20, "overlap", 40))
    assert page.url == url + "?measure=overlap&min_support=40&k=20"
    page.reload()
    expect_pairs(page, EXACT.top(20, "overlap", 40))
    expect(support).to_have_value("40")
    page.go_back()
    expect_pairs(page, EXACT.top(20, "overlap", AUTO_SUPPORT))
    expect(support).to_have_value("")


def test_wrong_choices_say_what_to_change(visit, url):
    page = visit(url + "?measure=nonsense&k=0&min_support=lots")
    support = page.get_by_label("Minimum orders")
    expect(page.locator("#filter-error")).to_contain_text("a number of orders, such as 20")
    expect(support).to_have_attribute("aria-invalid", "true")
    support.fill("100%")
    support.press("Enter")
    expect(page.locator("#pairs .empty")).to_contain_text("Lower “Minimum orders”")
    expect(page.locator("#filter-error")).to_be_empty()
    expect(page.locator("#graph")).to_be_hidden()
    page.goto(url + "?item=nothing")
    expect(page.locator("#neighbours .empty")).to_have_text("There are no orders to go by.")


def test_names_are_text_everywhere_and_lead_to_their_neighbours(visit, url):
    page = visit(url + "?" + urlencode({"item": SCRIPT}))
    expect(page.locator("#chosen bdi")).to_have_text(SCRIPT)
    expect(page.locator("#neighbours tbody a")).to_have_text([IMAGE])
    for first, second in AWKWARD:
        page.locator("#graph").get_by_role("link", name=second, exact=True).click()
        expect(page.locator("#neighbours tbody a")).to_have_text([first])
    search = page.get_by_label("Search products")
    search.fill("<SCRIPT")
    expect(page.locator("#found tbody a")).to_have_text([SCRIPT])
    search.fill("soon")
    expect(page.locator("#found tbody a")).to_have_text([r"soon\u202egone"])
    search.fill("no such thing")
    expect(page.locator("#found .lead")).to_have_text("No product has all these words in its name or code.")
    assert page.locator("main script, main img").count() == 0
    assert page.title().endswith("pairstream")


def test_a_right_to_left_pair_keeps_its_order(visit, url):
    page = visit(url)
    first, second = (page.locator("#pairs").get_by_role("link", name=name) for name in AWKWARD[1])
    assert first.bounding_box()["x"] < second.bounding_box()["x"]
    expect(first).to_have_css("direction", "rtl")


def test_an_items_neighbours_are_those_of_a_plain_count(visit, url):
    item = EXACT.support.most_common(1)[0][0]
    page = visit(f"{url}?measure=jaccard&k=100")
    page.locator("#popular a").first.click()
    assert {row["names"][0]: row["score"] for row in rows(page, "#neighbours")} == {
        other: f"{score + 1e-12:.3f}"
        for other, score in EXACT.neighbours([item], "jaccard", AUTO_SUPPORT).items()
    }
    expect(page.locator("#neighbours .certificate")).to_contain_text("This list is complete")


def test_the_graph_has_the_top_pairs_and_nothing_collides_at_any_width(visit, url):
    page = visit(url + "?" + urlencode({"item": AWKWARD[2][0]}), color_scheme="dark")
    top = EXACT.top(60, min_support=AUTO_SUPPORT)
    assert set(graph_labels(page)) == {name for pair in top for name in pair}
    lines = page.locator("#graph path").all_text_contents()
    assert sorted(line.rpartition(": ")[0] for line in lines) == sorted(f"{a} + {b}" for a, b in top)
    rows(page, "#neighbours")
    for width in (1920, 1100, 700, 390, 320):
        page.set_viewport_size({"width": width, "height": 800})
        labels = graph_labels(page)
        assert overlaps(labels) == []
        assert all(0 <= left < right <= width for left, _, right, _ in labels.values())
        assert not scrolls_sideways(page)


def test_a_tap_on_a_phone_brings_the_recommendations_into_view(visit, url):
    page = visit(url, width=360, is_mobile=True, has_touch=True)
    expect(page.get_by_label("Search products")).to_be_in_viewport(ratio=1)
    page.locator("#pairs tbody tr").last.scroll_into_view_if_needed()
    expect(page.locator("#pairs tbody .count").last).to_be_in_viewport(ratio=1)
    expect(page.locator("#explore")).not_to_be_in_viewport()
    page.locator("#pairs").get_by_role("link", name=SCRIPT).tap()
    expect(page.locator("#recommended").get_by_role("link", name=IMAGE)).to_be_in_viewport()
    assert not scrolls_sideways(page)


def test_throughput_is_a_rate_on_the_consumers_clock_and_restarts_with_its_counter(visit, url):
    page = visit(url)
    reports = [(0, 1000, 0), (2, 1200, 7), (2, 1200, 7), (10, 5200, 12_345), (12, 900, None), (13, 950, 0)]
    shown = page.evaluate(
        """async reports => {
            const {showFigures} = await import("./static/figures.js");
            const status = await (await fetch("status")).json();
            return reports.map(([second, messages, lag]) => {
                showFigures({...status, reported_at: new Date(second * 1000).toISOString(), messages, lag});
                return [...document.querySelectorAll(".charted .value")].map(value => value.textContent);
            });
        }""",
        reports,
    )
    assert shown == [["–", "0"], ["100", "7"], ["100", "7"], ["500", "12,345"], ["–", "–"], ["50", "0"]]


def test_the_page_works_behind_a_path_prefix(visit, url):
    prefixed = url + "shop/pairs/"

    def strip_prefix(route):
        route.continue_(url=route.request.url.replace(prefixed, url))

    def behind_proxy(page):
        page.route("**", lambda route: route.abort())
        page.route(prefixed + "**", strip_prefix)

    page = visit(prefixed, before=behind_proxy)
    page.locator("#graph").get_by_role("link", name=IMAGE).click()
    expect(page.locator("#neighbours tbody a")).to_have_text([SCRIPT])
    expect_pairs(page, EXACT.top(10, min_support=AUTO_SUPPORT))
    assert page.url.startswith(prefixed + "?item=")

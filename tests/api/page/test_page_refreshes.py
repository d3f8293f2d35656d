"""The page under a reader's hands, while the ranking changes beneath them."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.page.reading import expect_pairs, graph_labels, hurry, rows
from tests.support.exact import Exact
from tests.support.service import Service


class Stream:
    """Twelve unrelated pairs. A pair sinks when one of its items is bought alone."""

    def __init__(self, kafka, topic, api):
        self._kafka, self._topic, self._api, self._sent = kafka, topic, api, []
        self.url = api.url + "/?min_support=1&k=10"
        self.send([[f"left {n}", f"right {n}"] for n in "abcdefghijkl"])

    def send(self, transactions):
        self._kafka.produce(self._topic, transactions)
        self._sent += transactions
        self._api.wait_read(len(self._sent))

    def sink(self, item):
        """Put its pair last."""
        self.send([[item]] * max(Exact(self._sent).support.values()))

    def top(self):
        return Exact(self._sent).top(10)


@pytest.fixture(scope="module")
def stream(browser, kafka, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("page")) as service:
        topic = kafka.create_topic()
        service.consume(kafka, topic)
        yield Stream(kafka, topic, service.serve())


def expect_later_answers(page):
    """The second request is sent only after the first answer has been dealt with."""
    for _ in range(2):
        page.wait_for_event("request", lambda request: request.url.endswith("/pairs?min_support=1&k=10"))


def test_the_keyboard_reaches_an_items_neighbours(visit, stream):
    page = visit(stream.url)
    rows(page)
    for name in ("API", "Pause", "Search products"):
        page.keyboard.press("Tab")
        expect(page.locator(":focus")).to_have_accessible_name(name)
    page.keyboard.type("t c")
    expect(page.locator("#found tbody a")).to_have_count(2)
    second = page.locator("#found tbody a").last.inner_text()
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#chosen")).to_have_text(f"Most similar to {second}")
    for name in (f"Remove {second} from the cart", "Clear"):
        page.keyboard.press("Tab")
        expect(page.locator(":focus")).to_have_accessible_name(name)
    page.keyboard.press("Enter")
    page.keyboard.type("right d\n")
    expect(page.locator("#neighbours tbody a")).to_have_text(["left d"])


def test_focus_follows_a_row_that_moves_and_stays_in_the_panel_when_it_goes(visit, stream):
    page = visit(stream.url + "&item=left+l", before=hurry)
    rising = stream.top()[-1]
    link = page.locator("#pairs").get_by_role("link", name=rising[0])
    link.focus()
    link.evaluate("link => link.addEventListener('blur', () => link.dataset.blurred = 'yes')")
    stream.send([list(rising)])
    assert stream.top()[0] == rising
    expect_pairs(page, stream.top())
    expect(link).to_be_focused()
    assert link.get_attribute("data-blurred") is None
    stream.sink(rising[0])
    expect_pairs(page, stream.top())
    expect(page.locator("#pairs-title")).to_be_focused()


def test_the_graph_and_half_typed_text_stay_put_while_scores_change(visit, stream):
    page = visit(stream.url, before=hurry)
    rows(page)
    before, (a, b) = graph_labels(page), stream.top()[0]
    line = page.locator("#graph path", has_text=a)
    expect(line).to_have_text(f"{a} + {b}: 1.000")
    page.get_by_label("Minimum orders").fill("0.")
    stream.sink(a)
    expect(line).not_to_contain_text("1.000")
    expect_pairs(page, stream.top())
    assert graph_labels(page) == before
    expect(page.locator(":focus")).to_have_value("0.")
    expect(page.locator("#throughput svg")).to_have_accessible_name(re.compile(r"Peak of (?!0 )"))


def test_selected_text_holds_its_panel_still(visit, stream):
    page = visit(stream.url, before=hurry)
    before = stream.top()
    page.locator("#pairs .number").first.dblclick()
    stream.sink(before[0][0])
    expect_later_answers(page)
    assert page.evaluate("getSelection().toString()") == "1.000"
    expect_pairs(page, before)
    assert page.locator(".held").evaluate_all("all => all.map(one => one.id)") == ["pairs"]
    page.locator("h1").click()
    expect_pairs(page, stream.top())


def test_pause_stops_the_requests_until_resumed(visit, stream):
    page = visit(stream.url, before=lambda page: page.clock.install())
    graph_labels(page)
    rows(page)
    rows(page, "#popular")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#state")).to_have_text("Paused")
    stream.sink(stream.top()[0][0])
    sent = len(page.sent)
    page.clock.run_for(30_000)
    assert len(page.sent) == sent
    page.get_by_role("button", name="Resume").click()
    expect_pairs(page, stream.top())

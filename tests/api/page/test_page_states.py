"""The page through a service's life: locked, empty, live, stale, unreachable, and held up."""

import re
import socket
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.api.page.reading import expect_pairs, hurry, scrolls_sideways
from tests.support.service import START_SECONDS

KEY = "open sesame&=1"


@pytest.fixture
def dead_broker():
    """An address that refuses connections, held so that nothing else can take it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield "{}:{}".format(*held.getsockname())


def test_the_page_says_what_state_the_service_is_in(visit, kafka, dead_broker, service):
    topic, api = kafka.create_topic(), service.serve(api_key=KEY)
    page = visit(api.url, width=320, before=hurry)
    state, notices = page.locator("#state"), page.locator("#notices")

    def expect_state(name, notice):
        expect(state).to_have_text(name)
        expect(notices).to_contain_text(notice)
        assert not scrolls_sideways(page)

    def enter_key(text):
        expect(page.get_by_label("API key")).to_be_focused()
        page.get_by_label("API key").fill(text)
        page.keyboard.press("Enter")

    expect(state).to_have_text("Locked")
    expect(page.locator("#key-error")).to_be_empty()
    for wrong, message in (("guess", "That key was refused"), ("ключ", "only printable ASCII")):
        enter_key(wrong)
        expect(page.get_by_role("alert")).to_contain_text(message)
    enter_key(KEY)
    expect_state("Waiting", "No consumer has reported yet")
    expect(notices.locator("code")).to_have_text(["pairstream consume", "--state-dir"])
    page.reload()
    expect_state("Waiting", "No consumer has reported yet")

    consumer = service.consume(kafka, topic, measure="dice")
    api.wait_ready()
    expect_state("Waiting", f'Send ["milk","bread"] to the topic {topic}')
    expect(page.locator("#pairs .empty")).to_have_text("No orders have been counted yet.")
    expect(page.get_by_label("Measure")).to_have_value("dice")

    kafka.produce(topic, [["milk", "bread"]])
    expect_pairs(page, [("bread", "milk")])
    expect(page.locator("#popular tbody a")).to_have_count(2)
    expect(state).to_have_text("Live")
    expect(notices).to_be_empty()

    consumer.stop()
    expect_state("Stale", "The consumer has stopped.")
    expect(page.locator("#lag .value")).to_have_text("–")
    api.process.kill()
    expect_state("Unreachable", re.compile(r"What you see is from .*\d\d:\d\d"))
    expect_pairs(page, [("bread", "milk")])

    service.start("serve", state_dir=service.state_dir, port=urlsplit(api.url).port, api_key="another")
    service.consume(kafka, topic, measure="dice", bootstrap_servers=dead_broker)
    expect(state).to_have_text("Locked", timeout=START_SECONDS * 1000)
    expect(page.locator("#pairs")).to_be_hidden()
    enter_key("another")
    expect(notices.get_by_role("alert")).to_have_text(
        "Trouble reading orders from Kafka", timeout=START_SECONDS * 1000
    )
    expect_state("Held up", dead_broker)
    expect_pairs(page, [("bread", "milk")])
    page.get_by_role("button", name="Forget key").click()
    expect(state).to_have_text("Locked")

    assert any(request.headers.get("x-api-key") == KEY for request in page.sent)
    assert not any(re.search("sesame|guess|another", request.url) for request in page.sent)

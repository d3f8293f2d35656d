"""When results are stale or missing, and when the sidecar is ready. The clock is ours here."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest

from pairstream.api import feed
from pairstream.mining.queries import links
from tests.api.serving import STREAM, sidecar
from tests.state.clocks import StillClock
from tests.state.publishing import Publishing
from tests.support.catalogue import write_rows
from tests.support.waiting import wait_until


@pytest.fixture
def clock():
    """The sidecar's."""
    return StillClock()


@pytest.fixture
def consumer(tmp_path):
    with Publishing(tmp_path) as started:
        started.add(STREAM)
        yield started


@pytest.fixture
def api(clock, consumer, tmp_path):
    with sidecar(tmp_path, clock=clock) as started:
        wait_until(lambda: consumer.publish() or started.code("/readyz") == 200, "/readyz", 180)
        yield started


def set_consumers_clock(consumer, **ahead):
    consumer.clock.date_ahead = timedelta(**ahead).total_seconds()


def report(consumer, api):
    """Publish, and wait until the sidecar has heard."""
    consumer.add([["one more"]])
    wait_until(lambda: api.get("/status")["messages"] == len(consumer.counted), "the report")


def assert_stale(api, words, transactions):
    response = api.http.get("/readyz")
    assert response.status_code == 503
    assert words in response.json()["detail"]
    assert all(api.get(route, item="item 0")["stale"] for route in ("/pairs", "/similar", "/rules", "/items"))
    assert words in api.get("/status")["hint"]
    assert api.code("/healthz") == 200
    api.assert_exact(transactions)


@pytest.mark.parametrize("hours_ahead", [0, 3, -3])
def test_silence_turns_stale_within_15_seconds_whatever_the_consumers_clock_says(
    api, consumer, clock, hours_ahead
):
    set_consumers_clock(consumer, hours=hours_ahead)
    report(consumer, api)
    clock.seconds += 9
    assert api.code("/readyz") == 200
    clock.seconds += 2
    assert_stale(api, "has not reported for 11 s", consumer.counted)
    report(consumer, api)
    wait_until(lambda: consumer.publish() or api.code("/readyz") == 200, "/readyz")
    assert not api.get("/pairs")["stale"]


@pytest.mark.parametrize("phase", ["stopped", "failed", "starting"])
def test_a_consumer_that_says_it_is_not_reading_is_stale_at_once(api, consumer, phase):
    consumer.phase = phase
    consumer.publish()
    wait_until(lambda: api.get("/status")["consumer"] == phase, "the report")
    assert_stale(api, phase, STREAM)


def test_a_sidecar_that_starts_on_old_results_serves_them_as_stale(consumer, tmp_path):
    set_consumers_clock(consumer, minutes=-5)
    consumer.publish()
    with sidecar(tmp_path) as api:
        wait_until(lambda: api.get("/pairs")["pairs"], "the results", 180)
        assert_stale(api, "has not reported", STREAM)


def test_a_last_report_from_the_future_does_not_keep_a_new_sidecar_ready(consumer, clock, tmp_path):
    set_consumers_clock(consumer, hours=3)
    consumer.publish()
    with sidecar(tmp_path, clock=clock) as api:
        api.wait_ready()
        clock.seconds += 11
        assert_stale(api, "has not reported for 11 s", STREAM)


def test_results_that_cannot_be_read_leave_the_last_good_ones_in_place(api, consumer, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pairstream.state.log.encode", lambda _: [bytes(200)])
        consumer.add([["never", "seen"]])
    wait_until(lambda: api.code("/readyz") == 503, "the failure")
    assert_stale(api, "can't read the consumer's results", STREAM)
    with Publishing(tmp_path) as restarted:
        restarted.add(STREAM[:50])
        api.wait_status(lambda status: status["transactions"] == 50)


def test_a_first_start_is_ready_once_the_results_that_caught_up_are_served(tmp_path):
    with Publishing(tmp_path) as consumer, sidecar(tmp_path) as api:
        status = consumer.status
        consumer.status = lambda: replace(status(), caught_up=len(consumer.counted) == len(STREAM))
        consumer.add(STREAM[:50])
        wait_until(lambda: consumer.publish() or not api.get("/pairs")["stale"], "the first results", 180)
        refused = api.http.get("/readyz")
        assert (refused.status_code, "still reading" in refused.text) == (503, True)
        consumer.add(STREAM[50:])
        api.wait_ready()
        api.assert_exact(STREAM)


HALF_COPIED = {
    "no live folder": shutil.rmtree,
    "no heartbeat": lambda live: [path.unlink() for path in live.glob("heartbeat-*")],
    "no results": lambda live: [path.unlink() for path in live.glob("*.base")],
    "results cut short": lambda live: [
        path.write_bytes(path.read_bytes()[:500]) for path in live.glob("*.base")
    ],
}


@pytest.mark.parametrize("damage", HALF_COPIED)
def test_a_half_copied_folder_gives_503_and_no_empty_list_until_it_is_whole(tmp_path, damage):
    whole, copy = tmp_path / "whole", tmp_path / "copy"
    with Publishing(whole) as consumer:
        consumer.add(STREAM)
    (whole / "checkpoint-1.bin").write_bytes(b"never read by the sidecar")
    shutil.copytree(whole, copy)
    HALF_COPIED[damage](copy / "live")
    with sidecar(copy) as api:
        refused = api.http.post("/recommend/many", json={"requests": [{"item": "item 0"}]})
        assert (refused.status_code, "has counts, but no results" in refused.text) == (503, True)
        routes = ("/pairs", "/similar", "/rules", "/recommend", "/popular", "/trending", "/items", "/readyz")
        assert {api.code(route, item="item 0") for route in routes} == {503}
        assert api.get("/status")["hint"] in refused.json()["detail"]
        shutil.copytree(whole, copy, dirs_exist_ok=True)
        wait_until(lambda: api.code("/pairs") == 200, "the results")
        api.assert_exact(STREAM)


def test_a_checkpoint_that_comes_before_the_first_results_fails_no_request(tmp_path):
    with Publishing(tmp_path) as consumer, sidecar(tmp_path) as api, ThreadPoolExecutor() as pool:
        consumer.phase = "starting"
        consumer.publish()
        wait_until(lambda: api.get("/status")["consumer"] == "starting", "the heartbeat")
        (tmp_path / "checkpoint-1.bin").write_bytes(b"never read by the sidecar")
        answer = pool.submit(api.get, "/pairs")
        with pytest.raises(TimeoutError):
            answer.result(1.5)
        consumer.phase = "running"
        consumer.add(STREAM)
        assert answer.result()["transactions"] == len(STREAM)


def test_a_disk_that_holds_up_readyz_holds_up_no_other_request(tmp_path, monkeypatch):
    entered = threading.Event()
    released = threading.Event()
    served = feed.Feed.served

    def held_up(self, **options):
        entered.set()
        released.wait()
        return served(self, **options)

    with sidecar(tmp_path) as api, ThreadPoolExecutor() as pool:
        assert api.code("/healthz") == 200
        monkeypatch.setattr(feed.Feed, "served", held_up)
        readiness = pool.submit(api.code, "/readyz")
        try:
            assert entered.wait(60)
            assert api.code("/healthz") == 200
            assert not readiness.done()
        finally:
            released.set()
        assert readiness.result() == 503


def test_the_answer_before_any_result_has_the_consumers_settings(tmp_path):
    def settings_in(route, **parameters):
        answer = api.get(route, **parameters)
        assert (answer["transactions"], answer["stale"]) == (0, True)
        return answer["measure"], answer["min_support"]

    with Publishing(tmp_path, measure="dice", min_support=7) as consumer, sidecar(tmp_path) as api:
        consumer.phase = "starting"
        consumer.publish()
        wait_until(lambda: api.get("/status")["consumer"] == "starting", "the heartbeat")
        assert settings_in("/pairs") == ("dice", 7)
        assert settings_in("/rules") == ("confidence", 7)
        assert settings_in("/pairs", measure="jaccard", min_support=3) == ("jaccard", 3)
        assert api.code("/pairs", min_support=0.5) == 422


def test_a_repeated_question_is_ranked_again_only_when_its_answer_may_have_changed(
    api, consumer, clock, monkeypatch
):
    ranked = []
    real = feed.Answering.recommend_each
    monkeypatch.setattr(feed.Answering, "recommend_each", lambda *given: ranked.append(1) or real(*given))
    first = api.get("/recommend", item="item 0")
    assert api.get("/recommend", item="item 0") == first
    assert len(ranked) == 1
    assert api.get("/recommend", item="item 0", k=1)["items"] == first["items"][:1]
    report(consumer, api)
    assert api.get("/recommend", item="item 0")["transactions"] == first["transactions"] + 1
    clock.seconds += 11
    assert all(api.get("/recommend", item="item 0")["stale"] for _ in range(2))


def test_lists_of_an_earlier_call_are_ranked_again_only_when_they_may_have_changed(
    api, consumer, clock, monkeypatch
):
    def many(*items):
        requests = [{"item": item} for item in items]
        return api.http.post("/recommend/many", json={"requests": requests}).json()["answers"]

    ranked = []
    real = feed.Answering.recommend_each
    monkeypatch.setattr(
        feed.Answering, "recommend_each", lambda *given: ranked.extend(given[1]) or real(*given)
    )
    (first,) = many("item 0")
    assert many("item 1", "item 0")[1] == first
    assert ranked == [["item 0"], ["item 1"]]
    report(consumer, api)
    assert many("item 0")[0]["transactions"] == first["transactions"] + 1
    clock.seconds += 11
    assert many("item 0")[0]["stale"]


def test_requests_go_on_with_the_last_links_while_new_ones_are_derived(tmp_path, monkeypatch):
    def borrowed():
        return [one["item"] for one in api.get("/recommend", item="new mix")["items"]]

    rows = {"new mix": {"category": "mixes"}, "mix": {"category": "mixes"}, "icing": {"category": "icings"}}
    rows |= {f"other {n}": {"category": f"kind {n}"} for n in range(50)}
    file = write_rows(tmp_path / "products.csv", rows)
    released, sums = threading.Event(), links._sums
    monkeypatch.setattr(links, "_FEW_PARTNERS", 0)
    with Publishing(tmp_path / "state") as consumer, sidecar(tmp_path / "state", catalogue=file) as api:
        consumer.add([[f"other {n % 50}", f"other {n // 50}"] for n in range(2000)])
        wait_until(lambda: consumer.publish() or api.code("/readyz") == 200, "/readyz", 180)
        assert borrowed() == []
        monkeypatch.setattr(links, "_sums", lambda *given: released.wait(60) and sums(*given))
        consumer.add([["mix", "icing"]] * 100)
        wait_until(lambda: api.get("/status")["transactions"] == 2100, "the new orders")
        assert borrowed() == []
        released.set()
        wait_until(lambda: borrowed() == ["icing"], "the new links")


def test_pairs_are_ranked_ahead_unless_only_items_are_asked_about(api, consumer, clock, monkeypatch):
    def is_ranked_ahead():
        ranked.clear()
        report(consumer, api)
        return bool(ranked)

    ranked = []
    monkeypatch.setattr(feed, "prepare", lambda *given: ranked.append(given))
    assert is_ranked_ahead()
    api.get("/recommend", item="item 0")
    report(consumer, api)
    assert not is_ranked_ahead()
    api.assert_exact(consumer.counted)
    assert is_ranked_ahead()
    clock.seconds += 11
    api.get("/recommend", item="item 0")
    report(consumer, api)
    assert not is_ranked_ahead()


def test_slow_queries_hold_up_no_others(api, monkeypatch):
    released = threading.Event()
    started = []
    rules = feed.Answering.rules

    def slow_rules(*given):
        started.append(1)
        released.wait(60)
        return rules(*given)

    monkeypatch.setattr(feed.Answering, "rules", slow_rules)
    with ThreadPoolExecutor() as clients:
        slow = [clients.submit(api.get, "/rules", k=k) for k in (1, 2)]
        try:
            wait_until(lambda: len(started) == 2, "both queries to start")
            assert api.get("/recommend", item="item 0")["items"]
            assert not any(one.done() for one in slow)
        finally:
            released.set()
        assert [len(one.result()["rules"]) for one in slow] == [1, 2]

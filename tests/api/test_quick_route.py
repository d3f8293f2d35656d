import threading
from concurrent.futures import ThreadPoolExecutor

from pairstream.api import quick_route
from pairstream.mining.queries.answering import Answering
from tests.api.serving import live_sidecar
from tests.support.waiting import wait_until


def test_slow_queries_hold_up_no_others(tmp_path, monkeypatch):
    released = threading.Event()
    threads = []
    rules = Answering.rules

    def slow_rules(*given):
        threads.append(threading.current_thread().name)
        released.wait(60)
        return rules(*given)

    monkeypatch.setattr(Answering, "rules", slow_rules)
    monkeypatch.setattr(quick_route, "_STUCK_AFTER_SECONDS", 0)
    with live_sidecar(tmp_path) as api, ThreadPoolExecutor() as clients:
        api.get("/pairs")
        slow = [clients.submit(api.get, "/rules", k=k) for k in (1, 2)]
        try:
            wait_until(lambda: len(threads) == 2, "both queries to start")
            assert api.get("/recommend", item="item 0")["items"]
            assert not any(one.done() for one in slow)
        finally:
            released.set()
        assert [len(one.result()["rules"]) for one in slow] == [1, 2]


def test_only_light_queries_of_a_known_form_are_answered_on_the_event_loop(tmp_path, monkeypatch):
    threads = []
    recommend = Answering.recommend

    def noting_thread(*given):
        threads.append(threading.current_thread().name)
        return recommend(*given)

    stream = [["bread", f"spread {number % 50}"] for number in range(15_000)]
    with live_sidecar(tmp_path, stream=stream, max_pairs=100_000) as api:
        api.get("/pairs")
        monkeypatch.setattr(Answering, "recommend", noting_thread)

        def is_handed_over(item, **options):
            answer = api.get("/recommend", item=item, **options)
            assert answer["items"][0]["count"] == 300
            return threads[-1].startswith("query")

        assert is_handed_over("spread 1")
        assert not is_handed_over("spread 2")
        assert not is_handed_over("spread 3", exclude="spread 4", k=5)
        assert is_handed_over("bread")
        assert is_handed_over("spread 5", k=500)
        assert is_handed_over("spread 6", min_support=2)

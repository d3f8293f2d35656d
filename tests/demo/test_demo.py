import csv
import json
import re
import signal

import psutil
import pytest

from pairstream.demo.shop import NEW_PRODUCTS, PLANTED, STAPLES, Shop, write_catalogue
from tests.support.exact import Exact
from tests.support.service import Api
from tests.support.streams import baskets
from tests.support.waiting import free_port, wait_until


def test_the_shops_most_similar_pairs_are_rare_and_its_most_frequent_are_staples():
    shop = Shop(seed=1)
    exact, planted = Exact(shop.basket() for _ in range(20_000)), {pair[:2] for pair in PLANTED}
    assert set(exact.top(10, min_support=20)) <= planted
    frequent = [pair for pair, _ in exact.count.most_common(100)]
    assert not planted & set(frequent)
    assert {item for pair in frequent[:20] for item in pair} <= set(STAPLES)
    assert sum(support < 20 for support in exact.support.values()) > 500


def test_the_shops_catalogue_has_everything_that_it_sells(tmp_path):
    write_catalogue(tmp_path / "catalogue.csv")
    lines = (tmp_path / "catalogue.csv").read_text(encoding="utf-8").splitlines()
    shop = Shop(seed=2)
    assert {item for _ in range(20_000) for item in shop.basket()} <= {
        row["item"] for row in csv.DictReader(lines)
    }


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_shows_the_planted_pairs_and_leaves_no_process(service, tmp_path, number):
    temporary, port = tmp_path / "t", free_port()
    temporary.mkdir()
    demo = service.start("demo", port=port, env={"TMPDIR": str(temporary)})
    demo.wait_for_log("Ctrl-C stops everything")
    assert f"curl 'http://127.0.0.1:{port}/pairs?k=20'" in demo.log
    assert re.search(r"Broker: +127\.0\.0\.1:\d+", demo.log)
    api = Api(port)
    api.wait_status(lambda status: status["transactions"] > 20_000)
    assert {(p["a"], p["b"]) for p in api.get("/pairs", k=5)["pairs"]} <= {pair[:2] for pair in PLANTED}
    (best,) = api.get("/recommend", item="gin", where="category=mixers", k=1)["items"]
    assert (best["name"], best["via_name"]) == ("Tonic water", "Gin")
    for item in NEW_PRODUCTS:
        assert {one["source"] for one in api.get("/recommend", item=item)["items"]} == {"category"}
    assert api.get("/recommend", item="passata")["items"][0]["source"] == "pinned"
    assert "charcoal" in [one["item"] for one in api.get("/trending")["items"]]
    children = psutil.Process(demo.popen.pid).children(recursive=True)
    assert len(children) == 2

    code = demo.stop(number)
    wait_until(lambda: not any(map(_is_alive, children)), "the demo's processes to end")
    if number == signal.SIGINT:
        assert (code, list(temporary.iterdir())) == (0, [])


def test_a_file_larger_than_the_embedded_broker_loses_nothing(service, tmp_path):
    # 30 MB, where the broker keeps 20.
    stream = [[item.ljust(900, "-") for item in basket] for basket in baskets(6, 8500)]
    file, port = tmp_path / "large.jsonl", free_port()
    file.write_text("".join(json.dumps(basket) + "\n" for basket in stream))
    assert file.stat().st_size > 28e6
    service.start("demo", file, port=port).wait_for_log("All 8,500 transactions are counted")
    api = Api(port)
    assert api.wait_read(8500)["data_losses"] == 0
    api.assert_exact(stream)


def test_a_files_names_are_shown_and_its_dates_tell_what_is_trending(service, tmp_path):
    lines = ["InvoiceNo,StockCode,Description,InvoiceDate"]
    for number in range(600):
        date = f"2024-03-{1 + number // 20:02} 12:00"
        lines += [f"{number},10{number % 7}A,PLATE NO {number % 7},{date}", f"{number},POST,,{date}"]
        lines += [f"{number},85099B,JUMBO BAG RED RETROSPOT,{date}"] * (number >= 550)
    file, port = tmp_path / "invoices.csv", free_port()
    file.write_text("\n".join(lines))
    service.start("demo", file, port=port, time_column="InvoiceDate").wait_for_log("All 600 transactions")
    api = Api(port)
    bag = {"item": "85099B", "support": 50, "name": "JUMBO BAG RED RETROSPOT"}
    assert api.get("/items", q="red jumbo bag")["items"] == [bag]
    assert [one["name"] for one in api.get("/trending")["items"]] == [bag["name"]]
    assert api.get("/popular", k=1)["items"] == [{"item": "POST", "support": 600, "name": None}]


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

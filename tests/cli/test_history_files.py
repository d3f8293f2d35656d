"""`mine FILE... --save`, and --time-column in `mine` and `produce`."""

import json

import pytest
from click.testing import CliRunner

from pairstream import Miner, PairstreamError, SettingsError
from pairstream.cli.mine import mine
from tests.mining.bounded.test_recency import MODELS, dated
from tests.mining.test_core import exact_count
from tests.support.service import flags, run


def as_order_lines(records):
    lines = (f"{order},{item},{at:.3f}\n" for order, (items, at) in enumerate(records) for item in items)
    return "order_id,sku,when\n" + "".join(lines)


def mining(*files, env=None, **settings):
    return CliRunner().invoke(mine, [*map(str, files), *map(str, flags(**settings))], env=env)


@pytest.fixture
def orders(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(as_order_lines(dated(1, shuffled=False)[:20]))
    return path


@pytest.mark.parametrize("model", [None, *MODELS])
def test_files_of_two_kinds_are_saved_as_one_stream(tmp_path, model):
    records = dated(5, shuffled=True)
    (tmp_path / "a").write_text(as_order_lines(records[:120]))
    (tmp_path / "b").write_text(json.dumps([{"items": items, "when": at} for items, at in records[120:]]))
    settings = {"time_column": "when", **MODELS[model]} if model else {}
    result = mining(tmp_path / "a", tmp_path / "b", save=tmp_path / "saved", output="json", **settings)
    assert result.exit_code == 0, result.exception
    exact = exact_count(model, records)
    assert json.loads(result.stdout)["transactions"] == pytest.approx(exact.transactions)
    answer = Miner.load(tmp_path / "saved").top_pairs(1000, min_support=2)
    expected = {pair: exact.count[pair] for pair in exact.scores(min_support=2)}
    assert {(pair.a, pair.b): pair.count for pair in answer} == pytest.approx(expected)


def test_recency_needs_times_unless_it_is_the_consumers_variable(orders, tmp_path):
    variable = {"PAIRSTREAM_HALF_LIFE": "1s"}
    assert json.loads(mining(orders, env=variable, output="json").stdout)["transactions"] == 20
    for result in (mining(orders, window="1h"), mining(orders, env=variable, save=tmp_path / "saved")):
        assert isinstance(result.exception, SettingsError)
        assert "--time-column" in str(result.exception)


def test_a_wrong_path_is_found_before_any_mining(orders, tmp_path):
    text = orders.read_text()
    for result, message in [
        (mining(orders, tmp_path / "typo.csv"), "typo.csv"),
        (mining(orders, save=tmp_path / "no" / "saved"), "no folder"),
        (mining(orders, save=orders), "a file of its own"),
    ]:
        assert isinstance(result.exception, PairstreamError)
        assert message in str(result.exception)
        assert "Layout" not in result.stderr
    assert orders.read_text() == text


def test_a_bad_second_file_saves_nothing_and_a_repeated_one_is_warned_of(orders, tmp_path):
    (tmp_path / "empty").touch()
    assert "is empty" in str(mining(orders, tmp_path / "empty", save=tmp_path / "saved").exception)
    assert not (tmp_path / "saved").exists()
    assert "counted twice" in mining(orders, orders).stderr


def test_produce_dates_each_record(kafka):
    records = dated(2, shuffled=True)[:50]
    topic = kafka.create_topic(retention_ms=-1)
    settings = {"bootstrap_servers": kafka.address, "topic": topic, "time_column": "when", "rate": 100}
    result = run("produce", "-", stdin=as_order_lines(records), **settings)
    assert result.returncode == 0, result.stderr
    arrived = [(json.loads(one.value()), one.timestamp()[1]) for one in kafka.read_all(topic)]
    assert sorted(arrived) == sorted((items, round(at * 1000)) for items, at in records)

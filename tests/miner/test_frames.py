"""Order lines in pandas, Polars and Arrow."""

import random
from datetime import UTC, date, datetime, timedelta, timezone

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from pairstream import BadTransactionError, Miner, SettingsError
from tests.mining.bounded.test_recency import MODELS, dated, truth
from tests.support.exact import Exact
from tests.support.streams import baskets

LIBRARIES = {
    "pandas": lambda columns: pd.DataFrame(columns).set_axis([7] * len(columns["sku"])),
    "pandas, nullable": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "arrow, from polars": lambda columns: pa.table(pl.DataFrame(columns)),
    "arrow batch": pa.record_batch,
}


@pytest.fixture(params=LIBRARIES)
def table(request):
    return lambda **columns: LIBRARIES[request.param](columns)


def counts(miner):
    return {(pair.a, pair.b): pair.count for pair in miner.top_pairs(1000, min_support=0)}


def counted(frame, **keywords):
    miner = Miner()
    miner.update(frame, **keywords)
    return counts(miner)


def test_lines_in_any_order_count_as_their_baskets(table):
    stream = baskets(1)
    lines = [
        (f"#{order}", item) for order, basket in enumerate(stream) for item in [*basket, basket[0], None]
    ]
    random.Random(1).shuffle(lines)
    orders, items = map(list, zip(*lines, strict=True))
    assert counted(table(id=orders, sku=items), transaction="id", item="sku") == Exact(stream).count


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["seconds", "utc", "offset", "no zone"])
def test_an_order_has_the_time_of_its_latest_line(table, model, kind):
    def stamp(seconds):
        zone = timezone(timedelta(hours=9)) if kind == "offset" else UTC
        moment = datetime.fromtimestamp(seconds, zone)
        return {"seconds": seconds, "no zone": moment.replace(tzinfo=None)}.get(kind, moment)

    records = dated(2, shuffled=True)
    lines = [
        (order, item, None if at == 1 else stamp(seconds - at))
        for order, (basket, seconds) in enumerate(records)
        for at, item in enumerate(basket)
    ]
    orders, items, times = map(list, zip(*lines, strict=True))
    miner = Miner(**MODELS[model])
    miner.update(table(order_id=orders, sku=items, at=times), time="at")
    miner.update([["a", "b"]], [records[0][1]])
    assert counts(miner) == pytest.approx(dict(truth(model, [*records, (["a", "b"], records[0][1])]).count))


def test_dates_and_removal(table):
    days = [date(2024, 1, 1)] * 2 + [date(2024, 1, 2)] * 2
    miner = Miner(half_life="1d")
    miner.update(table(order_id=[1, 1, 2, 2], sku=[1, 2, 1, 2], day=days), time="day")
    assert counts(miner) == {("1", "2"): 1.5}
    miner.remove(table(order_id=[2, 2], sku=[1, 2], day=days[2:]), time="day")
    assert counts(miner) == {("1", "2"): 0.5}


@pytest.mark.parametrize("library", ["pandas, nullable", "polars", "arrow"])
def test_long_numbers_beside_nulls_stay_exact(library):
    big = 2**53
    columns = {"order_id": [big, big, big + 1, big + 1, None], "sku": [big + 1, 1, 1, 2, None]}
    assert counted(LIBRARIES[library](columns)) == {("1", str(big + 1)): 1, ("1", "2"): 1}


def test_categories_floats_and_mixed_objects_are_named_as_in_lists():
    orders = [1, 1, 1, 1]
    categories = ["b", " a", "a", None]
    for frame in (
        pd.DataFrame({"order_id": orders, "sku": pd.Categorical(categories)}),
        pl.DataFrame({"order_id": orders, "sku": pl.Series(categories, dtype=pl.Categorical)}),
        pa.table({"order_id": orders, "sku": pa.array(categories).dictionary_encode()}),
    ):
        assert counted(frame) == {("a", "b"): 1}
    floats = pl.Series([1, 0.1, float("nan"), None], dtype=pl.Float32)
    assert counted(pl.DataFrame({"order_id": orders, "sku": floats})) == {("0.1", "1"): 1}
    assert counted(pd.DataFrame({"order_id": orders, "sku": [1, "1", "x", pd.NA]})) == {("1", "x"): 1}


def test_an_order_whose_id_is_text_in_one_line_and_a_number_in_another():
    frame = pd.DataFrame({"order_id": [7, "7", " 7"], "sku": ["a", "b", "c"]})
    assert counted(frame) == Exact(["abc"]).count


def test_an_empty_table_and_a_column_of_baskets(table):
    assert counted(table(order_id=[], sku=[])) == {}
    assert counted(table(sku=[["a", "b"], ["a", "b"]])["sku"]) == {("a", "b"): 2}


@pytest.mark.parametrize(
    ("columns", "keywords", "error", "message"),
    [
        ({}, {"item": "product"}, SettingsError, "no column 'product'.*'sku'"),
        ({}, {"item": "order_id"}, SettingsError, "same column"),
        ({}, {"timestamps": [1, 2]}, SettingsError, "time="),
        ({"sku": [["a"], ["b"]]}, {}, SettingsError, "pass that column alone"),
        (
            {"at": ["today", "today"]},
            {"time": "at"},
            BadTransactionError,
            "column 'at': 'today', which is not a time",
        ),
        ({"order_id": [1, None]}, {}, BadTransactionError, "row 1 has an item"),
        ({"order_id": ["1", " "]}, {}, BadTransactionError, "row 1 has an item"),
        ({"sku": [True, False]}, {}, BadTransactionError, "column 'sku'.*boolean"),
        ({"order_id": [1, 1]}, {}, BadTransactionError, "has 2 items"),
        ({"at": [1.0, None]}, {"time": "at"}, BadTransactionError, "no time"),
        ({"at": [1, -1]}, {"time": "at"}, BadTransactionError, "since 1970"),
        ({"at": [1, 17 * 10**9]}, {"time": "at"}, BadTransactionError, "ahead of the clock"),
    ],
)
def test_a_bad_table_counts_nothing(table, columns, keywords, error, message):
    miner = Miner(window="1h", max_transaction_size=1)
    with pytest.raises(error, match=message):
        miner.update(table(**{"order_id": [1, 2], "sku": ["a", "b"], **columns}), **keywords)
    assert miner.top_pairs().transactions == 0


def test_what_is_no_table_in_memory_is_refused():
    with pytest.raises(SettingsError, match="Collect it first"):
        Miner().update(pl.LazyFrame({"order_id": [1], "sku": ["a"]}))
    with pytest.raises(SettingsError, match="this is a list"):
        Miner().update([["a"]], item="sku")


@pytest.mark.parametrize(
    "frame",
    [
        pa.table({"id": [1, 1, 1, 2], "sku": pc.run_end_encode(pa.array(["7", "8", None, "7"]))}),
        pa.table(
            pl.DataFrame({"id": [1, 1, 1, 2], "sku": pl.Series(["7", "8", None, "7"], dtype=pl.Categorical)})
        ),
        pl.DataFrame({"id": [1, 1, 1, 2], "sku": pl.Series([7, 8, None, 7], dtype=pl.Int128)}),
    ],
    ids=["runs", "categories", "wide integers"],
)
def test_rare_column_types_are_read(frame):
    assert counted(frame, transaction="id", item="sku") == {("7", "8"): 1}


def test_dates_written_as_numbers_are_not_taken_for_seconds(table):
    miner = Miner(half_life="1d")
    miner.update(
        table(order_id=[1, 1, 2, 2], sku=["a", "b"] * 2, day=[20250101] * 2 + [20250102] * 2), time="day"
    )
    assert counts(miner) == {("a", "b"): 1.5}


@pytest.mark.parametrize("is_table", [False, True])
def test_without_recency_a_transaction_with_a_bad_time_counts(is_table):
    times = ["2024-01-01", None, "soon", "2999-01-01"]
    miner = Miner()
    if is_table:
        lines = {"order_id": [1, 2, 3, 4] * 2, "sku": ["gin"] * 4 + ["tonic"] * 4, "at": times * 2}
        miner.update(pa.table(lines), time="at")
    else:
        miner.update([["gin", "tonic"]] * 4, times)
    assert [pair.count for pair in miner.top_pairs()] == [4]


@pytest.mark.parametrize("kind", [pa.timestamp("ms"), pa.date32()])
def test_without_recency_a_typed_time_may_be_null(kind):
    miner = Miner()
    times = pa.array([None, 1], pa.int64() if kind == pa.timestamp("ms") else pa.int32()).cast(kind)
    miner.update(pa.table({"order_id": [1, 2], "sku": ["gin", "rum"], "at": times}), time="at")
    assert miner.top_pairs().transactions == 2

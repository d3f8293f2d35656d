"""--time-column, in each layout and container."""

import json
from datetime import UTC, date, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.settings import FileSettings, TimeSettings
from pairstream.files.transactions import TransactionFile
from pairstream.reading.settings import MessageSettings

FIRST, SECOND = (int(datetime(2024, 2, day, tzinfo=UTC).timestamp() * 1000) for day in (1, 2))
EXPECTED = [({"gin", "tonic"}, FIRST), ({"gin", "lime"}, SECOND)]


@pytest.fixture
def read(tmp_path):
    def read(content, time_column="when", time_format=None, items_path=None, each=None, **flags):
        path = tmp_path / "export"
        content(path) if callable(content) else path.write_text(content)
        dates = TimeSettings.parse(time_column=time_column, time_format=time_format)
        settings = FileSettings.parse(**flags)
        items = MessageSettings.parse(items_path=items_path, each=each)
        with TransactionFile(str(path), settings, items, dates) as file:
            found = [
                pair
                for chunk in file
                for pair in zip(map(set, chunk.items.to_lists()), chunk.time, strict=True)
            ]
        return found, file.skipped, "\n".join(file.describe())

    return read


def order_lines(first, second):
    return f"order_id,sku,when\n1,gin,{first}\n2,gin,{second}\n1,tonic,{first}\n2,lime,{second}\n"


def json_lines(*documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["order_id", "sku", "when"])
    for order, sku in [(1, "gin"), (1, "tonic"), (2, "gin"), (2, "lime")]:
        book.active.append([order, sku, datetime(2024, 2, order)])
    with path.open("wb") as file:
        book.save(file)


def parquet(kind):
    days = pa.array([date(2024, 2, 1), date(2024, 2, 2)]).cast(kind)
    table = pa.table({"items": [["gin", "tonic"], ["gin", "lime"]], "when": days})
    return lambda path: pq.write_table(table, path)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (order_lines("2024-02-01", "2024-02-02T09:00:00+09:00"), {}),
        (order_lines(FIRST // 1000, SECOND), {}),
        (order_lines("20240201", "2024-02-02 00:00:00 UTC"), {"time_column": "3"}),
        (order_lines("1/2/2024 0:00", "02/02/2024 00:00"), {"time_format": "%d/%m/%Y %H:%M"}),
        ("order_id,sku,when\n1,gin,2024-02-01\n1,tonic\n2,gin,2024-01-05\n2,lime,2024-02-02\n", {}),
        ("2024-02-01,gin,tonic\n2024-02-02,gin,lime\n", {"time_column": "1"}),
        ("gin,2024-02-01,tonic\ngin,2024-02-02,lime\n", {"time_column": "2", "layout": "baskets"}),
        ('when,items\n2024-02-01,"gin,tonic"\n2024-02-02,"gin,lime"\n', {}),
        ("when,gin,tonic,lime\n2024-02-01,1,1,0\n2024-02-02,1,0,1\n", {}),
        (
            "who,when,item\n7,2024-02-01,gin\n7,2024-02-01,tonic\n7,2024-02-02,gin\n7,2024-02-02,lime\n",
            {"transaction_column": "who,when"},
        ),
        (json_lines(*({"items": sorted(items), "when": at} for items, at in EXPECTED)), {}),
        (
            json_lines({"orders": [{"items": sorted(items), "a": {"b": at}} for items, at in EXPECTED]}),
            {"each": "orders[]", "time_column": "a.b"},
        ),
        (
            json_lines(*({"order_id": at, "sku": sku, "when": at} for skus, at in EXPECTED for sku in skus)),
            {},
        ),
        (workbook, {}),
        (parquet(pa.date32()), {}),
        (parquet(pa.timestamp("ns", "UTC")), {}),
        (parquet(pa.date32()), {"items_path": "items"}),
    ],
)
def test_each_transaction_has_its_time(read, content, flags):
    found, skipped, description = read(content, **flags)
    assert (found, skipped) == (EXPECTED, {})
    assert "from 2024-02-01 00:00 to 2024-02-02 00:00 UTC" in description


def test_times_among_numbers_are_no_items(read):
    found, _, _ = read(f"{FIRST} 1 2\n{SECOND} 1 3 4\n", "1")
    assert found == [({"1", "2"}, FIRST), ({"1", "3", "4"}, SECOND)]


@pytest.mark.parametrize("grouped", [False, True])
def test_times_stay_with_their_rows_across_chunks_and_bad_rows(read, grouped):
    faults = {3: "", 5000: "soon", 6000: "2999-01-01"}
    documents = [
        {"order_id": row, "sku" if grouped else "items": item, "when": faults.get(row, FIRST + row)}
        for row in range(9000)
        for item in ([f"a{row}", "b"] if grouped else [[f"a{row}", "b"]])
    ]
    found, skipped, _ = read(json_lines(*documents), item_column="sku" if grouped else None)
    assert found == [({f"a{row}", "b"}, FIRST + row) for row in range(9000) if row not in faults]
    assert skipped == {"no_timestamp": 1, "invalid_timestamp": 1 + grouped, "future_timestamp": 1 + grouped}


def test_a_spreadsheets_day_numbers_are_warned_of(read):
    assert "every time is in 1970" in read(order_lines(45323, 45324))[2]


@pytest.mark.parametrize(
    ("flags", "error", "message"),
    [
        ({}, PairstreamError, "01/02/2024.*--time-format"),
        ({"time_format": "%Y-%m-%d"}, PairstreamError, "in the form"),
        ({"time_format": "%d/%m"}, SettingsError, "year, month and day"),
        ({"time_format": "%Q"}, SettingsError, "year, month and day"),
        ({"time_format": "%F", "time_column": None}, SettingsError, "--time-format"),
        ({"time_column": "date"}, SettingsError, "no column.*when"),
        ({"item_column": "when"}, SettingsError, "same column"),
        ({"layout": "lines"}, SettingsError, "no columns"),
    ],
)
def test_what_cannot_be_dated_says_why(read, flags, error, message):
    with pytest.raises(error, match=message):
        read(order_lines("01/02/2024", "02/02/2024"), **flags)

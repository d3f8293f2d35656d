"""Messages, files, frames and lists clean an item and read a time in the same way."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import polars
import pytest

from pairstream.files.settings import FileSettings, TimeSettings
from pairstream.files.transactions import TransactionFile
from pairstream.miner.transactions import Given
from pairstream.mining.settings import MiningSettings
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.settings import MessageSettings
from tests.files.shop import as_csv, as_parquet, as_workbook

ORDERS = [
    (["10.0", " tea ", "NULL"], "2025/03/01"),
    (["green\u00a0tea", "10", "#N/A", "007"], "2 March 2025"),
    (["cafe\u0301", "NA", "1.10", "\\N"], "20250303"),
    (["NaN", "<NA>", "café"], "2025-03-04 00:00"),
    (["tea", ""], "2025-03-05T09:00:00+09:00"),
    (["tea", "10"], "1741219200"),
]
ITEMS = [{"10", "tea"}, {"green tea", "10", "007"}, {"café", "NA", "1.10"}, {"café"}, {"tea"}, {"tea", "10"}]
TIMES = [int(datetime(2025, 3, day, tzinfo=UTC).timestamp()) * 1000 for day in range(1, 7)]
DOCUMENTS = [json.dumps({"items": items, "when": when}) for items, when in ORDERS]
HEADER = ["order_id", "sku", "when"]
LINES = [[order, item, when] for order, (items, when) in enumerate(ORDERS) for item in items]
COLUMNS = dict(zip(HEADER, zip(*LINES, strict=True), strict=True))


def from_messages(_):
    events, _ = Decoder(MessageSettings.parse(time_path="when")).events(list(map(str.encode, DOCUMENTS)))
    return events.items, events.time


def from_file(content):
    def read(path):
        path.write_bytes(content)
        with TransactionFile(str(path), FileSettings(), dates=TimeSettings(time_column="when")) as file:
            (events,) = file
        return events.items, events.time

    return read


def from_python(transactions, timestamps=None, time=None):
    given = Given(transactions, timestamps, None, None, time)
    return lambda _: next(given.chunks(MiningSettings.parse(half_life="1d"), 100, 100))


WAYS = {
    "messages": from_messages,
    "CSV": from_file(as_csv([HEADER, *LINES]).encode()),
    "JSON": from_file("\n".join(DOCUMENTS).encode()),
    "workbook": from_file(as_workbook(Sales=[HEADER, *LINES])),
    "Parquet": from_file(as_parquet(**COLUMNS)),
    "frame": from_python(polars.DataFrame(COLUMNS), time="when"),
    "lists": from_python(*zip(*ORDERS, strict=True)),
}


@pytest.mark.parametrize("way", WAYS)
def test_odd_spellings_and_times_give_the_same_transactions(tmp_path, way):
    baskets, times = WAYS[way](tmp_path / "orders")
    assert (list(map(set, baskets.to_lists())), times.tolist()) == (ITEMS, TIMES)


def test_arrow_is_loaded_only_to_read_a_file_or_a_frame():
    commands = ", ".join(f"pairstream.cli.{name}" for name in ("consume", "serve", "mine", "produce", "demo"))
    program = f"import sys, pairstream, {commands}; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0

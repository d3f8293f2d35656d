"""How the time and memory of reading a file grow when the file is ten times as long.

Run: python -m ops.bench.file_scaling [--transactions N] [--runs N] [LAYOUT ...]

Each reading has a process of its own. Time is its CPU time, and memory its peak resident size, imports
included. Exits with 1 if a layout grows faster than its job needs.
"""

import argparse
import csv
import gzip
import json
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ops.bench.memory import peak_bytes
from pairstream.cli.file_input import open_file
from pairstream.files.settings import FileSettings
from pairstream.reading.settings import MessageSettings

SCALE = 10
ITEMS = 5000
ONE_HOT_ITEMS = 100
# Linear time is 10x and fixed memory 1x; the rest is room for noise.
MAX_TIME_RATIO = 15
MAX_STREAMING_MEMORY_RATIO = 1.25

Orders = list[list[int]]


class Layout(NamedTuple):
    write: Callable[[Path, Orders], object]
    # What memory may grow by for each further item in the file, if the file can't be streamed.
    bytes_per_item: int | None = None


class Reading(NamedTuple):
    transactions: int
    seconds: float
    peak_bytes: int


def make_orders(count: int) -> Orders:
    random = np.random.default_rng(0)
    items = iter((random.zipf(1.2, 10 * count) % ITEMS).tolist())
    return [list({next(items) for _ in range(size)}) for size in random.integers(1, 10, count).tolist()]


def names(order: list[int]) -> list[str]:
    return [f"sku-{item}" for item in order]


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def fimi(orders: Orders) -> str:
    return "".join(" ".join(map(str, order)) + "\n" for order in orders)


def one_cell(orders: Orders) -> Iterator[list[Any]]:
    yield ["order_id", "items"]
    yield from ([number, ",".join(names(order))] for number, order in enumerate(orders))


def one_hot(orders: Orders) -> Iterator[list[Any]]:
    yield names(list(range(ONE_HOT_ITEMS)))
    for order in orders:
        marked = {item % ONE_HOT_ITEMS for item in order}
        yield [int(item in marked) for item in range(ONE_HOT_ITEMS)]


def order_lines(orders: Orders) -> Iterator[list[Any]]:
    """Shuffled, so that an order's rows are far apart."""
    lines = [[number, name, 1] for number, order in enumerate(orders) for name in names(order)]
    yield ["order_id", "sku", "quantity"]
    yield from (lines[at] for at in np.random.default_rng(0).permutation(len(lines)))


def dated_lines(orders: Orders) -> Iterator[list[Any]]:
    """With a date, the reader also watches for order numbers that are reused."""
    lines = order_lines(orders)
    yield [*next(lines), "date"]
    yield from ([*line, f"2024-01-{line[0] % 28 + 1:02}"] for line in lines)


def write_workbook(path: Path, orders: Orders) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in order_lines(orders):
        sheet.append(row)
    book.save(path)


def write_parquet(path: Path, orders: Orders) -> None:
    import pyarrow.parquet

    table = pyarrow.table({"items": list(map(names, orders))})
    pyarrow.parquet.write_table(table, path, row_group_size=10_000)


LAYOUTS = {
    "fimi": Layout(lambda path, orders: path.write_text(fimi(orders))),
    "fimi-gzip": Layout(lambda path, orders: path.write_bytes(gzip.compress(fimi(orders).encode(), 1))),
    "json-lines": Layout(
        lambda path, orders: path.write_text("\n".join(map(json.dumps, map(names, orders))))
    ),
    "json-array": Layout(lambda path, orders: path.write_text(json.dumps(list(map(names, orders))))),
    "baskets": Layout(lambda path, orders: write_csv(path, map(names, orders))),
    "one-cell": Layout(lambda path, orders: write_csv(path, one_cell(orders))),
    "one-hot": Layout(lambda path, orders: write_csv(path, one_hot(orders))),
    "parquet": Layout(write_parquet),
    "order-lines": Layout(lambda path, orders: write_csv(path, dated_lines(orders)), bytes_per_item=180),
    "xlsx": Layout(write_workbook, bytes_per_item=500),
}


def read(path: Path) -> Reading:
    """A tiny file comes first, so that loading libraries and kernels isn't timed."""
    tiny = path.with_name("tiny")
    tiny.write_text("order,item\n1,tea\n")
    for each in (tiny, path):
        start = time.process_time()
        with open_file(str(each), FileSettings(), MessageSettings()) as file:
            transactions = sum(chunk.size for chunk in file)
    return Reading(transactions, time.process_time() - start, peak_bytes())


def measure(layout: Layout, orders: Orders, path: Path, runs: int) -> Reading:
    layout.write(path, orders)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        best = min(pool.map(read, [path] * runs), key=lambda reading: reading.seconds)
    if best.transactions != len(orders):
        sys.exit(f"{path.name}: read {best.transactions:,} transactions of {len(orders):,}")
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("layouts", nargs="*", metavar="LAYOUT", help=", ".join(LAYOUTS))
    parser.add_argument("--transactions", type=int, default=20_000, help="in the smaller file")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.layouts) - set(LAYOUTS):
        parser.error(f"no layout is called {min(unknown)}; choose from {', '.join(LAYOUTS)}")
    large_orders = make_orders(SCALE * arguments.transactions)
    small_orders = large_orders[: arguments.transactions]
    added_items = sum(map(len, large_orders)) - sum(map(len, small_orders))
    print(f"{len(small_orders):,} and {len(large_orders):,} transactions")
    print("layout         1x s   10x s   ratio   1x MB  10x MB   ratio  bytes/item")
    too_steep = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.layouts or LAYOUTS:
            layout, path = LAYOUTS[name], Path(folder, name)
            small, large = (
                measure(layout, each, path, arguments.runs) for each in (small_orders, large_orders)
            )
            time_ratio, memory_ratio = large.seconds / small.seconds, large.peak_bytes / small.peak_bytes
            per_item = (large.peak_bytes - small.peak_bytes) / added_items
            print(
                f"{name:<12}{small.seconds:7.2f}{large.seconds:8.2f}{time_ratio:8.1f}"
                f"{small.peak_bytes / 1e6:8.0f}{large.peak_bytes / 1e6:8.0f}{memory_ratio:8.2f}"
                f"{per_item:12.0f}",
                flush=True,
            )
            if layout.bytes_per_item is None:
                fits = memory_ratio <= MAX_STREAMING_MEMORY_RATIO
            else:
                fits = per_item <= layout.bytes_per_item
            if not fits or time_ratio > MAX_TIME_RATIO:
                too_steep.append(name)
    if too_steep:
        sys.exit(f"Growing too fast: {', '.join(too_steep)}")


if __name__ == "__main__":
    main()

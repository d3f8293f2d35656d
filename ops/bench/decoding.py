"""How fast each form of message is read, beside a loop that only decodes the same messages with msgspec.

Run: python -m ops.bench.decoding [--messages N] [--runs N]
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from pairstream.orders.reader import MessageReader
from pairstream.reading.outcomes import Origins
from pairstream.reading.settings import MessageSettings

BATCH = 10_000
ITEMS_PER_ORDER = 10
PARTITIONS = 4


class Form(NamedTuple):
    name: str
    settings: dict[str, Any]
    messages: list[Any]
    baseline: Callable[[bytes], object] = msgspec.json.Decoder().decode


def make_forms(count: int) -> Iterator[Form]:
    ranks = np.random.default_rng(0).zipf(1.2, (count, ITEMS_PER_ORDER)) % 50_000
    orders = [[f"sku-{rank}" for rank in order] for order in ranks.tolist()]

    def dumped(shape: Callable[[int, list[str]], object]) -> list[bytes]:
        return [json.dumps(shape(number, order)).encode() for number, order in enumerate(orders)]

    def event(number: int, order: list[str]) -> object:
        lines = [{"sku": sku, "price": 2.5} for sku in order]
        return {"status": "paid" if number % 10 else "void", "order": {"id": number, "lines": lines}}

    def line(number: int, order: list[str]) -> dict[str, object]:
        # A hundred orders are under way at any time.
        return {"order_id": number // (100 * ITEMS_PER_ORDER) * 100 + number % 100, "sku": order[0]}

    def change(number: int, order: list[str]) -> object:
        return {"before": None, "after": {"id": number, "items": order}, "source": {"db": "shop"}, "op": "c"}

    nested = {"items_path": "order.lines[].sku"}
    yield Form("array", {}, dumped(lambda _, order: order))
    yield Form("object", {}, dumped(lambda number, order: {"id": number, "items": order}))
    yield Form("array with escapes", {}, dumped(lambda _, order: [f"café {sku}" for sku in order]))
    yield Form("nested path", nested, dumped(event))
    yield Form("nested path, --where", {**nested, "where": ["status=paid"]}, dumped(event))
    yield Form("plain line", {}, [",".join(order).encode() for order in orders], split_plain)
    yield Form(
        "grouped lines", {"items_path": "sku", "group_by": "order_id", "group_gap": "1s"}, dumped(line)
    )
    with_id = dumped(lambda number, order: {"id": number, "at": "2025-03-01T10:00:00Z", "items": order})
    yield Form("--id-path, --time-path", {"id_path": "id", "time_path": "at"}, with_id)
    lines = dumped(lambda number, order: {"id": number, **line(number, order)})
    yield Form("lines with --id-path", {"items_path": "sku", "group_by": "order_id", "id_path": "id"}, lines)
    yield Form("Debezium", {}, dumped(change))


def split_plain(message: bytes) -> list[str]:
    """msgspec can't read a plain line, so that form stands beside `str.split`."""
    return message.decode().split(",")


def time_reader(form: Form) -> float:
    reader = MessageReader(MessageSettings.parse(**form.settings))
    reader.warm_up()
    numbers = np.arange(len(form.messages))
    transactions, began = 0, time.process_time()
    for start in range(0, len(numbers), BATCH):
        rows = slice(start, start + BATCH)
        origins = Origins(numbers[rows] % PARTITIONS, numbers[rows]) if reader.needs_origins else None
        decoded = reader.read(form.messages[rows], origins)
        transactions += decoded.baskets.size
    seconds = time.process_time() - began
    if not transactions or any(skip.bad for skip in decoded.skips):
        raise SystemExit(f"{form.name}: the messages were not read")
    return seconds


def time_baseline(form: Form) -> float:
    decode, began = form.baseline, time.process_time()
    for message in form.messages:
        decode(message)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=200_000)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    print(f"{'form':<24}{'bytes':>6}{'ns/message':>12}{'baseline ns':>13}{'speed ratio':>13}")
    for form in make_forms(options.messages):
        runs = [(time_reader(form), time_baseline(form)) for _ in range(options.runs)]
        ours, theirs = (
            statistics.median(column) / options.messages * 1e9 for column in zip(*runs, strict=True)
        )
        ratio = statistics.median(baseline / reader for reader, baseline in runs)
        size = statistics.mean(map(len, form.messages))
        print(f"{form.name:<24}{size:>6.0f}{ours:>12.0f}{theirs:>13.0f}{ratio:>13.2f}")


if __name__ == "__main__":
    main()

"""Order lines over many blocks and slices, which several threads work on, against a plain count."""

import io
from collections import Counter, defaultdict

import numpy as np
import polars as pl
import pyarrow.parquet
import pytest

from pairstream.files.settings import FileSettings
from pairstream.files.transactions import TransactionFile

LINES = 300_000


@pytest.mark.parametrize(("write", "id_form"), [("write_csv", "SO-2024-{}"), ("write_parquet", "Заказ {}")])
def test_shuffled_lines_with_returns_and_names(tmp_path, write, id_form):
    random = np.random.default_rng(0)
    orders, items = random.integers(0, LINES // 6, LINES).tolist(), random.integers(0, 300, LINES).tolist()
    quantities = random.choice([1, 1, 1, 2, -1], LINES).tolist()
    names = [
        f'Tea, {item}" tin' if luck else "damaged"
        for item, luck in zip(items, random.integers(0, 4, LINES), strict=True)
    ]
    columns = {"order_id": list(map(id_form.format, orders)), "sku": items, "product_name": names}
    getattr(pl.DataFrame(columns | {"quantity": quantities}), write)(data := io.BytesIO())
    (tmp_path / "export").write_bytes(data.getvalue())
    sums = defaultdict(Counter)
    for order, item, quantity in zip(orders, items, quantities, strict=True):
        sums[order][str(item)] += quantity

    with TransactionFile(str(tmp_path / "export"), FileSettings()) as file:
        baskets = [set(basket) for events in file for basket in events.items.to_lists()]

    assert baskets == [set(+bought) for bought in sums.values() if +bought]
    assert file.skipped["quantity_not_positive"] == quantities.count(-1)
    assert file.names == {str(item): f'Tea, {item}" tin' for item in range(300)}


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_names_of_row_groups_with_small_and_large_dictionaries(tmp_path, kind):
    names = ["Tea", None, " Tea ", "damaged"] * 2000 + [f"Remark {number:080}" for number in range(8000)]
    ids = [f"SO-{number // 2}" for number in range(len(names) - 1)] + [""]
    skus = [7] * 12_000 + [8] * 3999 + [None]
    lines = pl.DataFrame({"order_id": ids, "sku": skus, "product_name": [*names[:-1], None]})
    path = tmp_path / "export"
    pyarrow.parquet.write_table(lines.cast({pl.String: kind}).to_arrow(), path, row_group_size=4000)
    with TransactionFile(str(path), FileSettings()) as file:
        assert sum(events.size for events in file) == 8000
    assert file.names == {"7": "Tea", "8": f"Remark {4000:080}"}
    assert file.skipped == {"empty": 1}

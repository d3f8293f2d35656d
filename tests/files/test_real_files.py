import gzip
import json

import numpy as np
import pytest

from pairstream.files.settings import FileSettings
from pairstream.files.transactions import TransactionFile
from tests.support.data import real_data
from tests.support.matrix import ExactMatrix

FILES = [
    "groceries-ragged.csv",
    "groceries-padded.csv",
    "groceries-one-hot.csv.gz",
    "groceries-one-cell.csv",
    "bakery-lines.csv",
    "invoices-bom.csv",
    "invoices-semicolon.csv",
    "invoices-latin1.csv",
    "invoices.xlsx",
]
SETS = ["retail", "online-retail", "bms-webview-2", "T10I4D100K", "tags-math-sx", "groceries", "connect"]


@pytest.mark.parametrize("name", FILES)
def test_file_gives_its_expected_answer_with_no_flags(name):
    expected = json.loads(real_data("files/expected.json").read_text())[name]
    with TransactionFile(str(real_data(f"files/{name}")), FileSettings()) as file:
        baskets = [list(set(basket)) for chunk in file for basket in chunk.items.to_lists()]
    exact = ExactMatrix.of(baskets)
    support = dict(zip(exact.names, exact.support, strict=True))
    assert (len(baskets), len(support)) == (expected["transactions"], expected["items"])
    for (a, b, similarity, count), pair in zip(exact.top(3, min_support=10), expected["top"], strict=True):
        assert (a, b, count) == (pair["a"], pair["b"], pair["count"])
        assert (support[a], support[b]) == (pair["support_a"], pair["support_b"])
        assert similarity == pytest.approx(pair["similarity"], abs=1e-6)


@pytest.mark.parametrize("name", SETS)
def test_fimi_set_is_read_whole(name):
    path = real_data(f"data/{name}.dat.gz")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    with TransactionFile(str(path), FileSettings()) as file:
        chunks = [chunk.items for chunk in file]
    assert "Layout: lines, FIMI: numbers separated by spaces" in file.describe()
    sizes = np.concatenate([chunk.basket_stop - chunk.basket_start for chunk in chunks])
    assert sizes.tolist() == [len(line.split()) for line in lines]
    assert chunks[-1].to_lists() == [line.split() for line in lines[-chunks[-1].size :]]

"""Small files that unpack to a great deal are refused before they take the memory."""

import bz2
import gzip
import io
import lzma
import resource
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pairstream.errors import PairstreamError
from pairstream.files import limits
from pairstream.files.report import Report
from pairstream.files.settings import FileSettings
from pairstream.files.tables import open_table
from pairstream.files.transactions import TransactionFile

MIB = 1 << 20
UNPACKS = "unpacks to more than 256 MiB plus 1,000 times its size"


def workbook(last_cell, text="x"):
    book = openpyxl.Workbook()
    for row in [("order_id", "sku"), (1, "tea"), (1, "jam")]:
        book.active.append(row)
    book.active[last_cell] = "PLACE"
    book.save(saved := io.BytesIO())
    # openpyxl would cut a long text short.
    with (
        zipfile.ZipFile(saved) as old,
        zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"PLACE", text.encode()))
    return data.getvalue()


def parquet(columns, **options):
    pq.write_table(pa.table(columns), data := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return data.getvalue()


def repeated(rows, size):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * size])


FILES = {
    "long line": (lambda: gzip.compress(b"a," * 5 * MIB, 1), "line 1 is longer than 8 MiB"),
    "wide row": (lambda: gzip.compress(b"a,b\n" + b"a," * 300_000), "more than 250,000 cells"),
    "wide FIMI line": (lambda: b"1 2 3\n2 4\n" * 200 + b"1 " * 300_000, "row 401 has more than 250,000"),
    "many JSON values": (
        lambda: b"[1]\n[2]\n[" + b"1," * MIB + b"1]",
        "line 3 has more than 1,000,000 values",
    ),
    "long JSON element": (lambda: b'[["a"], ["' + b"a" * 12 * MIB + b'"]]', "longer than 8 MiB"),
    "empty gzip members": (lambda: gzip.compress(b"") * 100_000, "hold next to nothing"),
    "the same, gzipped": (lambda: gzip.compress(gzip.compress(b"") * 100_000), "hold next to nothing"),
    "empty xz streams": (lambda: lzma.compress(b"") * 50_000, "hold next to nothing"),
    "stray cell": (lambda: workbook("AD1048576"), f"{UNPACKS}.*stray"),
    "stray cell in the corner": (lambda: workbook("XFD1048576"), f"{UNPACKS}.*stray"),
    "huge cell": (lambda: workbook("B4", "x" * 9 * MIB), "row 4 is longer than 8 MiB"),
    "repeated value": (lambda: parquet({"order_id": [1] * 999, "sku": repeated(999, MIB)}), UNPACKS),
    "repeated in lists": (
        lambda: parquet({"items": pa.ListArray.from_arrays(np.arange(1000), repeated(999, MIB))}),
        UNPACKS,
    ),
    "huge value": (lambda: parquet({"order_id": [1], "sku": ["x" * 9 * MIB]}), "longer than 8 MiB"),
}


@pytest.mark.parametrize("name", FILES)
def test_past_a_limit_it_is_refused(read, name):
    make, message = FILES[name]
    with pytest.raises(PairstreamError, match=message):
        read(make())


@pytest.mark.parametrize("name", ["long line", "empty gzip members", "stray cell", "repeated value"])
def test_a_catalogue_has_the_same_limits(tmp_path, name):
    make, message = FILES[name]
    (tmp_path / "catalogue").write_bytes(make())
    with pytest.raises(PairstreamError, match=message), open_table(str(tmp_path / "catalogue"), Report(), []):
        pass


def test_text_may_unpack_only_so_far(read, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_ALLOWED", MIB)
    with pytest.raises(PairstreamError, match="1,000 times its size; unpack it first"):
        read(bz2.compress(b"green tea,apricot jam\n" * 9000) * 30)


def test_all_that_comes_before_a_refused_line_is_read(tmp_path):
    path = tmp_path / "orders.jsonl"
    path.write_text('["a","b"]\n' * 50_000 + f'["a"{",1" * limits.MAX_JSON_VALUES}]\n')
    sizes = []
    with (
        TransactionFile(str(path), FileSettings()) as file,
        pytest.raises(PairstreamError, match="line 50,001"),
    ):
        sizes.extend(events.size for events in file)
    assert sum(sizes) == 50_000


def test_a_gzip_member_for_each_line_is_read(read):
    assert read(gzip.compress(b"tea,jam\n") * 50_000).baskets == [["tea", "jam"]] * 50_000


def test_a_stray_cell_that_fits_is_passed_over(read):
    reading = read(workbook("A50000"))
    assert (reading.baskets, reading.skipped) == ([["tea", "jam"]], {"empty": 49_997})


def test_a_long_column_that_is_not_chosen_costs_nothing(read):
    rows = 100_000
    items = np.array(["tea", "jam"] * (rows // 2))
    data = parquet({"order_id": np.arange(rows) // 2, "sku": items, "note": repeated(rows, 10_000)})
    assert read(data).baskets == [["tea", "jam"]] * (rows // 2)


def test_thousands_of_item_columns(read):
    names = [f"aisle {at}b" for at in range(3000)]
    baskets = [names[row::500] for row in range(100)]
    rows = [["id", *names]] + [
        [str(row), *"".join("01"[at % 500 == row] for at in range(3000))] for row in range(100)
    ]
    assert read("\n".join(map(",".join, rows))).baskets == baskets


@pytest.mark.slow
def test_a_lack_of_memory_while_reading_does_not_blame_the_budget(tmp_path):
    (tmp_path / "lines").write_bytes(
        gzip.compress(b"order_id,sku\n") + gzip.compress(b"1,apple\n2,pear\n" * 500_000) * 100
    )
    done = subprocess.run(
        [sys.executable, "-m", "pairstream", "mine", tmp_path / "lines"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (700 * MIB, 700 * MIB)),
        capture_output=True,
        text=True,
    )
    assert "out of memory while reading it. Order lines are held" in done.stderr
    assert (done.returncode, "--max-pairs" in done.stderr) == (1, False)

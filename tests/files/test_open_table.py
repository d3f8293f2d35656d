"""Any file as a table of records."""

import csv
import gzip
import json
import random

import pytest

from pairstream.files import source
from pairstream.files.report import Report
from pairstream.files.tables import open_table
from tests.files.shop import as_csv, as_parquet, as_workbook

HEADER = ["item", "name", "price", "hidden"]
TYPED = [["café", 'Crème, "dry"', 4.5, False], ["007", "Two\nlines", 12, True], ["7", None, None, None]]
TEXTS = [["café", 'Crème, "dry"', "4.5", "false"], ["007", "Two\nlines", "12", "true"], ["7", "", "", ""]]
OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in TYPED]
CSV = as_csv([HEADER, *TEXTS])
FORMS = {
    "csv": CSV,
    "no last line break": CSV.rstrip(),
    "semicolons in Windows-1252": as_csv([HEADER, *TEXTS], delimiter=";").encode("cp1252"),
    "tabs in UTF-16": as_csv([HEADER, *TEXTS], delimiter="\t").encode("utf-16"),
    "Excel's hint": "sep=|\n" + as_csv([HEADER, *TEXTS], delimiter="|", quoting=csv.QUOTE_ALL),
    "gzip": gzip.compress(CSV.encode()),
    "a title, empty rows and a footer": "Products, as of Monday\n\n" + CSV + ",,,\n\n(3 rows)\n",
    "guarded zeros and a short row": CSV.replace("007", '"=""007"""').replace("7,,,", "7"),
    "JSON Lines": "".join(json.dumps(one) + "\n\n" for one in OBJECTS),
    "a JSON array": json.dumps([*OBJECTS[:2], {"item": 7.0}], indent=2),
    "xlsx": as_workbook(Sheet=[["Products"], [], HEADER, *TYPED[:2], [7]]),
    "Parquet": as_parquet(**dict(zip(HEADER, zip(*TYPED, strict=True), strict=True))),
}


@pytest.fixture
def records(tmp_path):
    def records(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        found = []
        with open_table(str(tmp_path / "file"), report := Report(), ["item"]) as table:
            for rows in table:
                columns = [rows.text(at).to_pylist() for at in range(len(table.names))]
                found += zip(rows.lines.tolist(), map(list, zip(*columns, strict=True)), strict=True)
        return table.names, found, report

    return records


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_table(records, form):
    names, found, _ = records(FORMS[form])
    assert (names, [row for _, row in found]) == (HEADER, TEXTS)


def test_a_field_may_first_come_in_the_last_object(records):
    names, found, _ = records('{"item": 1}\n' * 9000 + '{"item": 2, "hidden": true}\n')
    assert (names, found[-1]) == (["item", "hidden"], (9001, ["2", "true"]))


def test_a_record_may_be_called_total(records):
    assert records("item,price\ntea,2\nTotal,3\n")[1] == [(2, ["tea", "2"]), (3, ["Total", "3"])]


@pytest.mark.parametrize("block_bytes", [64, 1 << 18])
def test_rows_and_their_lines_survive_any_mixture_of_odd_rows(records, monkeypatch, block_bytes):
    monkeypatch.setattr(source, "FIRST_BLOCK_BYTES", block_bytes)
    chance = random.Random(0)
    cells = ["x"] * 20 + ["", "a,b", 'a "b"', "a\n1,b,c\nd", "[a]", "{a", "ä"]
    text = "item,name,size\n"
    expected = []
    for number in range(3000):
        row = [str(number), chance.choice(cells), chance.choice(cells)][: chance.choice([2, 3, 3, 3])]
        expected.append((text.count("\n") + 1, [*row, ""][:3]))
        text += as_csv([row]) + "\n" * (number % 50 == 0)
    _, found, report = records(text)
    assert (found, report.skipped) == (expected, {"empty": 60})

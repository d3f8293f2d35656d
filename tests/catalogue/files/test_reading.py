"""One catalogue in every container, the files that are refused, and reading only what has changed."""

import csv
import gzip
import io
import json

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream.catalogue.files import lines, text
from pairstream.catalogue.files.reading import read_file
from pairstream.errors import PairstreamError
from pairstream.formats.files.containers import source
from tests.catalogue.tables import as_dicts

HEADER = ["item", "name", "price", "hidden"]
TYPED = [["café", 'Crème, "dry"', 4.5, False], ["007", "Two\nlines", 12, True], ["7", None, None, None]]
DOCUMENTS = [dict(zip(HEADER, row, strict=True)) for row in TYPED]
WANTED = {
    "café": {"name": 'Crème, "dry"', "price": "4.5", "hidden": "false"},
    "007": {"name": "Two\nlines", "price": "12", "hidden": "true"},
    "7": {},
}


def delimited(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet(documents):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(documents), saved := io.BytesIO())
    return saved.getvalue()


CSV = delimited([HEADER, *TYPED])
FORMS = {
    "csv": CSV,
    "no last line break": CSV.rstrip(),
    "semicolons in Windows-1252": delimited([HEADER, *TYPED], delimiter=";").encode("cp1252"),
    "tabs in UTF-16": delimited([HEADER, *TYPED], delimiter="\t").encode("utf-16"),
    "Excel's hint": "sep=|\n" + delimited([HEADER, *TYPED], delimiter="|", quoting=csv.QUOTE_ALL),
    "gzip": gzip.compress(CSV.encode()),
    "title and empty rows": "Products, as of Monday\n\n" + CSV + ",,,\n\n(3 rows)\n",
    "two files joined": CSV + CSV,
    "other case, ids last": delimited([["HIDDEN", "price", " Name", "Item"], *(row[::-1] for row in TYPED)]),
    "ids first, under any name": CSV.replace("item", "Stock code"),
    "pandas's index": delimited([["", "sku", *HEADER[1:]], *([n, *row] for n, row in enumerate(TYPED))]),
    "untidy ids": CSV.replace("café", " cafe\u0301 ").replace("007", '"=""007"""'),
    "NULL and short rows": CSV.replace("7,,,", "7,NULL"),
    "JSON Lines": "".join(json.dumps(one) + "\n\n" for one in DOCUMENTS),
    "a JSON array": json.dumps([*DOCUMENTS[:2], {"item": 7.0}], indent=2),
    "xlsx": workbook([["Products"], [], HEADER, *TYPED[:2], [7]]),
    "Parquet": parquet(DOCUMENTS),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("catalogue") / "products"


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(path, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(path, form):
    assert as_dicts(read(path, FORMS[form]).rows.table) == WANTED


def test_a_header_alone_is_an_empty_catalogue_with_attributes(path):
    table = read(path, "item,name,category\n").rows.table
    assert (table.size, list(table.columns)) == (0, ["name", "category"])


def test_an_encoding_that_cannot_be_guessed_is_asked_for_and_then_used(path):
    content = "item,name\n1,Молоко\n2,Хлеб ржаной\n".encode("cp1251")
    with pytest.raises(PairstreamError, match="name its --catalogue-encoding"):
        read(path, content)
    assert as_dicts(read(path, content, encoding="cp1251").rows.table)["1"] == {"name": "Молоко"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": it is empty"),
        ("item,name\na,A\n ,B\n", ", line 3: it has no id"),
        ("item,name\na,Salt, coarse\n", ", line 2: it has 3 cells, and the header has 2"),
        ("item,name,hidden\na,A,no\nb;B;yes\n", ", line 3: 'b;B;yes' is not separated"),
        ("item,hidden\na,no\nb,perhaps\n", ", line 3: hidden is 'perhaps'"),
        ("item,name,hidden\na,A,no\nb,B", ", line 3: the file ends in the middle"),
        ('item,name\na,"A\nb,B\n', ", line 2: a quote .* is never closed"),
        ("item,name\na,A\nb,B\na ,Other\n", ", line 4: the item 'a' is also at line 2, with another 'name'"),
        ("item,name,category,hidden\na,A,true\n", ", line 2: it has 3 cells.* may be meant for hidden"),
        ("item,name,Name\na,A,B\n", ": two columns are named 'name'"),
        (f"item,name\n{'x' * 5000},A\n", ", line 2: an item is longer than"),
        ("item,name\n" + "a,A\n" * 20 + "b,B\0\0\n", ", line 22: it holds bytes that are not text"),
        ('{"item": "a"}\n{"item": "b", "na', ", line 2: broken JSON"),
        ('{"item": "a"}\n{"name": "B"}\n', ", line 2: it has no id"),
        ('{"item": "a"}\n["b"]\n', ", line 2: it is a list, not an object"),
        ('{"item": "a"}\n{"item": true}\n', ", line 2: the id is a boolean"),
        ('{"products": [{"item": "a"}]}', ", line 1: the id is a list"),
        ("".join(f'{{"item": {n}, "key {n}": 1}}\n' for n in range(600)), ", line 500: .* 500 attributes"),
        ('[{"item": "a"}, {"item"', ": the JSON is broken"),
        ("<html><body>Log in, please</body></html>", ": it is HTML"),
        (FORMS["gzip"][:-12], ": it is cut short"),
        (FORMS["xlsx"][:-40], ": it is cut short"),
        (FORMS["Parquet"][:-40], ": the Parquet file is cut short"),
        (workbook([["item", "hidden"], ["a", "soon"]]), ", row 2: hidden is 'soon'"),
        (parquet([{"item": "a", "name": "A"}, {"item": None, "name": "B"}]), ", row 2: it has no id"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith((":", ",")) else "",
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(path, content, message):
    with pytest.raises(PairstreamError, match=f"^the catalogue {path}{message}"):
        read(path, content)


@pytest.mark.parametrize("line", ["{0},Product {0},{1}\n", '{{"item": {0}, "name": "P", "hidden": "{1}"}}\n'])
def test_only_changed_lines_are_parsed_again(path, monkeypatch, line):
    header = "" if line.startswith("{{") else "item,name,hidden\n"
    before = read(path, header + "".join(line.format(n, "no") for n in range(30_000)))
    parsed = []
    table_of = text.table_of
    monkeypatch.setattr(text, "table_of", lambda ids, columns: parsed.extend(ids) or table_of(ids, columns))
    monkeypatch.delattr(lines.NewLines, "end_row")
    changed = "".join(line.format(n, "yes" if n == 20_000 else "no") for n in reversed(range(1, 30_001)))
    rows = as_dicts(read(path, header + changed, earlier=before).rows.table)
    assert parsed == ["30000", "20000"]
    assert rows.keys() == set(map(str, range(1, 30_001)))
    assert [item for item, row in rows.items() if row["hidden"] == "true"] == ["20000"]


# A cell may hold what is, or was, a whole row of the file.
_CELLS = st.sampled_from(["", "x", "y", "x,y", 'a "b"', "x\na,x,y\nx", "x\nb,,\n\nc,x,x"])
_VERSIONS = st.tuples(
    st.sampled_from([("name", "size"), ("size", "name")]),
    st.lists(st.tuples(st.sampled_from("abcdef"), _CELLS, _CELLS), unique_by=lambda row: row[0]),
)


@settings(max_examples=150)
@given(versions=st.lists(_VERSIONS, min_size=2, max_size=4), block_bytes=st.sampled_from([7, 4096]))
def test_reading_again_gives_what_was_written(path, versions, block_bytes):
    file = None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BLOCK_BYTES", block_bytes)
        patch.setattr(text, "_SAMPLE_CHARACTERS", 16)
        for names, rows in versions:
            file = read(path, delimited([("item", *names), *rows]), earlier=file)
            assert as_dicts(file.rows.table) == {
                item: {name: cell for name, cell in zip(names, cells, strict=True) if cell}
                for item, *cells in rows
            }

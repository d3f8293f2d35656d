"""Seeded baskets, and the ways that programs write them down."""

import csv
import io
import random
import uuid

import openpyxl
import pyarrow.parquet

CATALOGUES = {
    "names": ["whole milk", "bread", "Käse", "green tea", "eggs", "rolls/buns", "jam", "7up", "ham", "rice"],
    "codes": [f"SKU-{100 + 7 * number}" for number in range(30)],
    "numbers": [str(10_000 + 37 * number) for number in range(30)],
}


def make_baskets(catalogue, count=60):
    chance, items = random.Random(count), CATALOGUES[catalogue]
    return [chance.sample(items, chance.choice([1, 2, 2, 3, 3, 4, 6])) for _ in range(count)]


def token(number):
    return str(uuid.UUID(int=random.Random(number).getrandbits(128)))


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file)
    return file.getvalue()


def per_line(header, make_row, **dialect):
    """A writer of order lines. `make_row` takes the order's number, the line's within it, and the item."""

    def write(baskets):
        lines = ((o, n, item) for o, basket in enumerate(baskets, 1) for n, item in enumerate(basket, 1))
        return as_csv([header.split(",")] * bool(header) + [make_row(*line) for line in lines], **dialect)

    return write


def per_basket(header, make_row, **dialect):
    """A writer of a row per basket. `make_row` takes the order's number and its items."""

    def write(baskets):
        rows = [make_row(order, basket) for order, basket in enumerate(baskets, 1)]
        return as_csv([header.split(",")] * bool(header) + rows, **dialect)

    return write


def one_hot(present, absent, corner=None):
    """A writer of a column per item, after a column of ids if `corner` names one."""

    def write(baskets):
        items = sorted({item for basket in baskets for item in basket})
        rows = [items] + [[present if item in basket else absent for item in items] for basket in baskets]
        return as_csv(rows if corner is None else [[at or corner, *row] for at, row in enumerate(rows)])

    return write


def padded(basket, filler=""):
    return basket + [filler] * (6 - len(basket))

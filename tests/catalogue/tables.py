"""Catalogues as plain dictionaries, to build them from and to compare them with."""

import json

from pairstream.catalogue.messages import read_messages
from pairstream.catalogue.table import unpacked


def as_dicts(table):
    rows = {
        item: {name: column.value(row) for name, column in table.columns.items() if column.value(row)}
        for row, item in enumerate(unpacked(table.items))
    }
    assert len(rows) == table.size
    return rows


def table_from(rows):
    """`rows` has each item's attributes, or None to remove it."""
    table, bad = read_messages(
        [(item.encode(), json.dumps(row).encode()) for item, row in rows.items()], set()
    )
    assert not bad
    return table

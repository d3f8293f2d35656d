"""Catalogues as plain dictionaries, to build them from and to compare them with."""

import json

from pairstream.catalogue.messages import read_messages
from pairstream.catalogue.table import ITEM, REMOVED


def as_dicts(table):
    rows = {
        row[ITEM]: {name: cell for name, cell in row.items() if cell and name not in (ITEM, REMOVED)}
        for row in table.to_pylist()
    }
    assert len(rows) == len(table)
    return rows


def table_from(rows):
    """`rows` has each item's attributes, or None to remove it."""
    table, bad = read_messages(
        [(item.encode(), json.dumps(row).encode()) for item, row in rows.items()], set()
    )
    assert not bad
    return table

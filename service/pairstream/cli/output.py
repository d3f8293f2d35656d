"""Writes a list of pairs to standard output, as a table, JSON or CSV."""

import csv
import io
import json
import re
import sys

import click
import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pairstream.common.text import printable, spreadsheet_text
from pairstream.mining.queries.answers import TopPairs

_UNLIMITED_WIDTH = 20_000
# Scripts may read these by position, so a new column goes at the end.
_CSV_COLUMNS = (
    "a",
    "b",
    "similarity",
    "lower",
    "upper",
    "count",
    "support_a",
    "support_b",
    "lift",
    "name_a",
    "name_b",
)


def write_json(answer: TopPairs) -> None:
    click.echo(json_text(msgspec.json.format(msgspec.json.encode(answer))).encode())


def json_text(encoded: bytes) -> str:
    """The same JSON, safe for a terminal: JSON itself escapes only the controls below a space."""

    def escaped(found: re.Match[str]) -> str:
        return found[0] if printable(found[0]) == found[0] else json.dumps(found[0])[1:-1]

    return re.sub(r"[^\x00-\x7e]", escaped, encoded.decode())


def write_csv(answer: TopPairs) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(_CSV_COLUMNS)
    writer.writerows([_csv_cell(getattr(pair, column)) for column in _CSV_COLUMNS] for pair in answer)
    click.echo(text.getvalue().encode(), nl=False)
    click.echo(verdict(answer), err=True)


def write_table(answer: TopPairs) -> None:
    has_bounds = any(pair.lower != pair.upper for pair in answer)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in ("a", "b"):
        table.add_column(name, overflow="fold")
    for name in (answer.measure, *(["bounds"] if has_bounds else []), "count", "support a", "support b"):
        table.add_column(name, justify="right", no_wrap=True)
    for pair in answer:
        bounds = [f"{pair.lower:.4f} to {pair.upper:.4f}"] if has_bounds else []
        counts = (f"{count:,}" for count in (pair.count, pair.support_a, pair.support_b))
        table.add_row(
            _cell(pair.a, pair.name_a), _cell(pair.b, pair.name_b), f"{pair.similarity:.4f}", *bounds, *counts
        )
    if answer.pairs:
        Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)
        sys.stdout.flush()
    click.echo(verdict(answer), err=True)


def verdict(answer: TopPairs) -> str:
    scope = f"{answer.transactions:,} transactions, minimum support {answer.min_support:,}."
    if answer.hint:
        return f"{scope} {answer.hint.replace('min_support', '--min-support')}"
    if answer.certified:
        return f"{scope} Certified: no other pair is more similar."
    if answer.unlisted_at_most is None:
        return f"{scope} These are estimates from samples, with no bounds."
    return (
        f"{scope} Not certified: an unlisted pair may reach {answer.unlisted_at_most:.4f}. "
        "A larger --max-pairs or --min-support narrows that."
    )


def _csv_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return spreadsheet_text(printable(value) if sys.stdout.isatty() else value)


def _cell(item: str, name: str | None) -> Text:
    label = item if name in (None, item) else f"{name} ({item})"
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(label).encode(encoding, "backslashreplace").decode(encoding))

"""Writes a list of pairs to standard output, as a table, JSON or CSV."""

import csv
import dataclasses
import io
import sys

import click
import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pairstream.common.text import printable, spreadsheet_text
from pairstream.mining.queries.answers import Pair, TopPairs

_UNLIMITED_WIDTH = 20_000


def write_json(answer: TopPairs) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(answer)))


def write_csv(answer: TopPairs) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(field.name for field in dataclasses.fields(Pair))
    for pair in answer:
        names = (printable(name) if sys.stdout.isatty() else name for name in (pair.a, pair.b))
        writer.writerow([*map(spreadsheet_text, names), *dataclasses.astuple(pair)[2:]])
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
        table.add_row(_cell(pair.a), _cell(pair.b), f"{pair.similarity:.4f}", *bounds, *counts)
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


def _cell(name: str) -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(name).encode(encoding, "backslashreplace").decode(encoding))

"""What every command that takes a FILE shares: its flags, a progress bar, and a word on how it was read."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pairstream.cli.options import Section
from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets
from pairstream.common.text import printable
from pairstream.files.settings import FileSettings, OrderSettings, TimeSettings
from pairstream.mining.settings import MiningSettings
from pairstream.reading.events import Events
from pairstream.reading.settings import MessageSettings

if TYPE_CHECKING:
    from pairstream.files.transactions import TransactionFile

FILE = Section("Reading the file", FileSettings)
ITEMS = Section(
    "Finding the items",
    MessageSettings,
    only=("items_path", "separator", "each", "where", "item_where", "max_transaction_size"),
    flag_only=("where", "each", "item_where"),
)
DATES = Section("Dating the transactions", TimeSettings)
ORDERS = Section("Orders and customers", OrderSettings, flag_only=("id_path", "id_scope"))
CUSTOMERS = Section("Customers", OrderSettings, only=("customer_column", "max_repeats"))


def open_file(
    path: str,
    reading: FileSettings,
    items: MessageSettings,
    dates: TimeSettings | None = None,
    max_clock_skew: float = MiningSettings().max_clock_skew,
    orders: OrderSettings | None = None,
    wants_ids: bool = False,
) -> "TransactionFile":
    # Arrow takes a moment to load, which `--help` is spared.
    from pairstream.files.transactions import TransactionFile

    return TransactionFile(path, reading, items, dates, max_clock_skew, orders, wants_ids)


def dated_with_progress(file: "TransactionFile", doing: str) -> Iterator[tuple[Baskets, Longs | None]]:
    """Transactions and their times. With --customer-column, they are held until the file has been read."""
    options = file.options
    chunks = events_with_progress(file, doing)
    if options.orders.customer_column is None:
        yield from ((events.items, events.time) for events in chunks)
        return
    from pairstream.files.ledger import Ledger, settled

    with Ledger(options.orders, options.items.max_transaction_size) as ledger:
        for baskets, times in settled(map(ledger.record, chunks)):
            yield baskets, None if options.dates.time_column is None else times


def events_with_progress(file: "TransactionFile", doing: str, step: int | None = None) -> Iterator[Events]:
    """Transactions, at most `step` at a time. Then say on standard error how the file was read."""
    console = Console(stderr=True)
    counter = TextColumn("{task.fields[count]:,} transactions")
    columns = TextColumn(doing), BarColumn(), TaskProgressColumn(), counter, TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(doing, total=None if file.progress is None else 1, count=0)
        count = 0
        reached = 0.0
        for chunk in file:
            before = reached
            reached = file.progress or 0.0
            for start in range(0, chunk.size, step or chunk.size or 1):
                piece = chunk.take(slice(start, start + (step or chunk.size)))
                yield piece
                count += piece.size
                done = (start + piece.size) / chunk.size
                bar.update(task, completed=before + (reached - before) * done, count=count)
    for line in file.describe():
        click.echo(printable(line), err=True)

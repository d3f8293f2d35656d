"""`pairstream evaluate --recommend`"""

import click
from rich import box
from rich.console import Console
from rich.table import Table

from pairstream.errors import PairstreamError
from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.hit_rate import HeldOut, HitRates
from pairstream.evaluation.trials import mined, settings_to_try
from pairstream.mining.settings import MiningSettings

# A budget that usually keeps each item's list, for each item that has reached the support after it.
_PLACES_PER_ITEM = 30
_ESTABLISHED_SUPPORT = 20


def report_hit_rates(corpus: Corpus, mining: MiningSettings, budgets: list[int], k: int) -> None:
    held_out = HeldOut(corpus, k)
    if not (held_out.cases and held_out.counted.transactions):
        raise PairstreamError(
            "the file's last tenth has no transaction with two items, or nothing comes before it, so there "
            "is nothing to test on. Give a longer file"
        )
    lean = _PLACES_PER_ITEM * int((held_out.support >= _ESTABLISHED_SUPPORT).sum())
    budgets = budgets or [budget for budget in (lean, MiningSettings().max_pairs) if budget]
    min_support = mining.min_support if "min_support" in mining.model_fields_set else "1"
    table = Table("list", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in ("max-pairs", "one item", "cart", "one item*", "cart*"):
        table.add_column(name, justify="right")
    table.add_row("best sellers", "-", *_cells(held_out.best_sellers()))
    for settings in settings_to_try(mining, budgets):
        if settings.engine == "bounded":
            with Console(stderr=True).status(f"Recommending with room for {settings.max_pairs:,} pairs"):
                plain, filled = held_out.recommendations(mined(held_out.counted, settings), min_support)
            table.add_row("recommend", f"{settings.max_pairs:,}", *_cells(plain))
            table.add_row("with fallback=popular", f"{settings.max_pairs:,}", *_cells(filled))
    click.echo(
        f"Counted the first {held_out.counted.transactions:,} transactions, and hid one item of each of "
        f"{len(held_out.cases):,} later ones.\n"
        f"How often a list of {k} holds it, given one other item of the transaction or all of them:\n"
    )
    # A narrower table would cut its figures short.
    Console(width=200).print(table)
    click.echo(f"\n* Only where the hidden item is not among the {k} best sellers.")


def _cells(rates: HitRates) -> list[str]:
    return ["-" if rate is None else f"{rate:.1%}" for rate in rates]

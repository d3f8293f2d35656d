"""`pairstream evaluate --recommend`"""

from functools import partial

import click
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from pairstream.errors import PairstreamError
from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.hit_rate import BEST_SELLERS, Figures, HeldOut, Recommender
from pairstream.evaluation.trials import folded, mined, settings_to_try
from pairstream.mining.queries.query import Catalogue, Query
from pairstream.mining.settings import MiningSettings

# A budget that usually keeps each item's list, for each item that has reached the support after it.
_PLACES_PER_ITEM = 30
_ESTABLISHED_SUPPORT = 20
_LABELS = ("recommend", "with fallback=popular")
_HEADINGS = ("hits", "beyond", "best sellers", "filled")
_LEGEND = f"""
hits          The list holds the hidden item.
beyond        The same, where that is none of the {BEST_SELLERS} best sellers, which a customer finds unaided.
best sellers  Their share of the top five places.
filled        The list has five entries or more."""


def report_hit_rates(
    corpus: Corpus, mining: MiningSettings, budgets: list[int], query: Query, catalogue: Catalogue | None
) -> None:
    held_out = HeldOut(corpus, query.k)
    if not (held_out.cases and held_out.counted.transactions):
        raise PairstreamError(
            "the file's last tenth has no transaction with two items, or nothing comes before it, so there "
            "is nothing to test on. Give a longer file"
        )
    lean = _PLACES_PER_ITEM * int((held_out.support >= _ESTABLISHED_SUPPORT).sum())
    budgets = budgets or [budget for budget in (lean, MiningSettings().max_pairs) if budget]
    planned = [settings for settings in settings_to_try(mining, budgets) if settings.engine == "bounded"]
    table = Table("list", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in (
        "max-pairs",
        *(f"{heading}\n{given}" for heading in _HEADINGS for given in ("one item", "cart")),
    ):
        table.add_column(name, justify="right")
    table.add_row("best sellers", "-", *_cells(*held_out.figures(held_out.best_sellers)))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Recommending", total=len(planned) * len(_LABELS) * len(held_out.cases))
        for settings in planned:
            recommender = Recommender(folded(mined(held_out.counted, settings)), catalogue, query)
            for label, lister in zip(_LABELS, (recommender.lists, recommender.filled_lists), strict=True):
                figures = held_out.figures(lister, partial(bar.advance, task))
                table.add_row(label, f"{settings.max_pairs:,}", *_cells(*figures))
    click.echo(
        f"Counted the first {held_out.counted.transactions:,} transactions, and hid one item of each of "
        f"{len(held_out.cases):,} later ones.\n"
        f"Lists of {query.k} by the strategy {query.strategy}, given one other item of the transaction or "
        "all of them:\n"
    )
    # A narrower table would cut its figures short.
    Console(width=200).print(table)
    click.echo(_LEGEND)


def _cells(for_one: Figures, for_cart: Figures) -> list[str]:
    shares = (share for pair in zip(for_one, for_cart, strict=True) for share in pair)
    return ["-" if share is None else f"{share:.1%}" for share in shares]

"""`pairstream mine`"""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import click
from click.core import ParameterSource
from pydantic import Field

from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.catalogue import CATALOGUE, load_catalogue
from pairstream.cli.file_input import DATES, FILE, ITEMS, dated_with_progress, open_file
from pairstream.cli.options import Section, command
from pairstream.cli.output import write_csv, write_json, write_table
from pairstream.common.items import item_names
from pairstream.common.settings import Settings, flag
from pairstream.common.text import printable
from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.settings import FileSettings, TimeSettings
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import ListSize, Query, Threshold
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.reading.settings import MessageSettings
from pairstream.state.saved_miner import SavedMiner, check_can_save
from pairstream.warm_up import compile_notice, warm_up_top_pairs


class ListSettings(Settings):
    k: ListSize = Field(default=20, description="How many pairs to list.", json_schema_extra={"short": "-k"})
    output: Literal["table", "json", "csv"] = Field(
        default="table",
        description="The format. CSV puts an apostrophe before text that looks like a formula.",
    )
    min_similarity: Threshold = Field(default=0.0, description="List no pair below this.")
    exclude: tuple[str, ...] = Field(default=(), description="Leave out this item's pairs. May be repeated.")


class SavingSettings(Settings):
    save: Path | None = Field(
        default=None, description="Also save the counts here, for `consume --history`, `export` or Python."
    )


@command(
    ("k", "min_support", "transaction_column", "item_column", "save"),
    listing=Section("The list", ListSettings),
    saving=Section("Saving", SavingSettings),
    catalogue=CATALOGUE,
    mining=Section("Counting", MiningSettings),
    reading=FILE,
    items=ITEMS,
    dates=DATES,
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
def mine(
    files: tuple[str, ...],
    listing: ListSettings,
    saving: SavingSettings,
    catalogue: CatalogueSettings,
    mining: MiningSettings,
    reading: FileSettings,
    items: MessageSettings,
    dates: TimeSettings,
) -> None:
    """Find the most similar pairs in FILE, in one pass and with no Kafka.

    FILE may be -. Several files count as one stream.
    """
    query = Query.parse(
        k=listing.k, min_similarity=listing.min_similarity, exclude=item_names(listing.exclude)
    )
    if mining.uses_time and dates.time_column is None:
        mining = _without_recency(mining, saving)
    _check_paths(files, saving.save)
    miner = CoreMiner(mining)
    known_items = None
    for number, file in enumerate(files):
        with open_file(file, reading, items, dates, mining.max_clock_skew) as transactions:
            if number == 0:
                with compile_notice():
                    warm_up_top_pairs(mining)
                    known_items = load_catalogue(catalogue)
            if len(files) > 1:
                click.echo(printable(f"File: {file}"), err=True)
            for baskets, times in dated_with_progress(transactions, "Mining"):
                miner.add(baskets, times)
    finished_at = datetime.now(UTC)
    if saving.save is not None:
        SavedMiner(miner, finished_at, items.max_transaction_size).save(saving.save)
        click.echo(printable(f"Saved the counts in {saving.save}."), err=True)
    answer = Answering(View(miner.snapshot()), finished_at, catalogue=known_items).top_pairs(query)
    {"table": write_table, "json": write_json, "csv": write_csv}[listing.output](answer)


def _without_recency(mining: MiningSettings, saving: SavingSettings) -> MiningSettings:
    """A variable that is set for the consumer mustn't stop a look at a file that has no dates."""
    name = "half_life" if mining.half_life else "window"
    source = click.get_current_context().get_parameter_source(name)
    if saving.save is not None or source is not ParameterSource.ENVIRONMENT:
        raise SettingsError(f"{flag(name)} needs each transaction's time: name its column with --time-column")
    return MiningSettings.parse(**mining.model_dump(exclude={name}))


def _check_paths(files: tuple[str, ...], save: Path | None) -> None:
    """Find now what would otherwise fail after hours of mining."""
    seen: set[str] = set()
    for file in files:
        path = os.path.realpath(file)
        if path in seen:
            click.echo(printable(f"Warning: {file} is given twice, and so is counted twice"), err=True)
        elif seen and file != "-" and not os.access(file, os.R_OK):
            raise PairstreamError(printable(f"{file}: there is no such file, or it can't be read"))
        seen.add(path)
    if save is None:
        return
    if str(save) == "-" or os.path.realpath(save) in seen:
        raise SettingsError("--save needs a file of its own: not -, and none of those that are mined")
    check_can_save(save)

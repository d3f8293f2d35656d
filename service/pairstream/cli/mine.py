"""`pairstream mine`"""

from datetime import UTC, datetime
from typing import Literal

import click
from pydantic import Field

from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.catalogue import CATALOGUE, load_catalogue
from pairstream.cli.file_input import FILE, ITEMS, MINING_A_FILE, open_file, with_progress
from pairstream.cli.options import Section, command
from pairstream.cli.output import write_csv, write_json, write_table
from pairstream.common.items import item_names
from pairstream.common.settings import Settings
from pairstream.formats.files import FileSettings
from pairstream.formats.messages import MessageSettings
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import ListSize, Query, Threshold
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.warm_up import compile_notice, warm_up_queries


class ListSettings(Settings):
    k: ListSize = Field(default=20, description="How many pairs to list.", json_schema_extra={"short": "-k"})
    output: Literal["table", "json", "csv"] = Field(
        default="table", description="JSON is that of GET /pairs."
    )
    min_similarity: Threshold = Field(default=0.0, description="List no pair below this.")
    exclude: tuple[str, ...] = Field(default=(), description="Leave out this item's pairs. May be repeated.")


@command(
    listing=Section("The list", ListSettings),
    catalogue=CATALOGUE,
    mining=MINING_A_FILE,
    reading=FILE,
    items=ITEMS,
)
@click.argument("file")
def mine(
    file: str,
    listing: ListSettings,
    catalogue: CatalogueSettings,
    mining: MiningSettings,
    reading: FileSettings,
    items: MessageSettings,
) -> None:
    """Find the most similar pairs in FILE, in one pass and with no Kafka. FILE may be -."""
    query = Query.parse(
        k=listing.k, min_similarity=listing.min_similarity, exclude=item_names(listing.exclude)
    )
    miner = CoreMiner(mining)
    with open_file(file, reading, items) as transactions:
        with compile_notice():
            warm_up_queries()
            known_items = load_catalogue(catalogue)
        for baskets in with_progress(transactions, "Mining"):
            miner.add(baskets)
    answer = Answering(View(miner.snapshot()), datetime.now(UTC), catalogue=known_items).top_pairs(query)
    {"table": write_table, "json": write_json, "csv": write_csv}[listing.output](answer)

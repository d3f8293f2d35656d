"""What the commands that take --catalogue share."""

import click

from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.options import Section
from pairstream.common.text import printable
from pairstream.mining.queries.query import Catalogue

CATALOGUE = Section("Catalogue", CatalogueSettings)


def load_catalogue(settings: CatalogueSettings) -> Catalogue | None:
    """Read the file once, if there is one, and say on standard error what it holds."""
    if settings.catalogue is None:
        return None
    from pairstream.catalogue.file import read_file  # It loads pyarrow.

    file = read_file(settings.catalogue, settings.catalogue_encoding)
    click.echo(printable(file.describe()), err=True)
    return file.catalogue

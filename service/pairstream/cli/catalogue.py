"""What the commands that take --catalogue share."""

import click

from pairstream.catalogue.files.reading import describe, read_file
from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.options import Section
from pairstream.common.text import printable

CATALOGUE = Section("Catalogue", CatalogueSettings)


def load_catalogue(settings: CatalogueSettings) -> IndexedCatalogue | None:
    """Read the file once, if there is one, and say on standard error what it holds."""
    if settings.catalogue is None:
        return None
    file = read_file(settings.catalogue, settings.catalogue_encoding)
    catalogue = IndexedCatalogue.of(file.rows.table)
    click.echo(printable(describe(settings.catalogue, file.id_column, catalogue)), err=True)
    return catalogue

"""What queries need from a catalogue of products."""

from typing import Protocol

from pairstream.common.arrays import Flags
from pairstream.mining.items.names import Names


class Catalogue(Protocol):
    """One version of a catalogue. It never changes, so results may be cached under it."""

    def listable(self, names: Names, where: tuple[str, ...]) -> Flags:
        """Which of the items are not hidden, and pass every filter. Raises SettingsError for a bad filter."""

    def name_of(self, item: str) -> str | None:
        """What to show beside the item's id."""

    def containing(self, names: Names, text: str) -> Flags:
        """Which of the items have a name in the catalogue that contains the text, in any case."""

"""What a caller asks for, and what a query needs from a catalogue of products."""

from typing import Annotated, Literal, Protocol, TypeAlias

from pydantic import Field

from pairstream.common.arrays import Flags
from pairstream.common.settings import Settings
from pairstream.mining.items.names import Names
from pairstream.mining.measures import Measure
from pairstream.mining.settings import MinSupport

MAX_K = 10_000

Fallback: TypeAlias = Literal["popular"]
ListSize = Annotated[int, Field(ge=1, le=MAX_K)]
Threshold = Annotated[float, Field(ge=0, le=1)]
MinLift = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Query(Settings):
    """None stands for the miner's own setting. For rules, `min_similarity` applies to confidence."""

    k: ListSize = 20
    measure: Measure | None = None
    min_support: MinSupport | None = None
    min_similarity: Threshold = 0.0
    min_lift: MinLift = 0.0
    exclude: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    """Conditions on the catalogue's attributes."""


def for_recommending(query: Query) -> Query:
    """A new product gets recommendations from its first sale, since the score allows for thin evidence."""
    return query if query.min_support else query.model_copy(update={"min_support": "1"})


class Catalogue(Protocol):
    """One version of a catalogue. It never changes, so results may be cached under it."""

    def listable(self, names: Names, where: tuple[str, ...]) -> Flags:
        """Which of the items are not hidden, and pass every filter. Raises SettingsError for a bad filter."""

    def name_of(self, item: str) -> str | None:
        """What to show beside the item's id."""

    def names_of(self, items: Names) -> Names:
        """The same for many at once. An item without a name gets an empty one."""

    def containing(self, names: Names, text: str) -> Flags:
        """Which of the items have a name in the catalogue that contains the text, in any case."""

"""What a caller asks for."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from pairstream.common.settings import Settings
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

"""The flags that shape a list of recommendations, which `export` and `evaluate` share."""

from typing import Any

from pydantic import Field

from pairstream.common.items import item_names
from pairstream.common.settings import Settings
from pairstream.mining.queries.query import MinCount, MinLift, Query, Strategy


class RecommendationSettings(Settings):
    strategy: Strategy | None = Field(
        default=None,
        description="linked, the default, lists what goes with an item clearly more often than chance. "
        "likely lists what its buyer will most likely buy, best sellers included.",
    )
    min_count: MinCount | None = Field(
        default=None,
        description="The fewest shared transactions behind an entry. Default for recommendations: auto, "
        "which is 2 from 1,000 transactions and 3 from 10,000.",
    )
    min_lift: MinLift = Field(default=0.0, description="List nothing with a lift below this.")
    exclude: tuple[str, ...] = Field(default=(), description="Keep this item out of lists. May be repeated.")
    one_per: tuple[str, ...] = Field(
        default=(), description="List at most one item for each value of this attribute in the catalogue."
    )
    same: tuple[str, ...] = Field(
        default=(), description="List only items that share this attribute's value with the given item."
    )
    other: tuple[str, ...] = Field(
        default=(), description="List only items that don't share this attribute's value with the given item."
    )

    def query(self, **others: Any) -> Query:
        own = self.model_dump(include=set(RecommendationSettings.model_fields), exclude_none=True)
        return Query.parse(**own | others | {"exclude": item_names(self.exclude)})

"""Receipt numbers that start again each day, or for each store or customer, and join unrelated baskets."""

import re
from collections.abc import Iterator
from functools import lru_cache

from pairstream.common.text import quoted
from pairstream.formats.files.cells.column_names import Role, names_a_place
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.values import is_moment, proportion
from pairstream.formats.files.layouts.plan import Plan

_TIME_OF_DAY = re.compile(r"[ T,]*\d\d?:\d\d.*")
# A few visits last past midnight.
_TOLERATED_PROPORTION = 0.02


@lru_cache(maxsize=4096)
def _without_time(cell: str) -> str:
    return _TIME_OF_DAY.sub("", cell.strip())


def watch_for_reuse(sample: Sample, plan: Plan) -> "ReusedIds | None":
    """Return None if the table has no day, place or customer, or its key is more than an order's id."""
    if len(plan.keys) != 1 or sample.role(plan.keys[0]) is Role.PERSON:
        return None
    scopes = [
        column
        for column in sample.used
        if column not in (*plan.keys, *plan.item_columns)
        and (
            names_a_place(sample.name(column))
            or sample.role(column) is Role.PERSON
            or (sample.role(column) is Role.DETAIL and proportion(is_moment, sample.values([column])) >= 0.9)
        )
    ]
    return ReusedIds(sample, plan.keys[0], scopes) if scopes else None


class ReusedIds:
    """Watches the whole file, since its second day may begin long after the sample."""

    def __init__(self, sample: Sample, key: int, scopes: list[int]) -> None:
        self._sample = sample
        self._key = key
        self._first_seen: dict[int, dict[str, str]] = {column: {} for column in scopes}
        self._conflicts = dict.fromkeys(scopes, 0)
        self._example = ""
        self._rows = 0

    def see(self, key: str, cells: list[str]) -> None:
        self._rows += 1
        for column, first_seen in self._first_seen.items():
            scope = _without_time(cells[column]) if column < len(cells) else ""
            if scope and first_seen.setdefault(key, scope) != scope:
                self._conflicts[column] += 1
                self._example = self._example or key

    def warnings(self) -> Iterator[str]:
        scopes = [at for at, count in self._conflicts.items() if count > _TOLERATED_PROPORTION * self._rows]
        if scopes:
            numbers = ",".join(str(column + 1) for column in (*scopes, self._key))
            yield (
                f"rows with the same {self._sample.label(self._key)}, such as {quoted(self._example)}, were "
                f"joined although they differ in {self._sample.labels(scopes)}; if the numbers are reused, "
                f"set --transaction-column {numbers}"
            )

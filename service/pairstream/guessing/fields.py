"""One path into the sampled documents, with the values that it finds in each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pairstream.reading.conditions import as_text
from pairstream.reading.paths import Steps, Wildcard, format_path

# What producers write where they have no value.
_PLACEHOLDERS = frozenset(["", "null", "0", "(not set)", "undefined", "none", "n/a", "unknown"])
_FRACTION = r"-?\d{1,7}\.\d{1,6}"
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:.*)?"
_PRINTED_LIST = r"\[.*\]|\{[^:]*,[^:]*\}|\{'.*\}"
_NO_NAME = re.compile(f"{_FRACTION}|{_DATE}|{_PRINTED_LIST}", re.DOTALL)


def label_of(value: object) -> str | None:
    """Spell a value as an item or an id would be. None stands for a blank or a placeholder."""
    text = as_text(value)
    return None if text is None or text.lower() in _PLACEHOLDERS else text


@dataclass(frozen=True, eq=False)
class Field:
    """`values` has a list for each row: of one value, or of one for each line if the path has a wildcard."""

    steps: Steps
    values: list[list[object]]
    separator: str | None = None

    @property
    def path(self) -> str:
        return format_path(self.steps)

    @property
    def wildcards(self) -> list[int]:
        return [at for at, step in enumerate(self.steps) if isinstance(step, Wildcard)]

    @property
    def is_list(self) -> bool:
        return bool(self.wildcards or self.separator)

    @cached_property
    def labels(self) -> list[list[str]]:
        """Each row's values, without the blanks."""
        return [[label for label in map(label_of, row) if label is not None] for row in self.values]

    @cached_property
    def firsts(self) -> list[str | None]:
        return [row[0] if row else None for row in self.labels]

    @cached_property
    def rows_with(self) -> Counter[str]:
        """How many rows have each value."""
        return Counter(label for row in self.labels for label in dict.fromkeys(row))

    @property
    def filled(self) -> float:
        """The share of its places that are not blank."""
        return share(sum(map(len, self.labels)), sum(map(len, self.values)))

    @property
    def coverage(self) -> float:
        """The share of the rows in which it has any value."""
        return share(sum(map(bool, self.labels)), len(self.labels))

    @property
    def reuse(self) -> float:
        """The share of its values that an earlier row has too."""
        return share(self.rows_with.total() - len(self.rows_with), self.rows_with.total())

    @cached_property
    def can_name(self) -> bool:
        """Whether it could name a thing, which flags, amounts of money, dates and printed lists don't."""
        if not self.rows_with or self.rows_with.keys() <= {"true", "false"}:
            return False
        others = sum(_NO_NAME.fullmatch(label) is not None for label in self.rows_with)
        return others < len(self.rows_with) / 3

    def repeats(self) -> list[tuple[int, int]]:
        """Pair each row with the last one before it that has the same value."""
        latest: dict[str, int] = {}
        pairs = []
        for row, label in enumerate(self.firsts):
            if label in latest:
                pairs.append((latest[label], row))
            if label is not None:
                latest[label] = row
        return pairs

    def take(self, rows: Sequence[int]) -> "Field":
        return Field(self.steps, [self.values[row] for row in rows], self.separator)


def share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0

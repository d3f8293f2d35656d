"""The first rows of a table, from which its layout is worked out."""

from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

from pairstream.common.text import quoted
from pairstream.errors import SettingsError
from pairstream.formats.files.cells.column_names import Role, plain, roles_of
from pairstream.formats.files.cells.values import proportion
from pairstream.formats.files.report import listed

# Below this many rows, a pattern among the cells may be chance.
ENOUGH_ROWS = 20


class Sample:
    """`rows` are trimmed, not blank, and without trailing empty cells. `names` is empty without a header."""

    def __init__(self, names: list[str], rows: list[list[str]]) -> None:
        self.names = names
        self.rows = rows
        self.width = max(map(len, [names, *rows]))
        self.roles = roles_of(names)

    @cached_property
    def _columns(self) -> list[list[str]]:
        return [list(cells[1:]) for cells in zip_longest([""] * self.width, *self.rows, fillvalue="")]

    @cached_property
    def used(self) -> list[int]:
        """The columns that hold anything."""
        return [column for column, cells in enumerate(self._columns) if any(cells)]

    def column(self, column: int) -> list[str]:
        return self._columns[column]

    def values(self, columns: Sequence[int]) -> list[str]:
        """The cells of these columns that aren't blank."""
        return [cell for column in columns for cell in self._columns[column] if cell]

    def repeats(self, column: int) -> bool:
        values = self.values([column])
        return len(set(values)) < len(values)

    def is_full(self, columns: Sequence[int]) -> bool:
        """Tell whether nearly every row fills these columns, as records do and baskets rarely."""
        return proportion(all, zip(*map(self.column, columns), strict=True)) >= 0.9

    def role(self, column: int) -> Role | None:
        return self.roles[column] if column < len(self.roles) else None

    def with_role(self, *roles: Role) -> list[int]:
        return [column for column, role in enumerate(self.roles) if role in roles]

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def label(self, column: int) -> str:
        return quoted(self.name(column)) if self.name(column) else f"column {column + 1}"

    def labels(self, columns: Sequence[int]) -> str:
        return listed([self.label(column) for column in columns])

    def overview(self) -> str:
        """List the columns for a user who has to choose among them."""
        if any(self.names):
            return "the columns are " + self.labels(range(len(self.names)))
        cells = [f"{column + 1} ({quoted(cell)})" for column, cell in enumerate(self.rows[0])]
        return "the columns, by number, are " + listed(cells)

    def find(self, wanted: str, flag: str) -> int:
        matches = matching_columns(self.names, wanted)
        if len(matches) > 1:
            numbers = " or ".join(str(column + 1) for column in matches)
            raise SettingsError(
                f"{flag}: several columns are named {quoted(wanted)}; give the number {numbers}"
            )
        if matches:
            return matches[0]
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise SettingsError(f"{flag}: there is no column {quoted(wanted)}; {self.overview()}")

    def find_all(self, wanted: str, flag: str) -> list[int]:
        """Read `a,b` as two columns, unless one has that name."""
        parts = [wanted] if matching_columns(self.names, wanted) else wanted.split(",")
        return [self.find(part.strip(), flag) for part in parts]


def matching_columns(names: Sequence[str], wanted: str) -> list[int]:
    """A number is always a position, so pandas' header `0,1,2` can't shift it."""
    if wanted.isdecimal():
        return []
    exact = [column for column, name in enumerate(names) if name == wanted]
    return exact or [column for column, name in enumerate(names) if plain(name) == plain(wanted) != ""]

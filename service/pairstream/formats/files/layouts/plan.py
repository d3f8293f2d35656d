"""The decision about a table: where a row's items are, and which rows belong together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from pairstream.formats.files.cells.times import RowTimes
from pairstream.formats.files.settings import FileSettings, Layout


@dataclass(frozen=True)
class Options:
    """All that the user said about the file."""

    settings: FileSettings
    separator: str | None
    items_path: str | None
    times: RowTimes | None = None


@dataclass
class Plan:
    """Rows are gathered by their `keys` columns. Without any, each row is a transaction."""

    layout: Layout
    summary: str
    item_columns: list[int]
    # The items also fill whatever columns a later row has beyond these.
    is_open_ended: bool = False
    # What turns a cell into several items; for one-hot, a whole row.
    split: Callable[[str], Sequence[object]] | None = None
    marked: Callable[[list[str]], Sequence[object]] | None = None
    keys: list[int] = field(default_factory=list)
    quantity: int | None = None
    warning: str | None = None
    # The first row is read as data, but could be a header.
    may_have_header: bool = False

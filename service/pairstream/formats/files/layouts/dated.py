"""A table's layout when one column is known to hold times."""

import contextlib

from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.layouts.choice import choose_plan
from pairstream.formats.files.layouts.plan import Options, Plan


def choose_dated_plan(sample: Sample, column: int, options: Options) -> tuple[Sample, Plan, bool]:
    """Also says whether rows must have the column blanked, as the sample returned then has.

    A date may be part of the key, so the layout stays as it is unless the times would be items.
    """
    wanted = options.settings.item_column
    if wanted is not None and sample.find(wanted, "--item-column") == column:
        raise SettingsError("--time-column and --item-column name the same column")
    with contextlib.suppress(PairstreamError):
        plan = choose_plan(sample, options)
        if column not in plan.item_columns:
            return sample, plan, False
    rows = [row for cells in sample.rows if (row := blanked(cells, column))]
    if not rows:
        raise SettingsError(f"--time-column leaves no column for the items; {sample.overview()}")
    names = ["" if at == column else name for at, name in enumerate(sample.names)]
    undated = Sample(names, rows)
    return undated, choose_plan(undated, options), True


def blanked(cells: list[str], column: int) -> list[str]:
    row = ["" if at == column else cell for at, cell in enumerate(cells)]
    while row and not row[-1]:
        row.pop()
    return row

"""Which layout a table has, from the flags, its header and its first rows."""

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError, SettingsError
from pairstream.formats.files.cells.column_names import ITEM_ROLES, Role, numbered_items
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import is_number, proportion, whole_numbers
from pairstream.formats.files.layouts import contradictions, look_alikes, named_columns, unnamed_columns
from pairstream.formats.files.layouts.basket_cell import Splitter, are_lists, find_splitter
from pairstream.formats.files.layouts.line_numbers import numbers_lines
from pairstream.formats.files.layouts.one_hot import flag_columns, is_margin, is_one_hot, present_items
from pairstream.formats.files.layouts.plan import Options, Plan


def choose_plan(sample: Sample, options: Options) -> Plan:
    settings = options.settings
    keys = []
    if settings.transaction_column is not None:
        keys = sample.find_all(settings.transaction_column, "--transaction-column")
    plan = _choose_items(sample, keys, options)
    plan.keys = keys or plan.keys
    if set(plan.keys) & set(plan.item_columns):
        raise SettingsError("--transaction-column and --item-column name the same column")
    if plan.layout == "order-lines" and settings.item_column is None:
        _check_guessed_item(sample, plan)
    plan.may_have_header = settings.header is None and _may_be_numbered_header(sample)
    if plan.layout == "order-lines" or settings.quantity_column is not None:
        plan.quantity = named_columns.quantity_column(sample, settings.quantity_column, plan)
    if options.items_path is not None and not (plan.split and _holds_json(sample, plan.item_columns)):
        raise SettingsError("--items-path needs JSON, or a column of JSON named with --item-column")
    return plan


def _check_guessed_item(sample: Sample, plan: Plan) -> None:
    item = plan.item_columns[0]
    advice = "name the column that holds the items with --item-column, even if it is this one"
    if numbers_lines(sample, item, plan.keys):
        raise PairstreamError(
            f"{sample.label(item)} seems only to number each order's lines; {advice}; {sample.overview()}"
        )
    if doubt := contradictions.not_items(sample, item):
        if contradictions.likelier_items(sample, item, plan.keys):
            raise PairstreamError(
                f"{sample.label(item)} {doubt}, unlike items; {advice}; {sample.overview()}"
            )
        if len(sample.rows) >= ENOUGH_ROWS:
            plan.warning = (
                f"{sample.label(item)} {doubt}, but was read as the item; if it isn't, set --item-column"
            )


def _may_be_numbered_header(sample: Sample) -> bool:
    """pandas heads unnamed columns 0,1,2, which above numbers could as well be a basket."""
    first = sample.rows[0]
    numberings = (list(range(start, start + sample.width)) for start in (0, 1))
    return (
        not sample.names
        and sample.width > 1
        and whole_numbers(first) in numberings
        and first not in sample.rows[1:]
    )


def _holds_json(sample: Sample, columns: list[int]) -> bool:
    return len(columns) == 1 and any(cell.startswith(("[", "{")) for cell in sample.values(columns))


def _choose_items(sample: Sample, keys: list[int], options: Options) -> Plan:
    layout = options.settings.layout
    wanted = options.settings.item_column
    columns = [column for column in sample.used if column not in keys]
    if wanted is not None:
        if layout in ("baskets", "one-hot"):
            raise SettingsError(
                f"--item-column doesn't apply to --layout {layout}, whose items fill many columns"
            )
        item = sample.find(wanted, "--item-column")
        return _one_column(sample, keys or named_columns.key_columns(sample, item), item, options)
    if not columns:
        raise SettingsError(f"--transaction-column leaves no column for the items; {sample.overview()}")
    if layout in (None, "one-hot") and (plan := _one_hot(sample, keys, options)):
        return plan
    if layout in (None, "baskets") and (numbered := numbered_items(sample.names)):
        return _baskets(sample, numbered, named_columns.repeated_key(sample), options)
    if layout == "baskets":
        labels = [
            column for column in columns[:-1] if sample.names and named_columns.is_label(sample, column)
        ]
        return _baskets(sample, [column for column in columns if column not in labels], [], options)
    named = named_columns.item_column(sample, keys)
    if named is not None and not _spills_over(sample, named):
        return _one_column(sample, keys or named_columns.key_columns(sample, named), named, options)
    return _by_shape(sample, keys, columns, options)


def _spills_over(sample: Sample, item: int) -> bool:
    """Under the header `id,items`, the row `7,milk,tea` is a basket that nobody quoted."""
    if item != len(sample.names) - 1 or sample.with_role(Role.QUANTITY):
        return False
    overlong = proportion(lambda row: len(row) > len(sample.names), sample.rows)
    has_repeated_key = any(
        sample.repeats(key) for key in sample.with_role(Role.TRANSACTION, Role.BASKET) if key != item
    )
    return overlong > (0.5 if has_repeated_key else 0)


def _by_shape(sample: Sample, keys: list[int], columns: list[int], options: Options) -> Plan:
    layout = options.settings.layout
    leading = unnamed_columns.leading_columns(sample, columns, has_key=bool(keys))
    columns = columns[len(leading) :]
    ids = [column for column, kind in leading.items() if kind == unnamed_columns.ID]
    if len(columns) <= 2 and sample.role(columns[-1]) in (Role.QUANTITY, Role.DETAIL) and layout is None:
        raise PairstreamError(
            f"no column clearly holds the items; name it with --item-column; {sample.overview()}"
        )
    if len(columns) == 1:
        return _one_column(sample, keys or ids[-1:], columns[0], options)
    if len(columns) == 2 and not keys and (layout or unnamed_columns.is_key_of(sample, *columns)):
        return _one_column(sample, columns[:1], columns[1], options)
    if layout is not None:
        raise SettingsError(f"--layout {layout} needs --item-column here; {sample.overview()}")
    if (packed := unnamed_columns.packed_column(sample, columns)) is not None:
        return _one_column(sample, keys, packed, options)
    look_alikes.refuse_records(sample, columns, has_key=bool(keys), has_id=bool(ids))
    plan = _baskets(sample, columns, named_columns.repeated_key(sample), options)
    if leading:
        plan.summary += "; not items: " + ", ".join(
            f"{sample.label(at)} ({kind})" for at, kind in leading.items()
        )
    elif not keys:
        plan.warning = look_alikes.warning_about_first(sample, columns)
    return plan


def _baskets(sample: Sample, columns: list[int], keys: list[int], options: Options) -> Plan:
    is_open_ended = columns[-1] >= max(sample.used)
    span = "on" if is_open_ended else f"to {sample.label(columns[-1])}"
    if is_open_ended and not numbered_items(sample.names):
        columns = [*columns, *range(columns[-1] + 1, sample.width)]
    plan = Plan("baskets", f"items from {sample.label(columns[0])} {span}", columns, is_open_ended, keys=keys)
    if options.separator and (splitter := find_splitter([], options.separator, None)):
        plan.split = splitter.split
    return plan


def _one_hot(sample: Sample, keys: list[int], options: Options) -> Plan | None:
    settings = options.settings
    columns = [column for column in flag_columns(sample) if column not in keys]
    others = [column for column in sample.used if column not in columns and column not in keys]
    if settings.layout is None:
        if not is_one_hot(sample, columns) or any(
            sample.role(column) in ITEM_ROLES for column in others if column
        ):
            return None
        if not sample.names:
            if len(columns) < 3 or len(sample.rows) < 3 or not sample.is_full(columns):
                return None
            raise PairstreamError(
                "it looks like one-hot columns, but no header names the items; add one, or number them "
                "with --layout one-hot --no-header"
            )
        unexplained = [
            at for at in others if at and not (named_columns.is_label(sample, at) or is_margin(sample, at))
        ]
        if 4 * len(unexplained) > len(columns) or (0 in others and sample.role(0) in ITEM_ROLES):
            return None
    if not columns:
        raise SettingsError(
            f"--layout one-hot: no column holds only marks such as 0 and 1; {sample.overview()}"
        )
    names = {column: sample.name(column) or str(column + 1) for column in columns}
    summary = f"{len(columns):,} item columns" + (f"; not items: {sample.labels(others)}" if others else "")
    keys = [key for key in named_columns.repeated_key(sample) if key not in columns]
    return Plan("one-hot", summary, columns, marked=present_items(names), keys=keys)


def _one_column(sample: Sample, keys: list[int], item: int, options: Options) -> Plan:
    """All items are in one column: one to a row, or a basket to a cell."""
    layout = options.settings.layout
    label = sample.label(item)
    is_told = layout == "order-lines" or options.settings.transaction_column is not None
    is_repeated = bool(keys) and all(map(sample.repeats, keys))
    cells = sample.values([item])
    is_list = sample.role(item) in (Role.ITEM_LIST, Role.BASKET) or layout == "one-cell"
    holds_names = layout == "order-lines" or (is_repeated and not is_list and not are_lists(cells))
    splitter = None
    if options.separator or options.items_path or not holds_names:
        splitter = find_splitter(cells, options.separator, options.items_path)
    is_alone = sample.used == [item] or (not keys and sample.role(item) is None)
    if splitter and (
        splitter.is_certain or ((is_list or is_alone) and not is_repeated) or layout == "one-cell"
    ):
        is_order_id = bool(keys) and sample.role(keys[0]) in (Role.TRANSACTION, Role.BASKET)
        grouped = keys if is_repeated and is_order_id else []
        return Plan(
            "one-cell", f"{label} holds {splitter.summary}", [item], split=splitter.split, keys=grouped
        )
    if not is_repeated and not is_told:
        _refuse_unclear_cells(sample, item, splitter, is_alone or is_list)
    if keys and layout != "one-cell":
        return Plan("order-lines", f"item {label}", [item], keys=keys)
    if layout == "one-cell" or (
        layout is None and all(named_columns.is_index(sample, at) for at in sample.used if at != item)
    ):
        return Plan("baskets", f"items from {label} on", [item], is_open_ended=item == sample.width - 1)
    raise PairstreamError(
        f"{label} holds the items, but no column clearly says which rows are one transaction; name it with "
        f"--transaction-column, or several as in --transaction-column Customer,Date; {sample.overview()}"
    )


def _refuse_unclear_cells(sample: Sample, item: int, splitter: Splitter | None, may_be_spaced: bool) -> None:
    """No transaction has two rows so far, so pairs can only come from cells that hold several items."""
    cells = sample.values([item])
    if splitter:
        several = [cell for cell in cells if len(splitter.split(cell)) > 1]
    else:
        is_suspect = may_be_spaced or (sample.role(item) is None and len(cells) >= ENOUGH_ROWS)
        several = [cell for cell in cells if " " in cell and not is_number(cell) and is_suspect]
    if several and len(several) >= len(cells) / 5:
        whole = "baskets" if sample.used == [item] else "order-lines"
        split = "--layout one-cell" if splitter else "--separator (for spaces, --separator space)"
        raise PairstreamError(
            f"{quoted(several[0])} in {sample.label(item)} could be one item or several; "
            f"split such cells with {split}, or keep them whole with --layout {whole}"
        )

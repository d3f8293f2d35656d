"""Choose the transaction, item and quantity columns by name, and check the choice against the cells."""

from collections.abc import Callable
from itertools import pairwise

from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.column_names import ITEM_ROLES, Role, names_a_material, plain
from pairstream.formats.files.cells.sample import Sample
from pairstream.formats.files.cells.values import has_digit, is_number, proportion, whole_numbers
from pairstream.formats.files.layouts import contradictions
from pairstream.formats.files.layouts.line_numbers import numbers_lines
from pairstream.formats.files.layouts.plan import Plan


def is_index(sample: Sample, column: int) -> bool:
    """pandas and R write their row numbers under an empty name."""
    is_named_so = (column == 0 and not sample.name(0)) or sample.role(column) is Role.ROW_ID
    return is_named_so and not sample.repeats(column)


def is_label(sample: Sample, column: int) -> bool:
    """Tell whether the header says that a column describes the row and holds no item."""
    role = sample.role(column)
    if role is Role.BASKET:
        return not _holds_items(sample, column)
    return is_index(sample, column) or (role is not None and role not in ITEM_ROLES)


def item_column(sample: Sample, keys: list[int]) -> int | None:
    """Codes come before names, and names before descriptions, unless the cells speak against them."""
    candidates = [column for role in ITEM_ROLES for column in sample.with_role(role)]
    candidates = candidates or [at for at in sample.with_role(Role.BASKET) if _holds_items(sample, at)]
    candidates = [column for column in candidates if column not in keys]
    orders = [keys] if keys else [[at] for at in sample.with_role(Role.TRANSACTION, Role.BASKET)]
    positions = [at for at in candidates if any(numbers_lines(sample, at, order) for order in orders)]
    if positions:
        materials = [at for at in sample.used if at not in keys and names_a_material(sample.name(at))]
        others = [column for column in candidates if column not in positions]
        candidates = materials + others if _only_describe(sample, others) else others
        candidates = candidates or positions
    candidates = _prefer(candidates, lambda column: sample.is_full([column]))
    candidates = _prefer(candidates, lambda column: not _is_position(sample, column))
    candidates = _prefer(candidates, lambda column: not _names_the_line(sample.name(column)))
    candidates = _prefer(candidates, lambda column: not contradictions.not_names(sample, column))
    if any(map(sample.repeats, candidates)):
        candidates = _prefer(candidates, lambda column: not contradictions.is_row_key(sample, column))
    # `items` beside `products` may be their number.
    candidates = _prefer(candidates, lambda column: not _is_tally(sample, column))
    best = [column for column in candidates if sample.role(column) is sample.role(candidates[0])]
    return _only(sample, best, "the item", "--item-column")


def key_columns(sample: Sample, item: int) -> list[int]:
    candidates = [column for column in sample.with_role(Role.TRANSACTION, Role.BASKET) if column != item]
    candidates = [at for at in candidates if at in sample.used and not contradictions.not_names(sample, at)]
    candidates = _prefer(candidates, lambda column: contradictions.shared_between(sample, column) is None)
    if not any(_may_count_orders(sample, column, candidates) for column in candidates):
        candidates = _prefer(candidates, sample.repeats)
    candidates = _prefer(candidates, lambda column: proportion(has_digit, sample.values([column])) > 0.5)
    if (key := _only(sample, candidates, "the transaction", "--transaction-column")) is not None:
        return _with_customer(sample, key)
    # With nothing else that could be meant, `id`, `user` or an unknown name will do.
    others = [at for at in sample.used if at != item and sample.role(at) not in (Role.QUANTITY, *ITEM_ROLES)]
    others = _prefer(others, lambda column: not is_index(sample, column))
    if len(others) == 1 and sample.role(others[0]) is not Role.DETAIL:
        return [] if contradictions.not_names(sample, others[0]) else others
    ids = [column for column in others if sample.role(column) is Role.ROW_ID]
    return ids if len(ids) == 1 and not sample.with_role(Role.PERSON) else []


def repeated_key(sample: Sample) -> list[int]:
    """Rows that are baskets already are joined only if an order's id is seen twice."""
    ids = [at for at in sample.with_role(Role.TRANSACTION, Role.BASKET) if is_label(sample, at)]
    return [
        column
        for column in ids
        if sample.repeats(column)
        and not contradictions.not_names(sample, column)
        and contradictions.shared_between(sample, column) is None
        and not _may_count_orders(sample, column, ids)
    ][:1]


def quantity_column(sample: Sample, wanted: str | None, plan: Plan) -> int | None:
    if wanted is not None:
        return None if wanted.lower() == "none" else sample.find(wanted, "--quantity-column")
    free = [column for column in sample.used if column not in (*plan.keys, *plan.item_columns)]
    candidates = [column for column in free if sample.role(column) is Role.QUANTITY]
    candidates = [column for column in candidates if not contradictions.holds_no_numbers(sample, column)]
    candidates = _prefer(candidates, lambda column: plain(sample.name(column)) in ("quantity", "qty"))
    return _only(sample, candidates, "the quantity", "--quantity-column")


def _may_count_orders(sample: Sample, column: int, ids: list[int]) -> bool:
    """Beside an `order_id`, an `order_number` from 1 may say which of its customer's orders this is."""
    named_ids = [at for at in ids if plain(sample.name(at)).endswith("id") and sample.is_full([at])]
    return bool(named_ids) and column not in named_ids and contradictions.counts_from_one(sample, column)


def _with_customer(sample: Sample, key: int) -> list[int]:
    """Where every customer has an order 1, it takes both columns to name an order."""
    customer = contradictions.shared_between(sample, key)
    return [key, customer] if customer is not None and contradictions.counts_from_one(sample, key) else [key]


def _holds_items(sample: Sample, column: int) -> bool:
    cells = sample.values([column])
    if any(mark in cell for cell in cells for mark in ",;|["):
        return True
    return column == max(sample.used) or (
        proportion(has_digit, cells) < 0.5 and column == len(sample.names) - 1
    )


def _only_describe(sample: Sample, columns: list[int]) -> bool:
    return all(sample.role(column) is Role.ITEM_DESCRIPTION for column in columns)


def _is_position(sample: Sample, column: int) -> bool:
    """`ItemNo` may count the lines of each order: 1, 2, 3, 1, 2, or 10, 20, 10."""
    numbers = whole_numbers(sample.values([column]))
    step = min(numbers, default=0)
    follows = proportion(lambda pair: pair[1] in (step, pair[0] + step), pairwise(numbers))
    return sample.repeats(column) and follows >= 0.9


def _names_the_line(name: str) -> bool:
    return plain(name) in ("orderitemid", "lineitemid")


def _is_tally(sample: Sample, column: int) -> bool:
    return sample.role(column) is Role.ITEM_LIST and all(map(is_number, sample.values([column])))


def _prefer(columns: list[int], test: Callable[[int], bool]) -> list[int]:
    return [column for column in columns if test(column)] or columns


def _only(sample: Sample, columns: list[int], meaning: str, flag: str) -> int | None:
    """Several columns are no conflict if they divide the rows alike."""
    combinations = len(set(zip(*map(sample.column, columns), strict=True)))
    if any(len(set(sample.column(column))) != combinations for column in columns):
        raise PairstreamError(f"any of {sample.labels(columns)} could be {meaning}; say which with {flag}")
    return columns[0] if columns else None

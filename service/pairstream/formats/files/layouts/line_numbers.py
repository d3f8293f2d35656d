"""Columns that only number each order's lines, as SAP's `Item` does with 10, 20, 30."""

from collections import Counter, defaultdict
from itertools import pairwise

from pairstream.formats.files.cells.column_names import ITEM_ROLES
from pairstream.formats.files.cells.sample import ENOUGH_ROWS, Sample
from pairstream.formats.files.cells.values import proportion, whole_numbers

# Some orders have had a line deleted.
_MOST = 0.8


def numbers_lines(sample: Sample, column: int, keys: list[int]) -> bool:
    """In a few rows, products 1 and 2 look the same, so another column must be able to hold the items."""
    cells = [cell.removesuffix(".0") for cell in sample.column(column)]
    numbers = whole_numbers(list(filter(None, cells)))
    has_rival = any(
        at not in (column, *keys) and sample.role(at) in (None, *ITEM_ROLES) for at in sample.used
    )
    is_long = len(numbers) >= ENOUGH_ROWS
    if not keys or len(set(numbers)) < 2 or min(numbers) not in (0, 1, 5, 10, 100, 1000, 10000):
        return False
    first = min(numbers)
    step = first or min(filter(None, numbers))
    orders = _by_order(sample, cells, keys)

    def counts_from_first(order: set[int]) -> bool:
        return sorted(order) == [first + step * place for place in range(len(order))]

    several = [order for order in orders if len(order) > 1]
    if min(proportion(counts_from_first, orders), proportion(counts_from_first, several)) >= _MOST:
        return has_rival or is_long
    return has_rival and is_long and step >= 10 and _thin_out(numbers, step)


def _by_order(sample: Sample, cells: list[str], keys: list[int]) -> list[set[int]]:
    orders: dict[tuple[str, ...], set[int]] = defaultdict(set)
    order: tuple[str, ...] = ()
    for cell, key in zip(cells, zip(*map(sample.column, keys), strict=True), strict=True):
        order = key if any(key) else order
        if cell:
            orders[order].add(int(cell))
    return list(orders.values())


def _thin_out(numbers: list[int], step: int) -> bool:
    """A filtered or shuffled export shows only parts of orders, but still ever fewer 10s, 20s and 30s."""
    counts = Counter(numbers)
    rungs = [counts[step * place] for place in range(1, len(counts) + 1)]
    falls = all(later <= 1.25 * earlier + 3 for earlier, later in pairwise(rungs))
    return len(rungs) > 2 and sum(rungs) >= 0.95 * len(numbers) and falls and 2 * rungs[-1] < rungs[0]

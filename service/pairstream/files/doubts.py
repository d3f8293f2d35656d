"""Signs that order lines were not read as meant. They may first come long after the sample."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.arrays import Longs
from pairstream.common.text import quoted
from pairstream.files.layouts.plan import Plan
from pairstream.files.layouts.sample import Column, labels
from pairstream.files.report import counted
from pairstream.files.rows import Rows, blanked, flags, texts
from pairstream.guessing.names import ITEM_ROLES, Role, Word, mentions
from pairstream.guessing.profile import Kind
from pairstream.reading.gathering import NO_ORDER, by_order

_TIME_OF_DAY = r"[ T,]*\d\d?:\d\d.*"
# A few visits last past midnight.
_TOLERATED_SHARE = 0.04
_SAMPLE_ROWS = 1 << 17


class Doubts:
    """`others` are the columns that hold neither ids nor items."""

    def __init__(self, plan: Plan, others: list[Column]) -> None:
        self._plan = plan
        is_order_id = len(plan.keys) == 1 and plan.keys[0].role is not Role.PERSON
        self.scopes = [one for one in others if is_order_id and _is_scope(one)]
        """Receipt numbers may start again each day, or for each store or customer."""
        may_lack_codes = plan.layout == "order-lines" and not plan.name_stands_in
        self.other_names = [one for one in others if one.role in ITEM_ROLES and may_lack_codes]
        self._orders = 0
        self._counts: Counter[Column] = Counter()
        self._examples: dict[Column, str] = {}

    def see_rows(self, rows: Rows, items: pa.Array) -> None:
        """Shops leave the code blank for gift cards and the like, which then have only a name."""
        if self.other_names and (is_blank := blanked(items).is_null()).true_count:
            for column in self.other_names:
                self._note(column, blanked(rows.text(column.index).filter(is_blank)).drop_null())

    def see_orders(self, orders: Longs, whole: Mapping[Column | str, pa.ChunkedArray]) -> None:
        """Find the orders in which a scope changes from one row to the next. A long file's are sampled."""
        if not self.scopes or orders.max() == NO_ORDER:
            return
        # A prime, so that the sample doesn't keep step with the tills or the stores.
        is_chosen = (np.arange(orders.max() + 1) * 7919 % 10007 < 10007 * _SAMPLE_ROWS / len(orders))[orders]
        is_chosen &= orders != NO_ORDER
        rows = by_order(orders[is_chosen])
        orders = orders[is_chosen][rows]
        columns = (*self.scopes, self._plan.keys[0])
        mask = pa.array(is_chosen)
        cells = {one: whole[one].filter(mask).combine_chunks().take(rows) for one in columns}
        self._orders = len(np.unique(orders))
        for column in self.scopes:
            scopes = blanked(cells[column])
            rows = np.flatnonzero(flags(scopes.is_valid()))
            scopes = scopes.drop_null() if len(rows) == len(scopes) else scopes.take(rows)
            changes = np.flatnonzero(
                (np.diff(orders[rows]) == 0) & flags(pc.not_equal(scopes[1:], scopes[:-1]))
            )
            days = (
                pc.replace_substring_regex(texts(scopes.take(at)), _TIME_OF_DAY, "")
                for at in (changes, changes + 1)
            )
            rows = rows[changes[flags(pc.not_equal(*days))]]
            self._note(column, cells[self._plan.keys[0]].take(rows).unique())

    def warnings(self) -> Iterator[str]:
        if scopes := [one for one in self.scopes if self._counts[one] > _TOLERATED_SHARE * self._orders]:
            key = self._plan.keys[0]
            numbers = ",".join(str(one.index + 1) for one in (*scopes, key))
            yield (
                f"rows with the same {key.label}, such as {self._examples[scopes[0]]}, were joined "
                "although they "
                f"differ in {labels(scopes)}; if the numbers are reused, set --transaction-column {numbers}"
            )
        name = max(self.other_names, key=self._counts.__getitem__, default=None)
        if name in self._examples:
            yield (
                f"left out {counted(self._counts[name], 'row')} with no {self._plan.items[0].label} "
                f"but a {name.label}, "
                f"such as {self._examples[name]}; to count by that column, set --item-column {name.index + 1}"
            )

    def _note(self, column: Column, found: pa.Array) -> None:
        if len(found):
            self._counts[column] += len(found)
            self._examples.setdefault(column, quoted(str(found[0])))


def _is_scope(column: Column) -> bool:
    is_time = column.role is Role.TIME and column.kind in (Kind.DATE, Kind.TIME)
    return column.role in (Role.PLACE, Role.PERSON) or (is_time and not mentions(column.name, Word.CHANGED))

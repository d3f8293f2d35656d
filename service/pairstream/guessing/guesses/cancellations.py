"""Which messages take an order back: a status, a kind of event, a time of cancellation, or a bare id."""

import re

from pairstream.common.text import quoted
from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, conditions, counted
from pairstream.guessing.fields import Field
from pairstream.guessing.guesses.kinds import kind_fields
from pairstream.guessing.table import Table
from pairstream.reading.conditions import parse_condition
from pairstream.reading.paths import is_in_record

_STATUS_KEY = re.compile(r"(?:(?:order|financial|line) )?(?:status|state)")
_MARK_KEY = re.compile(r"(?:is |date )?(?:cancell?ed|deleted|voided)(?: at| on| date| time)?")
_ENDED = names.any_word(
    "cancel(?:l?ed|lation)?|void(?:ed)?|deleted?|trash|refund(?:ed)?|storniert|storno|annulee?|cancelado"
)
_NEVER_BOUGHT = names.any_word("failed|rejected|declined|draft")
_NOT_FINAL = names.any_word("partial(?:ly)?|part|request(?:ed)?|pending|not|item|line|cart|checkout")
# Cancellations are rare, so a sample may lack words that these producers are known to use.
_WOOCOMMERCE_STATUSES = ("cancelled", "failed", "refunded", "trash")
_SEGMENT_PURCHASE = "Order Completed"
_SEGMENT_CANCELLATION = "Order Cancelled"


def choose_cancellations(table: Table, ids: Field, items: Field) -> Choice:
    """`table` has all messages, since --cancel-where is tested before --where."""
    with_id = [row for row, label in enumerate(ids.firsts) if label is not None]
    table = table.take(with_id)
    ids = ids.take(with_id)
    items = items.take(with_id)
    own = [field for field in table.singles if not names.is_of_another_thing(field.steps)]
    statuses = [field for field in own if _STATUS_KEY.fullmatch(names.last_key(field.steps))]
    tests = [test for field in own for test in _mark_test(field)]
    is_woocommerce = any(label.startswith("wc_order_") for field in own for label in field.rows_with)
    for field in statuses:
        words = {word for word in field.rows_with if _ends_order(word, is_status=True)}
        known = _WOOCOMMERCE_STATUSES if is_woocommerce else ()
        tests += conditions(field.steps, "=", sorted({*words, *known}))
    doubt = None
    alternatives: list[str] = []
    for field in kind_fields(table):
        known_kinds = [_SEGMENT_CANCELLATION] if _SEGMENT_PURCHASE in field.rows_with else []
        for kind in sorted({*filter(_ends_order, field.rows_with), *known_kinds}):
            is_refund = "refund" in kind.lower()
            if is_refund and _is_ever_partial(field, kind, ids, items):
                doubt = f"{quoted(kind)} may list only some of an order's items, so it takes nothing back"
                alternatives += conditions(field.steps, "=", [kind])
                continue
            if is_refund:
                doubt = f"{quoted(kind)} takes the whole order back, which is wrong for a partial refund"
            tests += conditions(field.steps, "=", [kind])
    tests += _bare_id_test(table, items)
    if not tests and statuses:
        doubt = f"the sample has no cancelled order. If {statuses[0].path} has a word for one, name it"
        alternatives += conditions(statuses[0].steps, "=", ["cancelled"])
    read = list(map(parse_condition, tests))
    hits = sum(any(one.allows(row.document.value(one.steps)) for one in read) for row in table.rows)
    reason = f"the sample has {counted(hits, 'such message')}"
    return Choice("cancel_where", tuple(tests), reason, doubt, tuple(alternatives))


def _ends_order(word: str, is_status: bool = False) -> bool:
    spelled = names.words(word)
    is_ending = _ENDED.search(spelled) or (is_status and _NEVER_BOUGHT.search(spelled))
    return bool(is_ending) and (spelled == "checkout draft" or not _NOT_FINAL.search(spelled))


def _mark_test(field: Field) -> tuple[str, ...]:
    """Find the test that tells a set `cancelled_at` from an unset one: null, false, 0 or empty."""
    key = field.steps[-1]
    if not _MARK_KEY.fullmatch(names.last_key(field.steps)) or key == "__deleted":
        return ()
    is_set = [label not in (None, "false") and not label.startswith("0000") for label in field.firsts]
    is_flag = any(isinstance(row[0], bool) for row in field.values)
    for sign, value in (
        [("=", "true")] if is_flag else [("!=", "null"), (">", "0"), ("~", "2*"), ("=", "true")]
    ):
        for test in conditions(field.steps, sign, [value]):
            allows = parse_condition(test).allows
            if [allows(row[0]) for row in field.values] == is_set and not all(is_set):
                return (test,)
    return ()


def _is_ever_partial(kinds: Field, refund: str, ids: Field, items: Field) -> bool:
    rows = list(zip(kinds.firsts, ids.firsts, map(set, items.labels), strict=True))
    bought = {order: basket for kind, order, basket in rows if kind != refund and basket}
    return any(
        kind == refund and basket and basket < bought.get(order, set()) for kind, order, basket in rows
    )


def _bare_id_test(table: Table, items: Field) -> tuple[str, ...]:
    """Shopify and WooCommerce report a deleted order by its id alone."""
    has_bare_ids = any(
        isinstance(row.document.row, dict) and len(row.document.row) == 1 for row in table.rows
    )
    if not has_bare_ids or items.wildcards[:1] != [1] or is_in_record(items.steps) or all(items.values):
        return ()
    return conditions(items.steps[:1], "=", ["null"])

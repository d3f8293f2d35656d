"""Which messages are purchases, on a topic that has other kinds too."""

import re

from pairstream.common.text import quoted
from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, conditions
from pairstream.guessing.fields import Field
from pairstream.guessing.table import Table
from pairstream.reading.paths import RecordPart

_MOST_KINDS = 100
_MOST_LISTED = 6
_KIND_KEY = re.compile(r"(?:.* )?(?:event|type|typ|kind|action|topic|table)(?: name)?|name|en")
_PURCHASE = re.compile(
    r"(?:^| )(?:purchased?|sale|bought|buy|kauf|achat|compra|(?:completed?|placed?|new) order"
    r"|checkout (?:completed?|success)|orders? (?:completed?|placed|created?|paid|confirmed|updated?|edited))"
    r"(?: completed?| v \d+)?$|^(?:order|transaction)$"
)
_NOT_YET = names.any_word(
    "begin|start(?:ed)?|view(?:ed)?|click(?:ed)?|cancel(?:l?ed)?|refund(?:ed)?|fail(?:ed)?"
)
_BROWSING = names.any_word("view(?:ed)?|click(?:ed)?|cart|wishlist|search(?:ed)?|page|added|impression")
_ORDER = names.any_word("order")


def kind_fields(table: Table) -> list[Field]:
    """The fields that say what a message is, by their name or because they have words for browsing."""
    fields = [field for field in _few_valued(table) if not names.is_of_another_thing(field.steps[:-1])]
    return [field for field in fields if _is_named_kind(field) or _tells_browsing_from_buying(field)]


def choose_purchases(table: Table) -> Choice:
    """Go by the words for the kinds, before the items are known."""
    for field in sorted(kind_fields(table), key=lambda one: -len(one.rows_with)):
        kept = sorted(filter(_is_purchase, field.rows_with))
        others = [kind for kind, _ in field.rows_with.most_common() if kind not in kept]
        # On a topic of orders, naming the kinds would lose the edits of a kind that the sample lacks.
        is_all_orders = all(_ORDER.search(names.words(kind)) for kind in field.rows_with)
        if kept and not (is_all_orders and "Order Completed" not in kept and field.coverage == 1):
            reason = f"it leaves out {_listed(others)}" if others else "other kinds of event may come"
            return Choice("where", conditions(field.steps, "=", kept), reason)
    return Choice("where")


def choose_kinds_with_items(table: Table, items: Field) -> Choice:
    """Go by which kinds have items, when no word stands for a purchase."""
    has_items = [any(value is not None for value in row) for row in items.values]
    named = kind_fields(table)
    for field in named + ([] if all(has_items) else _few_valued(table)):
        kinds = {kind for kind, has in zip(field.firsts, has_items, strict=True) if has}
        if None in kinds or not kinds:
            continue
        kept = sorted(filter(None, kinds))
        tests = conditions(field.steps, "=", kept)
        doubt = None
        if field in named and any(_BROWSING.search(names.words(kind)) for kind in kept):
            doubt = f"no kind of message here is plainly a purchase, and {_listed(kept)} are all counted"
        elif field in named and len(kept) > 1 and not all(_ORDER.search(names.words(kind)) for kind in kept):
            doubt = f"{field.path} is one of {_listed(kept)}. If only some are purchases, name those"
        is_split_by_it = all(
            (kind in kinds) == has for kind, has in zip(field.firsts, has_items, strict=True)
        )
        if (
            is_split_by_it
            and not all(has_items)
            and (field in named or len(kept) == 1 < len(field.rows_with))
        ):
            if field not in named:
                doubt = "its name doesn't say that it is the kind of message"
            return Choice("where", tests, "the other messages have no items", doubt)
        if doubt:
            return Choice("where", doubt=doubt, alternatives=tests[:_MOST_LISTED])
    return Choice("where")


def choose_real_orders(table: Table) -> Choice:
    for field in table.singles:
        if names.last_key(field.steps) in ("test", "is test") and "true" in field.rows_with:
            return Choice("where", conditions(field.steps, "!=", ["true"]), "it leaves out test orders")
    return Choice("where")


def _few_valued(table: Table) -> list[Field]:
    most = min(_MOST_KINDS, max(len(table.rows) // 2, _MOST_LISTED))
    return [
        field
        for field in table.singles
        if 0 < len(field.rows_with) <= most
        and field.steps[0] is not RecordPart.KEY
        and not names.is_secret(names.last_key(field.steps))
    ]


def _is_named_kind(field: Field) -> bool:
    name = names.last_key(field.steps)
    if name == "name":
        return any(_is_purchase(kind) or _BROWSING.search(names.words(kind)) for kind in field.rows_with)
    is_of_a_detail = re.search("product|item|content|payment|customer|device|user|shipping|delivery", name)
    return _KIND_KEY.fullmatch(name) is not None and not is_of_a_detail


def _tells_browsing_from_buying(field: Field) -> bool:
    kinds = [kind for kind in field.rows_with if "/" not in kind]
    return any(map(_is_purchase, kinds)) and any(_BROWSING.search(names.words(kind)) for kind in kinds)


def _is_purchase(kind: str) -> bool:
    spelled = names.words(kind)
    return _PURCHASE.search(spelled) is not None and not _NOT_YET.search(spelled)


def _listed(kinds: list[str]) -> str:
    more = f" and {len(kinds) - _MOST_LISTED} more" if len(kinds) > _MOST_LISTED else ""
    return ", ".join(map(quoted, kinds[:_MOST_LISTED])) + more

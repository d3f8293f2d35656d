"""Which field holds the items: one that is filled in, differs within an order, and recurs between orders."""

import math
import re

from pairstream.formats.documents.paths import line_depth
from pairstream.formats.files.cells.column_names import Role, role_of
from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, Ranking, conditions, paths_above, ranked
from pairstream.guessing.fields import Field, label_of, share
from pairstream.guessing.guesses.separators import SPELLINGS, split_field
from pairstream.guessing.table import Table
from pairstream.reading.conditions import as_number, as_text
from pairstream.reading.paths import EACH, Steps, is_in_record

LEAST_SCORE = 2.0

_ENOUGH_VALUES = 20
_DEFAULT_PATHS = ((EACH,), ("items", EACH))
_LINES = names.any_word("item|line|product|article|artikel|position|cart|basket|content|entrie|sku|good")
_SIDE_LIST = names.any_word(
    "tax|shipping|fee|coupon|discount|refund|fulfill?ment|meta|tag|categor(?:y|ie)|attribute|option|link|note"
    "|address|payment|promotion|impression|recommend(?:ed|ation)|related|viewed|wishlist|image|experiment"
    "|(?:event|item) param|user propertie"
)
_DETAIL = names.any_word(
    "price|amount|total|subtotal|cost|cent|quantity|qty|count|currency|categor(?:y|ie)|brand|vendor|type|status"
    "|weight|gram|position|index|url|colou?r|size|list|time|timestamp|date|at|ts|op|event|version"
)
_PRODUCT = names.any_word("product|variant|variation|article|sku")


def rank_items(table: Table) -> Ranking:
    fields = [field for field in table.fields if not is_in_record(field.steps)]
    for field in table.singles:
        if not is_in_record(field.steps) and _key_score(field.steps) >= 0:
            is_known_list = role_of(names.last_key(field.steps)) in (Role.ITEM_LIST, Role.BASKET)
            fields += filter(None, [split_field(field, is_known_list)])
    named = [(_name_score(field), field) for field in fields]
    return ranked(
        (score + _value_score(field), field) for score, field in named if score >= 0 and field.can_name
    )


def is_named_item(field: Field) -> bool:
    return _key_score(field.steps) >= 3


def no_items(table: Table) -> Choice:
    doubt = (
        "no field looks like the items. They must be values, not an object's keys, "
        "and a list inside a text must be JSON"
    )
    return Choice("items_path", doubt=doubt, alternatives=paths_above(rank_items(table), 0))


def choose_items(ranking: Ranking) -> list[Choice]:
    score, best = ranking[0]
    others = [(points, field) for points, field in ranking[1:] if field.steps != best.steps]
    reason = f"{len(best.rows_with):,} different values, filled in {_percent(best.filled)} of the time"
    for _, field in others:
        if _key_score(field.steps) > _key_score(best.steps) and field.filled < best.filled:
            reason += (
                f"; {field.path} is blank {_percent(1 - field.filled)} of the time, and would lose items"
            )
            break
    doubt = None
    if not is_named_item(best):
        doubt = "its name doesn't say that it is a product, so it was chosen by its values"
    elif any(points > score - 1 and _list_of(field) != _list_of(best) for points, field in others):
        doubt = "another list fits as well"
    elif _never_recurs(best):
        doubt = "no value is in two orders, so it may be a line's own id"
    elif best.filled < 0.95:
        doubt = "the lines where it is blank are not counted"
    is_default = best.steps in _DEFAULT_PATHS
    alternatives = paths_above(others, max(score - 4, LEAST_SCORE))
    choices = [Choice("items_path", () if is_default else (best.path,), reason, doubt, alternatives)]
    if best.separator is not None:
        spelling = SPELLINGS.get(best.separator, best.separator)
        choices.append(Choice("separator", (spelling,), f"{best.path} lists the items in one text"))
    return choices


def choose_item_filter(table: Table, items: Field) -> Choice:
    """Leave out the lines that an edit has emptied, and those with a placeholder for an item."""
    if not isinstance(items.steps[-1], str) or items.separator:
        return Choice("item_where")
    tests: list[str] = []
    reasons = []
    depth = line_depth(items.steps)
    places = (items.steps[:-1], items.steps[:depth])
    for field in table.fields:
        name = names.last_key(field.steps)
        # Shopify keeps a removed line and its quantity, and sets this one to 0.
        is_current = name == "current quantity"
        if field.steps[:-1] in places and (is_current or role_of(name) is Role.QUANTITY):
            lines = [value for row in field.values for value in row]
            numbers = [number for number in map(as_number, lines) if number is not None]
            if numbers and (is_current or min(numbers) <= 0):
                tests += conditions(field.steps[depth:], ">" if len(numbers) == len(lines) else "!=", ["0"])
                reasons.append(f"a line whose {name} is 0 was not bought")
    blanks = {as_text(value) or "" for row in items.values for value in row if value and not label_of(value)}
    if placeholders := sorted(blanks - {"", "0"}):
        tests += conditions(items.steps[depth:], "!=", placeholders)
        reasons.append("a placeholder is not an item")
    return Choice("item_where", tuple(tests), "; ".join(reasons))


def _name_score(field: Field) -> float:
    keys = names.keys_of(field.steps)
    if names.is_secret(names.last_key(field.steps)):
        return -1
    if not field.is_list:
        return -1 if names.is_of_another_thing(field.steps) else _key_score(field.steps)
    if any(_SIDE_LIST.search(key) for key in keys) or _key_score(field.steps) < 0:
        return -1
    is_lines = not keys or any(_LINES.search(key) for key in names.keys_of(_list_of(field)))
    return _key_score(field.steps) + (3 if is_lines else 1.5) - 0.05 * len(field.steps)


def _key_score(steps: Steps) -> float:
    keys = names.keys_of(steps)
    name = names.last_key(steps)
    role = role_of(name)
    is_in_list = len(keys) < len(steps)
    is_of_product = any(_PRODUCT.search(key) for key in keys[-2:-1])
    if not keys or name.endswith(("sku", "skus")):
        return 6
    if role is Role.ITEM_CODE or (is_of_product and names.is_bare_id(steps)):
        return 5.5
    if role is Role.ITEM_LIST or re.fullmatch("(?:variant|variation|content) ids?", name):
        return 5
    if role in (Role.ITEM_NAME, Role.BASKET):
        return 4
    if _DETAIL.search(name) or role in (Role.QUANTITY, Role.DETAIL, Role.TRANSACTION, Role.PERSON):
        return -1
    if is_in_list and names.is_bare_id(steps):
        return 3.5
    return 3 if (is_in_list or is_of_product) and name in ("name", "title") else 0


def _value_score(field: Field) -> float:
    counts = field.rows_with
    rows = sum(map(bool, field.labels))
    score = 2 * field.coverage + min(math.log10(len(counts)), 2) / 2
    if field.filled < 1:
        score -= 0.7 + 8 * (1 - field.filled)
    # A category or a quantity comes twice in one order far more often than a product does.
    score -= 6 * (1 - share(counts.total(), sum(map(len, field.labels))))
    if rows >= 10 and max(counts.values()) > 0.9 * rows:
        score -= 4
    if _never_recurs(field):
        # In a few orders from a large catalogue, no product may recur either.
        score -= 1 if _PRODUCT.search(names.last_key(field.steps)) else min(3 + counts.total() / 50, 6)
    if not is_named_item(field) and all(label.isdigit() for label in counts):
        score -= 2 if max(map(len, counts)) <= 2 else 0.5
    return score


def _never_recurs(field: Field) -> bool:
    return field.rows_with.total() >= _ENOUGH_VALUES and field.reuse < 0.02


def _list_of(field: Field) -> Steps:
    return field.steps[: field.wildcards[-1]] if field.wildcards else field.steps if field.separator else ()


def _percent(part: float) -> str:
    """Never round to all or nothing."""
    return f"{part if part in (0, 1) else min(max(part, 0.01), 0.99):.0%}"

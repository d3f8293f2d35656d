"""Which field is an order's id: one that repeats only where the order does."""

import re

from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, counted, paths_above, ranked
from pairstream.guessing.fields import Field, share
from pairstream.guessing.guesses.times import is_time
from pairstream.guessing.table import KEY, Table

_LEAST_SCORE = 3
_LEAST_FILLED = 0.9
_EVENT_ID = re.compile(r"(?:.* )?(?:event|message|msg|request|webhook|delivery|insert|ce) (?:uu)?id")
_AMOUNT = names.any_word("total|subtotal|price|amount|value|revenue|cent|sum|weight|count|quantity|hash|tax")


def choose_order_id(orders: Table, others: Table, items: Field) -> Choice:
    """`others` are the messages of other kinds. An id that they all have too is an event's."""
    baskets = [set(row) for row in items.labels]
    clocks = [field for field in orders.singles if is_time(field, orders) and field.reuse < 0.8]
    on_every_event = {field.steps for field in others.singles if field.coverage > 0.9 and field.reuse < 0.5}
    candidates = [field for field in orders.singles if _may_be_id(field, items) and field not in clocks]
    agreement = {field: _agreement(field, baskets, clocks) for field in candidates}

    def score(field: Field) -> float:
        points = _name_score(field, items) - 10 * (1 - field.filled)
        if field.steps in on_every_event and not names.order_id_score(field.steps):
            points = min(points, 1)
        if not field.reuse:
            return points
        # Of two ids that repeat rightly, the one that repeats more also spans an order's edits.
        return points + (3 + field.reuse if agreement[field] >= 0.7 else -4)

    ranking = ranked((score(field), field) for field in candidates)
    if not ranking or ranking[0][0] < _LEAST_SCORE:
        return _no_id(orders, paths_above(ranking, 0))
    best = ranking[0][1]
    repeats = len(best.repeats())
    reason = f"it repeats in {counted(repeats, 'message')}" if repeats else "a retry would be counted once"
    alternatives = paths_above(ranking[1:], _LEAST_SCORE - 1)
    doubt = _doubt(best, items, agreement[best], best.steps in on_every_event)
    key = orders.single("kafka:key")
    has_deletes = orders.has_tombstones or orders.is_change_log
    if has_deletes and not orders.has_several_tables and _is_one_to_one(key, best):
        reason = f"it stands for {best.path}, and deletes have it too"
        return Choice("id_path", (key.path,), reason, None, (best.path,) if best.steps != KEY else ())
    return Choice("id_path", (best.path,), reason, doubt, alternatives)


def _is_one_to_one(first: Field, second: Field) -> bool:
    pairs = set(zip(first.firsts, second.firsts, strict=True))
    return first.filled == 1 and len(pairs) == len(first.rows_with) == len(second.rows_with)


def _may_be_id(field: Field, items: Field) -> bool:
    name = names.last_key(field.steps)
    is_ruled_out = names.is_of_another_thing(field.steps) or _AMOUNT.search(name) or names.is_secret(name)
    if field.steps == items.steps or (is_ruled_out and names.order_id_score(field.steps) < 6):
        return False
    return field.filled >= _LEAST_FILLED and field.can_name and field.reuse < 0.95


def _name_score(field: Field, items: Field) -> float:
    if field.steps == KEY:
        return 2
    if _EVENT_ID.fullmatch(names.full_name(field.steps)):
        return 1
    is_beside_items = field.steps[:-1] == items.steps[: len(field.steps) - 1]
    # An envelope's id lies further from the items than the order's own.
    nearness = 1.5 + 0.1 * len(field.steps) if is_beside_items else 0
    if points := names.order_id_score(field.steps):
        return points + (nearness if points > 2 else 0)
    if names.is_bare_id(field.steps) and is_beside_items:
        return nearness + (4 if names.last_key(field.steps).endswith("id") else 1)
    return 0


def _agreement(field: Field, baskets: list[set[str]], clocks: list[Field]) -> float:
    """How often two rows with one value are one order: they share most items, or an exact time."""

    def is_same_order(first: int, second: int) -> bool:
        shared = len(baskets[first] & baskets[second])
        if 2 * shared >= max(len(baskets[first]), len(baskets[second])):
            return True
        is_emptied = not baskets[first] or not baskets[second]
        return is_emptied or any(clock.firsts[first] == clock.firsts[second] is not None for clock in clocks)

    pairs = field.repeats()
    return share(sum(is_same_order(*pair) for pair in pairs), len(pairs))


def _doubt(best: Field, items: Field, agreement: float, is_on_every_event: bool) -> str | None:
    if best.reuse and agreement < 0.7:
        return "messages with one id mostly have other items. If they are parts of one order, use --group-by"
    if best.filled < 1:
        missing = best.firsts.count(None)
        return f"it is blank or a placeholder in {counted(missing, 'order')}, which can't be counted rightly"
    if _name_score(best, items) == 1 or (is_on_every_event and not names.order_id_score(best.steps)):
        return "it seems to name the message, so it stops retries but not edits"
    if _name_score(best, items) <= 2:
        return "its name doesn't say that it is an order's id, so it was chosen by its values"
    return None


def _no_id(orders: Table, alternatives: tuple[str, ...]) -> Choice:
    if orders.is_change_log:
        doubt = "no field is plainly the row's key, so updates and deletes are left out"
    elif alternatives:
        doubt = "no field is plainly an order's id, so an order that is sent twice counts twice"
    else:
        doubt = None
    return Choice("id_path", doubt=doubt, alternatives=alternatives)

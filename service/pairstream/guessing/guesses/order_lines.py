"""For messages that each hold one line: what gathers them into orders, and what names a line."""

import re

from pairstream.common.settings import format_duration
from pairstream.formats.documents.envelopes import UPDATE
from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, paths_above, ranked
from pairstream.guessing.fields import Field, share
from pairstream.guessing.guesses.times import is_time
from pairstream.guessing.table import KEY, Table
from pairstream.reading.times import parse_time

_LEAST_SCORE = 2
_MOST_LINES = 100
_GAPS = (60, 300, 900, 3600, 6 * 3600, 86400)
_LINE_ID = re.compile(r"(?:(?:order|sales?) )?(?:line|item|line item|detail|row|event|message)? ?(?:uu)?id")
_VISITOR = names.any_word("session|visit|customer|user|client|member|visitor|anonymous")


def are_lines_in_lists(lines: Table, items: Field) -> bool:
    """Tell lists of one that add up to orders from small orders, which are sent again but seldom change."""
    if share(sum(len(row) > 1 for row in items.labels), len(items.labels)) > 0.02:
        return False
    return any(
        sum(items.firsts[first] != items.firsts[second] for first, second in field.repeats())
        > len(lines.rows) / 4
        for field in lines.singles
        if field.steps == KEY or names.order_id_score(field.steps)
    )


def choose_group(lines: Table, items: Field) -> Choice:
    """An order's lines come close together and have different items. A customer's come far apart."""
    new = _new_lines(lines)
    lines = lines.take(new)
    items = items.take(new)
    filled = [field for field in lines.singles if field.steps != items.steps and field.filled > 0.9]
    candidates = [field for field in filled if field.can_name and not is_time(field, lines)]
    ranking = ranked((_group_score(field, items), field) for field in candidates)
    if not ranking or ranking[0][0] < _LEAST_SCORE:
        problem = "each message has one item, and nothing in the sample gathers them into orders"
        return Choice("group_by", doubt=problem, alternatives=paths_above(ranking, 0.5))
    best = ranking[0][1]
    reason = f"each message has one item, and {len(new):,} of them make {len(best.rows_with):,} groups"
    doubt = None
    if names.order_id_score(best.steps) <= 2:
        doubt = "its name doesn't say that it is an order's id, so it was chosen by its values"
    elif not best.reuse:
        doubt = "no two sampled lines share it"
    return Choice("group_by", (best.path,), reason, doubt, paths_above(ranking[1:], 1))


def choose_line_id(lines: Table, items: Field, group: Field) -> Choice:
    """A line's id comes again only with the same order and item, or in an update."""
    new = _new_lines(lines)
    contents = list(zip(group.take(new).firsts, items.take(new).firsts, strict=True))

    def names_one_line(field: Field) -> bool:
        pairs = field.take(new).repeats()
        if any(contents[first][0] != contents[second][0] for first, second in pairs):
            return False
        changed = sum(contents[first] != contents[second] for first, second in pairs)
        return field.filled == 1 and changed <= 0.1 * len(new) and not _is_alias(field, group)

    paths = [
        field.path
        for field in lines.singles
        if _LINE_ID.fullmatch(names.full_name(field.steps))
        and field.steps not in (items.steps, group.steps)
        and names_one_line(field)
    ]
    paths.sort(key=lambda path: bool(re.search("event|message", path, re.IGNORECASE)))
    key = lines.single("kafka:key")
    has_deletes = lines.is_change_log or lines.has_tombstones
    if has_deletes and not lines.has_several_tables and names_one_line(key):
        paths.insert(0, key.path)
    if paths:
        reason = "updates and deletes then change their order" if has_deletes else "it names one line"
        return Choice("id_path", (paths[0],), reason, None, tuple(paths[1:]))
    doubt = "nothing names one line, so updates and deletes are left out" if has_deletes else None
    return Choice("id_path", doubt=doubt)


def choose_gap(lines: Table, group: Field, clock: Field | None, gap: float) -> Choice:
    """Lengthen the wait if it would cut the sample's orders in two."""
    if clock is None:
        times = [row.message.timestamp()[1] for row in lines.rows]
    else:
        times = [parse_time(row[0]) or 0 for row in clock.values]
    # A line that is sent again stays in its group, however late it comes.
    new = _new_lines(lines)
    pauses = [
        abs(times[new[second]] - times[new[first]]) / 1000 for first, second in group.take(new).repeats()
    ]
    longest = max(pauses, default=0)
    if longest <= gap:
        return Choice("group_gap")
    longer = format_duration(next((one for one in _GAPS if one >= 2 * longest), _GAPS[-1]))
    reason = f"lines of one group came up to {longest:,.0f} s apart"
    if names.order_id_score(group.steps) > 2 and longest <= _GAPS[-1]:
        return Choice("group_gap", (longer,), reason)
    doubt = f"{reason}, and a pause of {format_duration(gap)} starts a new transaction"
    return Choice("group_gap", doubt=doubt, alternatives=(longer,))


def _new_lines(lines: Table) -> list[int]:
    """Updates would make a line's id look like an order's. A sample of nothing else must do as it is."""
    rows = range(len(lines.rows))
    return [row for row in rows if lines.rows[row].document.operation != UPDATE] or list(rows)


def _is_alias(field: Field, group: Field) -> bool:
    return bool(group.reuse) and field.repeats() == group.repeats()


def _group_score(field: Field, items: Field) -> float:
    is_visitor = _VISITOR.search(names.full_name(field.steps)) is not None
    score = names.order_id_score(field.steps) or float(field.steps == KEY or is_visitor)
    pairs = field.repeats()
    if not pairs:
        return score - 1.5
    rows = len(field.firsts)
    has_other_items = share(sum(items.firsts[a] != items.firsts[b] for a, b in pairs), len(pairs))
    is_of_a_place = names.is_of_another_thing(field.steps) and not is_visitor
    is_too_coarse = len(field.rows_with) < max(rows / _MOST_LINES, min(rows / 10, 8))
    if score <= 2 and (has_other_items < 0.5 or is_of_a_place or is_too_coarse):
        return 0
    # By chance, rows with one value lie about as far apart as there are values.
    near = max(len(field.rows_with) / 10, 2)
    are_close = share(sum(second - first <= near for first, second in pairs), len(pairs))
    return score + 2.5 * are_close + len(field.rows_with) / rows

"""Which field is the event's own time, and how long to wait for an order's next line."""

import re
import time
from collections.abc import Iterator

from pairstream.guessing.choices import Choice, paths_of
from pairstream.guessing.fields import Field, Table, label_of
from pairstream.guessing.names import Word, mentions, words
from pairstream.guessing.profile import Kind, narrow, proportion
from pairstream.reading.conditions import as_number
from pairstream.reading.json_values import unwrapped
from pairstream.reading.outcomes import BELIEVABLE_LEAD_MS
from pairstream.reading.times import parse_time

_YEAR_2000_MS = 946_684_800_000
_DAY_MS = 86_400_000
_VISIT_GAP = "30m"
_ZONE = re.compile(r"(?:Z|UTC|GMT|:\d\d(?:\.\d+)? ?[+-]\d\d(?::?\d\d)?)(?:\[.*\])?$", re.IGNORECASE)


def clocks(table: Table) -> list[Field]:
    """The fields that hold times, other than those of a thing beside the order."""
    return [field for field in table.singles if not field.is_aside and _is_time(field, table)]


def choose_time(table: Table, edits: list[tuple[int, int]] | None) -> Choice:
    """`edits` pairs the rows in which one id has different contents. It is None without an id."""
    # A database's log is in order as it is, and its rows' creation times also date a snapshot rightly.
    must_order = edits is not None and not table.is_change_log
    edits = edits if edits and must_order else []

    def moves(field: Field) -> bool:
        return proportion(lambda pair: field.found[pair[0]] != field.found[pair[1]], edits) > 0.5

    candidates = [field for field in clocks(table) if not mentions(field.key, Word.CANCELLED)]
    usable = [field for field in candidates if len(list(_present(field))) == table.documents.size]
    if not usable:
        doubt = "some messages lack a time of their own, so the record's timestamp is used"
        return Choice("time_path", doubt=doubt if candidates else None, alternatives=paths_of(candidates))
    best, *_ = narrow(
        usable,
        moves,
        lambda field: not _is_whole_days(field),
        lambda field: not mentions(field.key, Word.TRANSIT),
        lambda field: mentions(field.key, Word.CHANGED) if must_order else _is_creation(field),
        lambda field: table.is_change_log and not table.documents.depths(field.steps).any(),
        lambda field: not _is_creation(field) and not mentions(field.key, Word.CHANGED),
        _is_named,
        _has_zone,
        # In a change event, the database's time comes before the connector's.
        lambda field: table.is_change_log and field.steps[0] == "source",
    )
    if edits and not moves(best):
        doubt = f"{best.path} stays the same when an order is edited, so the record's timestamp orders edits"
        return Choice("time_path", doubt=doubt, alternatives=(best.path,))
    if _is_whole_days(best):
        doubt = f"{best.path} has no time of day, so the record's timestamp is used"
        return Choice("time_path", doubt=doubt, alternatives=(best.path,))
    reason = "it moves when an order is edited" if edits else "a backfill is then dated rightly"
    warning = None
    if not _has_zone(best):
        warning = "it has no zone, and is read as UTC"
    elif must_order and not edits and _is_creation(best):
        warning = "it seems to be the order's creation time, which can't put edits in order"
    return Choice("time_path", (best.path,), reason, warning, paths_of(usable, but=best))


def choose_gap(group: Field) -> Choice:
    """An order's lines join it whenever they come. What names a visitor needs a gap, or it never ends."""
    if group.names_order:
        return Choice("group_gap")
    if mentions(group.name, Word.VISIT) or mentions(group.name, Word.PERSON):
        return Choice("group_gap", (_VISIT_GAP,), "a longer pause starts a new visit")
    doubt = f"if {group.path} names a visitor, then without a gap all their visits are one transaction"
    return Choice("group_gap", doubt=doubt, alternatives=(_VISIT_GAP,))


def _present(field: Field) -> Iterator[tuple[int, object]]:
    """Its values by row. A time that is written as a list or an object has no label."""
    for row, (value,) in enumerate(field.found):
        if label_of(value) or (isinstance(value, list | dict) and parse_time(value)):
            yield row, value


def _is_time(field: Field, table: Table) -> bool:
    """Any long number reads as a time, so one needs a time's name, or to be near its record's."""
    latest = time.time() * 1000 + BELIEVABLE_LEAD_MS
    needs_no_proof = _is_named(field)
    for row, value in _present(field):
        moment = parse_time(value) or 0
        is_near = abs(moment - table.record_times[row]) <= _DAY_MS
        if not _YEAR_2000_MS <= moment <= latest or not (needs_no_proof or is_near or not _is_number(value)):
            return False
    return any(_present(field))


def _is_number(value: object) -> bool:
    return as_number(label_of(value)) is not None


def _is_named(field: Field) -> bool:
    is_when = words(field.key)[-1:] in (("at",), ("on",))
    return is_when or mentions(field.key, Word.TIME, Word.CREATED, Word.CHANGED)


def _is_creation(field: Field) -> bool:
    is_said = mentions(field.key, Word.CREATED, Word.ORDER) or {"ordered", "purchased"} & {*words(field.key)}
    return bool(is_said) and not mentions(field.key, Word.CHANGED)


def _is_whole_days(field: Field) -> bool:
    return field.kind is Kind.DATE or field.share(lambda value: value.isdecimal() and len(value) == 8) == 1


def _has_zone(field: Field) -> bool:
    if {"gmt", "utc"} & {*words(field.key)}:
        return True
    values = (value for _, value in _present(field))
    return all(
        _is_number(one) or isinstance(unwrapped(one), dict) or _ZONE.search(label_of(one)) for one in values
    )

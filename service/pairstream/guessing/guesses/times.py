"""Which field is the event's own time. With ids it must be one that moves when an order is edited."""

import re
import time

from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice, paths_above, ranked
from pairstream.guessing.fields import Field, share
from pairstream.guessing.table import Table
from pairstream.reading.conditions import as_number
from pairstream.reading.outcomes import BELIEVABLE_LEAD_MS
from pairstream.reading.times import parse_time

_YEAR_2000_MS = 946_684_800_000
_DAY_MS = 86_400_000
_TIME = names.any_word("time|timestamp|datetime|date|ts|at|on|when|created|updated|modified|zeit|datum")
_CHANGED = names.any_word("updated?|modified|changed|edited")
_CREATED = names.any_word("created?|creation|placed|ordered|order|purchased?|inserted")
_ON_THE_WAY = names.any_word("sent|received|ingested|loaded|processed|original|server|collector")
_ANOTHER_EVENT = names.any_word(
    "previous|first|expires?|expiry|due|deliver(?:y|ed)|birth|estimated|cancell?ed|closed|deleted|shipped"
)
_ZONE = re.compile(r"(?:Z|UTC|GMT|:\d\d(?:\.\d+)? ?[+-]\d\d(?::?\d\d)?)(?:\[.*\])?$", re.IGNORECASE)


def is_time(field: Field, table: Table) -> bool:
    """Any long number reads as a time, so one needs a time's name, or to be near its record's."""
    if names.is_of_another_thing(field.steps) or not field.rows_with:
        return False
    is_named = _TIME.search(names.last_key(field.steps)) is not None
    latest = time.time() * 1000 + BELIEVABLE_LEAD_MS
    for (value,), label, row in zip(field.values, field.firsts, table.rows, strict=True):
        if label is None:
            continue
        moment = parse_time(value)
        if moment is None or not _YEAR_2000_MS <= moment <= latest:
            return False
        if (
            not is_named
            and as_number(value) is not None
            and abs(moment - row.message.timestamp()[1]) > _DAY_MS
        ):
            return False
    return True


def choose_time(table: Table, edits: list[tuple[int, int]] | None) -> Choice:
    """`edits` pairs the rows in which one id has different contents. It is None without an id."""
    clocks = [
        field
        for field in table.singles
        if not _ANOTHER_EVENT.search(names.last_key(field.steps)) and is_time(field, table)
    ]
    # A database's log is in order as it is, and its rows' creation times also date a snapshot rightly.
    must_order = edits is not None and not table.is_change_log
    seen_edits = edits if must_order and edits else []
    ranking = ranked((_score(field, must_order, seen_edits), field) for field in clocks)
    usable = [(score, field) for score, field in ranking if field.filled == 1]
    if not usable:
        doubt = (
            "some messages lack a time of their own, so the record's timestamp is used" if clocks else None
        )
        return Choice("time_path", doubt=doubt, alternatives=paths_above(ranking, -10))
    best = usable[0][1]
    if seen_edits and not _moves(best, seen_edits):
        doubt = (
            f"{best.path} stays the same when an order is edited, so the record's timestamp orders the edits"
        )
        return Choice("time_path", doubt=doubt, alternatives=(best.path,))
    if _is_whole_days(best):
        doubt = f"{best.path} has no time of day, so the record's timestamp is used"
        return Choice("time_path", doubt=doubt, alternatives=(best.path,))
    reason = "it moves when an order is edited" if seen_edits else "a backfill is then dated rightly"
    doubt = None
    if not _has_zone(best):
        doubt = "it has no zone, and is read as UTC"
    elif must_order and not seen_edits and _is_creation(best):
        doubt = "it seems to be the order's creation time, which can't put edits in order"
    return Choice("time_path", (best.path,), reason, doubt, paths_above(usable[1:], usable[0][0] - 3))


def _score(field: Field, must_order: bool, edits: list[tuple[int, int]]) -> float:
    name = names.last_key(field.steps)
    if _ON_THE_WAY.search(name):
        score = 1.0
    elif _CHANGED.search(name):
        score = 5 if must_order else 2.5
    elif _is_creation(field):
        score = 2 if must_order else 5
    elif re.fullmatch("(?:source )?ts [mun]s", " ".join(names.keys_of(field.steps))):
        score = len(field.steps) + 0.1 * name.endswith("ms")  # Debezium's: the database's, or its own.
    else:
        score = 4 if _TIME.search(name) else 3
    return score + 0.5 * _has_zone(field) - 6 * _is_whole_days(field) + 6 * _moves(field, edits)


def _is_creation(field: Field) -> bool:
    name = names.last_key(field.steps)
    return _CREATED.search(name) is not None and not _CHANGED.search(name)


def _moves(field: Field, edits: list[tuple[int, int]]) -> bool:
    return (
        share(sum(field.firsts[first] != field.firsts[second] for first, second in edits), len(edits)) > 0.5
    )


def _is_whole_days(field: Field) -> bool:
    return all(re.fullmatch(r"\d{4}-?\d\d-?\d\d", label) for label in field.rows_with)


def _has_zone(field: Field) -> bool:
    if re.search(r"\b(?:gmt|utc)\b", names.last_key(field.steps)):
        return True
    return all(as_number(label) is not None or _ZONE.search(label) for label in field.rows_with)

"""--time-path."""

import random
import time
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from pairstream.formats.messages.scanner.scan_fields import TAKEN
from pairstream.orders.reader import MessageReader
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.outcomes import Origins
from tests.reading.messages.random_messages import compare, damaged
from tests.reading.messages.reading import encoded

TEN = int(datetime(2025, 3, 1, 10, tzinfo=UTC).timestamp()) * 1000
NOW = int(time.time() * 1000)
HOUR = 3_600_000


def read(messages, reader=None, skew=None, record_time=NOW):
    reader = reader or MessageReader(MessageSettings.parse(time_path="at"), skew)
    count = len(messages)
    return reader.read(encoded(messages), Origins(np.zeros(count, np.int64), np.full(count, record_time)))


@pytest.mark.parametrize(
    ("value", "after"),
    [
        ("2025-03-01T10:00:00Z", 0),
        ("2025-03-01t10:00:00z", 0),
        ("2025-03-01T04:30:00.123456789-05:30", 123),
        ("2025-03-01T10:00:00", 0),
        ("2025-03-01 10:00", 0),
        ("2025-03-01 10:00:00.5 UTC", 500),
        ("2025-03-01 11:00:00 +0100", 0),
        ("2025-03-01T11:00:00+01:00[Europe/Paris]", 0),
        ("2025-03-01", -10 * HOUR),
        ("20250301", -10 * HOUR),
        (TEN // 1000, 0),
        (TEN // 1000 + 0.25, 250),
        (TEN + 7, 7),
        (str(TEN * 1000 + 7999), 7),
        (TEN * 10**6 + 7 * 10**6, 7),
        ({"seconds": TEN // 1000, "nanos": 7_000_000}, 7),
        ({"$date": TEN}, 0),
        ({"$date": {"$numberLong": str(TEN)}}, 0),
    ],
)
def test_each_spelling_gives_its_time_in_any_zone_of_the_machine(value, after, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-9")
        time.tzset()
        decoded = read([{"items": ["a"], "at": value}], record_time=-1)
    time.tzset()
    assert decoded.timestamps.tolist() == [TEN + after]


@pytest.mark.parametrize(
    ("value", "reason", "words"),
    [
        (None, "no_timestamp", "--time-path at finds no time: at is null"),
        ("03/01/2025", "invalid_timestamp", "finds '03/01/2025', which is not a time"),
        ("2025-02-30T10:00:00Z", "invalid_timestamp", "2025-02-30"),
        ("0001-01-01T00:00:00+01:00", "invalid_timestamp", "since 1970"),
        ("2025-03-01 10:00:00 PST", "invalid_timestamp", "PST"),
        (-1, "invalid_timestamp", "since 1970"),
        (1e300, "invalid_timestamp", "since 1970"),
        (True, "invalid_timestamp", "true"),
        ([2025, 3, 1], "invalid_timestamp", "finds a list"),
        ("9999-12-31T23:59:59Z", "future_timestamp", "ahead of the clock"),
        (20250301100000, "future_timestamp", "ahead of the clock"),
    ],
)
def test_a_time_that_cannot_be_used_makes_the_message_bad(value, reason, words):
    decoded = read([{"items": ["a"], "at": value}, {"items": ["b"], "at": TEN}])
    (skip,) = decoded.skips
    assert (skip.position, skip.reason, skip.bad) == (0, reason, True)
    assert words in skip.detail
    assert decoded.baskets.to_lists() == [["b"]]


def test_hours_ahead_is_too_far_only_where_time_weighs_on_the_counts():
    message = {"items": ["a"], "at": NOW + 9 * HOUR}
    assert read([message]).skips == []
    assert "no zone is read as UTC" in read([message], skew=300).skips[0].detail


def test_numbers_that_are_not_times_bring_a_warning():
    reader = MessageReader(MessageSettings.parse(time_path="at"))
    read([{"items": ["a", "b"], "at": 20148}] * 30, reader)
    assert "before 1980" in reader.warning


def test_the_scanner_reads_times_as_the_parser_does():
    rng = random.Random(2)
    values = []
    for _ in range(4000):
        zone = rng.choice([None, UTC, timezone(timedelta(minutes=rng.randrange(-1439, 1440)))])
        moment = datetime.fromtimestamp(rng.uniform(86400, 5e9), zone)
        text = moment.isoformat(rng.choice("T "), rng.choice(["seconds", "milliseconds", "auto"]))
        number = str(rng.randrange(10**8, 10 ** rng.randint(9, 20))) + rng.choice(["", ".5", ".0625"])
        values += [f'"{text.replace("+00:00", "Z")}"'.encode(), rng.choice([number, f'"{number}"']).encode()]
    ordinary = [b'{"items":[1],"at":%s}' % value for value in values]
    assert compare(ordinary, time_path="at") == {TAKEN: len(ordinary)}
    for value in list(values):
        digit = rng.randrange(len(value))
        values += [damaged(rng, value), value[:digit] + str(rng.randrange(10)).encode() + value[digit + 1 :]]
    compare([b'{"items":[1],"at":%s}' % value for value in values], time_path="at")


def test_a_backfill_of_sessions_closes_as_it_goes_and_ignores_when_it_was_produced():
    settings = {"items_path": "page", "group_by": "visitor", "group_gap": "30m", "where": ["type=view"]}
    reader = MessageReader(MessageSettings.parse(time_path="at", **settings))
    closed = read([{"type": "ping"}, {"type": "view"}] * 2, reader).baskets.to_lists()
    for day in range(365):
        views = [
            {"type": "view", "visitor": "v", "page": f"{page}{day}", "at": TEN + day * 24 * HOUR}
            for page in "ab"
        ]
        closed += read(views, reader).baskets.to_lists()
    assert closed == [[f"a{day}", f"b{day}"] for day in range(364)]
    assert read([{"type": "ping", "at": NOW}] * 2, reader).baskets.to_lists() == [["a364", "b364"]]

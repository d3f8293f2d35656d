"""--time-path."""

import json
import random
import time
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from pairstream.orders.reader import MessageReader
from pairstream.reading.outcomes import Origins
from pairstream.reading.settings import MessageSettings
from tests.reading.messages.random_messages import damaged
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
        (20250301, -10 * HOUR),
        ("202503011000", 0),
        (202503011000, 0),
        (20250301100007, 7000),
        ("20250301100000007", 7),
        ("2025/03/01", -10 * HOUR),
        ("2025.3.1 10:00", 0),
        ("1 March 2025", -10 * HOUR),
        ("01-Mar-2025 10:00:00", 0),
        ("March 1st, 2025 1:00 PM", 3 * HOUR),
        ("Sat, 01 Mar 2025 11:00:00 +0100", 0),
        ("Sat Mar 01 2025 11:00:00 GMT+0100 (Central European Standard Time)", 0),
        ([2025, 3, 1], -10 * HOUR),
        ([2025, 3, 1, 10, 0, 4, 7_000_000], 4007),
        ({"long": TEN}, 0),
        ("2025-03-01 11:00:00 GMT +01:00", 0),
        ("2025-03-01 05:00:00 gmt-5", 0),
        ("2025-03-01+01:00", -11 * HOUR),
        ("2025-03-01 10:00:00.007 +0000 UTC", 7),
        ("2025-03-01T10:00:00Z[UTC]", 0),
        ("Sat Mar 01 10:00:00 UTC 2025", 0),
        ("Mar 1, 2025 at 12:30\u202fAM", -9 * HOUR - HOUR // 2),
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
        ([2025, 3], "invalid_timestamp", "finds a list"),
        ([2025, 13, 1], "invalid_timestamp", "finds a list"),
        (20251301, "invalid_timestamp", "20251301"),
        ("1 March 25", "invalid_timestamp", "1 March 25"),
        ("12 Monday 2025", "invalid_timestamp", "Monday"),
        ("2025-03-01T10:00:00[Europe/Paris]", "invalid_timestamp", "Paris"),
        ("2025-03-01 10:00:00 CET+1", "invalid_timestamp", "CET"),
        ("2025-03-01 10.30", "invalid_timestamp", "10.30"),
        ("2025-03-01 10:" + "1" * 29, "invalid_timestamp", "111"),
        ("March 2025", "invalid_timestamp", "March"),
        ("9999-12-31T23:59:59Z", "future_timestamp", "ahead of the clock"),
        (30250301100000, "future_timestamp", "ahead of the clock"),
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


def test_random_times_are_read_as_they_were_written_and_damaged_ones_cost_only_their_message():
    rng = random.Random(2)
    values = []
    expected = []
    for _ in range(2000):
        zone = rng.choice([UTC, timezone(timedelta(minutes=rng.randrange(-1439, 1440)))])
        milliseconds = rng.randrange(10**12, TEN)
        moment = datetime.fromtimestamp(0, zone) + timedelta(milliseconds=milliseconds)
        text = moment.isoformat(rng.choice("T "), rng.choice(["milliseconds", "auto"]))
        number = rng.choice([milliseconds / 1000, *(milliseconds * 1000**unit for unit in range(3))])
        values += [text.replace("+00:00", rng.choice(["Z", ""])), rng.choice([number, str(number)])]
        expected += [milliseconds] * 2
    assert read([{"items": [1], "at": value} for value in values]).timestamps.tolist() == expected
    broken = [b'{"items":[1],"at":%s}' % damaged(rng, json.dumps(value).encode()) for value in values]
    decoded = read(broken)
    assert decoded.baskets.size + len(decoded.skips) == len(broken)
    assert min(decoded.baskets.size, len(decoded.skips)) > 100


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

"""The compiled scanner must never disagree with the parser, and must itself take all ordinary messages."""

import json
import random
import unicodedata

import pytest

from pairstream.formats.messages.scanner.scan_fields import FILTERED_OUT, FOR_PARSER, TAKEN
from pairstream.reading.messages.settings import MessageSettings
from tests.reading.messages.random_messages import (
    EACH_SETTINGS,
    SETTINGS,
    compare,
    random_batch,
    random_change,
    random_message,
    random_packing,
)
from tests.reading.messages.reading import encoded, outcomes

EVENT = {
    "status": "paid",
    "id": 7,
    "order": {"lines": [{"sku": "é", "price": 2.5e-7, "gift": None}, {"sku": 1}]},
}


@pytest.mark.parametrize("settings", SETTINGS, ids=json.dumps)
def test_random_messages(settings):
    rng, parsed = random.Random(5), MessageSettings(**settings)
    verdicts = compare([random_message(rng, parsed) for _ in range(8000)], **settings)
    assert verdicts[TAKEN] + verdicts[FILTERED_OUT] > 20
    assert verdicts[FOR_PARSER] > 20


@pytest.mark.parametrize(
    "settings",
    [one for one in SETTINGS if "separator" not in one and one.get("items_path") != "[].a"],
    ids=json.dumps,
)
def test_random_change_events(settings):
    rng, parsed = random.Random(6), MessageSettings(**settings)
    verdicts = compare([random_change(rng, parsed) for _ in range(4000)], **settings)
    assert verdicts[TAKEN] + verdicts[FILTERED_OUT] > 5
    assert verdicts[FOR_PARSER] > 20


@pytest.mark.parametrize("settings", EACH_SETTINGS, ids=json.dumps)
def test_random_lists_of_transactions(settings):
    rng, parsed = random.Random(7), MessageSettings(**settings)
    verdicts = compare([random_batch(rng, parsed) for _ in range(4000)], **settings)
    assert verdicts[TAKEN] + verdicts[FILTERED_OUT] > 20
    assert verdicts[FOR_PARSER] > 20


@pytest.mark.parametrize(
    "settings", [{}, {"separator": "space"}, {"items_path": "a", "where": ("schema=null",)}], ids=json.dumps
)
def test_random_wrapped_and_gzipped_messages(settings):
    rng, parsed = random.Random(8), MessageSettings(**settings)
    messages = [random_packing(rng, random_message(rng, parsed)) for _ in range(4000)]
    verdicts = compare(messages, **settings)
    assert verdicts[TAKEN] > 20
    assert verdicts[FOR_PARSER] > 20


@pytest.mark.parametrize("wrap", [dict, lambda event: {"schema": {"type": "struct"}, "payload": event}])
@pytest.mark.parametrize("path", ["sku", "after.sku"])
def test_a_busy_tables_inserts_and_updates_never_need_the_parser(wrap, path):
    def event(operation, sku="a", table="lines"):
        row = {"id": 1, "order_id": 7, "sku": sku, "quantity": 2}
        return wrap(
            {"before": row, "after": row, "source": {"table": table, "ts_ms": 10**12}, "op": operation}
        )

    scanned = [event("c"), event("r"), event("u"), event("c", table="refunds")]
    parsed = [event("d"), event("u", sku="__debezium_unavailable_value")]
    settings = {"items_path": path, "id_path": "id", "group_by": "order_id", "time_path": "source.ts_ms"}
    filters = {"where": ("source.table=lines",), "item_where": ("quantity>0",)}
    verdicts = compare(encoded((scanned + parsed) * 50), **settings, **filters)
    assert verdicts == {TAKEN: 150, FILTERED_OUT: 50, FOR_PARSER: 100}


def test_a_message_cut_off_at_any_byte():
    whole = '{"a": [1.5e3, true, null], "items": ["牛", "\\ud83e\\udd5b\\n", -12]}'.encode()
    verdicts = compare([whole[:size] for size in range(len(whole) + 1)])
    assert verdicts == {TAKEN: 1, FOR_PARSER: len(whole)}


def test_every_character_that_trimming_or_normalising_can_change():
    characters = [chr(code) for code in range(0x30000) if not 0xD800 <= code < 0xE000]
    marks = list(filter(unicodedata.combining, characters))
    texts = [*filter(str.isspace, characters), *(f"a{mark}\u0323" for mark in marks)]
    for character in characters:
        if (apart := unicodedata.normalize("NFD", character)) != character:
            texts += [
                character,
                apart,
                unicodedata.normalize("NFC", apart[:-1]) + apart[-1],
                character + "\u0323",
            ]
    assert compare(encoded([[text] for text in texts]))[TAKEN] > 10_000


@pytest.mark.parametrize(
    ("message", "settings"),
    [
        (["milk", 7, None, "café", "牛乳", "🥛", 'a "b"'], {}),
        ({**EVENT, "items": ["a"]}, {}),
        ("milk, café", {}),
        ({"cart": json.dumps({"lines": [{"sku": "é"}]})}, {"items_path": "cart.lines[].sku"}),
        ({"lines": {"1": {"sku": "a"}, "2": {"sku": "b"}}}, {"items_path": "lines.*.sku"}),
        ({"orders": [{"items": ["a"]}]}, {"each": "orders"}),
        ("1 2 3\n", {"separator": "space"}),
        (EVENT, {"items_path": "order.lines[].sku", "where": ("status=paid",), "group_by": "id"}),
    ],
)
def test_ordinary_messages_never_need_the_parser(message, settings):
    assert compare(encoded([message]), **settings) == {TAKEN: 1}


def test_the_densest_batch_fits_the_scanners_room():
    assert compare([b"1"] * 1000 + [b",".join([b"1"] * 1000)]) == {TAKEN: 1001}


def test_settings_beyond_the_scanner_still_work():
    where = [f"flag{number}!=1" for number in range(70)]
    assert outcomes([{"items": ["a"]}, {"items": ["b"], "flag69": 1}], where=where) == [["a"], "filtered"]

"""What is asked of the registry and when, and whose fault a refusal is."""

import json
import uuid
from email.utils import formatdate
from itertools import pairwise
from types import SimpleNamespace

import pytest

from pairstream.errors import BadTransactionError, SettingsError
from pairstream.reading.messages.formats import Formats, with_schema_id
from pairstream.reading.messages.schemas import connection
from pairstream.reading.outcomes import RegistryUnavailableError
from pairstream.reading.settings import MessageSettings
from tests.reading.messages.reading import outcomes
from tests.reading.messages.schemas.samples import AVRO_LINE, PATH, order_writer, record
from tests.support.registry import ORDER_SCHEMA, Registry, framed

ORDER = {"items": ["a"]}
UNKNOWN = framed(99, b"\0")
NOON = 1_800_000_000


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    clock.time = lambda: NOON + clock.now
    monkeypatch.setattr(connection, "time", clock)
    return clock


def formats_for(registry, **settings):
    return Formats(MessageSettings.parse(schema_registry_url=registry.url, **settings))


def register_order(registry, subject):
    schema_id, _ = registry.register(subject, {"schema": json.dumps(ORDER_SCHEMA)})
    return framed(schema_id, b"\2\2a\0")


def assert_unknown(formats, message, topic="orders"):
    with pytest.raises(BadTransactionError, match="schema 99") as caught:
        formats.document(message, topic)
    assert caught.value.reason == "unknown_schema"


def times_asked(registry, clock, seconds):
    """Try ten times a second, as the consumer does, and note when the registry hears of it."""
    formats = formats_for(registry)
    times = []
    problems = set()
    for tick in range(10 * seconds):
        clock.now = tick / 10
        registry.requests.clear()
        with pytest.raises(RegistryUnavailableError, match="schema 99") as caught:
            formats.document(UNKNOWN, "orders")
        problems.add(str(caught.value))
        times += [clock.now] * len(registry.requests)
    assert len(problems) == 1, "a changing text would be logged every time"
    return times


def test_403_for_an_unknown_id_costs_only_that_message(registry):
    good = register_order(registry, "orders-value")
    registry.readable_subjects = {"orders-value"}
    formats = formats_for(registry)
    assert_unknown(formats, UNKNOWN)
    assert formats.document(good, "orders") == ORDER


def test_403_is_understood_where_subjects_are_named_after_records(registry):
    good = register_order(registry, "shop.Order")
    registry.readable_subjects = {"shop.Order"}
    registry.is_strict_about_subjects = True
    formats = formats_for(registry)
    assert formats.document(good, "orders") == ORDER
    assert_unknown(formats, UNKNOWN)


def test_403_for_all_of_a_topic_makes_no_message_bad(registry, clock):
    order = register_order(registry, "orders-value")
    other, _ = registry.register("visits-value", {"schema": '"long"'})
    registry.readable_subjects = {"visits-value"}
    formats = formats_for(registry)
    assert formats.document(framed(other, b"\2"), "visits") == 1
    with pytest.raises(RegistryUnavailableError, match=r"schema 1 .*403.*--schema-registry-auth"):
        formats.document(order, "orders")
    registry.readable_subjects.add("orders-value")
    clock.now += 1
    assert formats.document(order, "orders") == ORDER


def test_credentials_that_are_withdrawn_make_no_message_bad(registry):
    formats = formats_for(registry)
    assert formats.document(register_order(registry, "orders-value"), "orders") == ORDER
    registry.fault = (403, b"")
    with pytest.raises(RegistryUnavailableError, match="--skip-schema-id 99"):
        formats.document(UNKNOWN, "orders")


def test_a_forbidden_reference_makes_no_message_bad(registry):
    message = order_writer(registry, "avro")("PAID", "a")
    registry.readable_subjects = {"orders-value"}
    with pytest.raises(RegistryUnavailableError, match="/subjects/Line/"):
        formats_for(registry).document(message, "orders")


def test_a_named_schema_is_skipped_unasked(registry):
    guid = uuid.UUID(int=7)
    formats = formats_for(registry, skip_schema_id=("99", str(guid)))
    assert_unknown(formats, UNKNOWN)
    with pytest.raises(BadTransactionError, match=str(guid)):
        formats.document(b"\1" + guid.bytes)
    assert registry.requests == []


def test_tries_grow_further_apart_up_to_a_limit(registry, clock):
    registry.fault = (503, b"")
    gaps = [later - earlier for earlier, later in pairwise(times_asked(registry, clock, 120))]
    assert gaps[0] < 0.5
    assert gaps[:6] == sorted(gaps[:6])
    assert all(11 < gap < 16 for gap in gaps[6:])
    assert len(gaps) > 10


@pytest.mark.parametrize(
    ("header", "wait"),
    [("40", 40), (formatdate(NOON + 40, usegmt=True), 40), ("9" * 400, 600), ("soon", 0.25), ("-5", 0.25)],
    ids=lambda value: str(value)[:12],
)
def test_retry_after_is_honoured(registry, clock, header, wait):
    registry.fault = (429, b"")
    registry.retry_after = header
    assert times_asked(registry, clock, int(wait) + 2)[1] == pytest.approx(wait, abs=0.11)


def test_known_schemas_are_read_during_the_wait_and_success_ends_it(registry, clock):
    formats = formats_for(registry)
    good = register_order(registry, "orders-value")
    formats.document(good)
    for schema in ('"long"', '"int"'):
        schema_id, _ = registry.register("numbers", {"schema": schema})
        registry.fault = (503, b"")
        for _ in range(10 if schema == '"long"' else 1):
            clock.now += 20
            with pytest.raises(RegistryUnavailableError):
                formats.document(framed(schema_id, b"\2"))
        assert formats.document(good) == ORDER
        registry.fault = None
        clock.now += 20 if schema == '"long"' else 0.5
        assert formats.document(framed(schema_id, b"\2")) == 1


def test_the_subject_is_sent_and_each_topic_asks_for_itself(registry):
    message = register_order(registry, "orders-value")
    formats = formats_for(registry)
    for _ in range(2):
        formats.document(message, "orders")
        formats.document(message, "eu.orders")
        formats.framed.decode(message, "orders-key")
    subjects = ["orders-value", "eu.orders-value", "orders-key"]
    assert registry.requests == [f"GET /schemas/ids/1?subject={subject}" for subject in subjects]


def test_references_are_looked_up_in_their_schemas_context(registry):
    registry.register("Line", {"schema": json.dumps(record("Line", price="long"))})
    registry.register(":.eu:Line", {"schema": json.dumps(AVRO_LINE)})
    link = {"name": "Line", "subject": "Line", "version": 1}
    subject = ":.eu:orders-value"
    schema_id, _ = registry.register(subject, {"schema": '"Line"', "references": [link], "subject": subject})
    assert formats_for(registry).document(framed(schema_id, b"\2\2a"), "orders") == {"sku": "a"}


def test_confluent_clouds_headers_are_sent_only_when_set(registry):
    message = register_order(registry, "orders-value")
    names = ("Authorization", "target-sr-cluster", "Confluent-Identity-Pool-Id")
    formats_for(registry).document(message)
    assert [registry.last_headers[name] for name in names] == [None] * 3
    oauth = {"schema_registry_cluster": "lsrc-1", "schema_registry_identity_pool": "pool-a"}
    formats_for(registry, schema_registry_auth="token", **oauth).document(message)
    assert [registry.last_headers[name] for name in names] == ["Bearer token", "lsrc-1", "pool-a"]
    with pytest.raises(SettingsError, match="--schema-registry-cluster"):
        formats_for(registry, schema_registry_cluster="lsrc-1\r\nHost: other")


@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
def test_a_schema_id_may_be_in_a_header(monkeypatch, kind):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Registry(ids_in_headers=True) as registry:
        value, headers = order_writer(registry, kind)("PAID", "a", "b")
        ((name, guid),) = headers
        number = framed(uuid.UUID(bytes=guid[1:17]).int, guid[17:])
        messages = [
            with_schema_id(value, [("trace", b"1"), *headers]),
            with_schema_id(value, [(name, number)]),
            with_schema_id(value, [(name, guid[:3])]),
            with_schema_id(value, [(name, b"\1" + b"\7" * 16)]),
            with_schema_id(None, headers),
            with_schema_id(b'{"lines": [{"sku": "c"}]}', [("__key_schema_id", guid), (name, None)]),
        ]
        found = outcomes(messages, schema_registry_url=registry.url, items_path=PATH)
    assert found == [["a", "b"], ["a", "b"], "unknown_schema", "unknown_schema", "tombstone", ["c"]]


def test_a_guid_is_bad_for_a_registry_without_guids_but_not_for_a_proxy_without_a_registry(registry):
    message = b"\1" + bytes(20)
    registry.knows_guids = False
    assert outcomes([message], schema_registry_url=registry.url) == ["unknown_schema"]
    registry.fault = (404, b"<html>no backend</html>")
    with pytest.raises(RegistryUnavailableError, match="--schema-registry-url"):
        outcomes([message], schema_registry_url=registry.url)

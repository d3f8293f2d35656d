"""Kafka properties: who wins, and what is never repeated."""

import pytest
from confluent_kafka import KafkaError

from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError, SettingsError
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.settings import KafkaSettings


def config_of(defaults=None, fixed=None, **settings):
    return Connection.of(KafkaSettings(**settings)).client(dict, defaults, fixed)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "client.properties"
    file.write_text("\ufeff! comment\n\na=file\nb.c=file\nd = file=1\r\n")
    monkeypatch.setenv("PAIRSTREAM_X_A", "variable")
    monkeypatch.setenv("PAIRSTREAM_X_B_C", "variable")
    config = config_of(kafka_properties_file=file, kafka_property=("a=flag",))
    assert (config["a"], config["b.c"], config["d"]) == ("flag", "variable", "file=1")


def test_users_override_defaults_but_not_what_exact_counts_depend_on(caplog):
    config = config_of({"a": "ours"}, {"b": False}, kafka_property=("a=theirs", "b=true"))
    assert (config["a"], config["b"]) == ("theirs", False)
    assert caplog.messages == ["Ignoring the Kafka property b: pairstream sets it"]


def test_a_malformed_property_is_named_by_its_place_because_it_may_be_a_secret(tmp_path):
    file = tmp_path / "client.properties"
    file.write_text("a=1\nsasl.password: hunter2=\n")
    for settings, place in [
        ({"kafka_properties_file": file}, "line 2 of"),
        ({"kafka_property": ("a=1", "hunter2")}, "-X number 2"),
    ]:
        with pytest.raises(SettingsError, match=place) as refusal:
            config_of(**settings)
        assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "name", ["sasl.password", "ssl.key.pem", "sasl.oauthbearer.client.secret", "sasl.oauthbearer.config"]
)
def test_a_secret_in_the_clients_own_words_is_masked(name):
    connection = Connection({"bootstrap.servers": "127.0.0.1:9092", name: "hunter2"}, REAL_CLOCK)
    error = KafkaError(KafkaError._INVALID_ARG, "hunter2 is wrong (after 12ms in state UP)")
    assert connection.explain(error) == "*** is wrong"


def test_a_refused_login_is_fatal_only_before_the_first_success():
    connection = Connection({"bootstrap.servers": "127.0.0.1:9092"}, REAL_CLOCK)
    report, refusal = connection.client(dict)["error_cb"], KafkaError(KafkaError._AUTHENTICATION, "expired")
    report(refusal)
    with pytest.raises(PairstreamError, match="refused the login: expired"):
        connection.check_credentials()
    connection.note_success()
    report(refusal)
    connection.check_credentials()
    assert "refused the login" in connection.unreachable()

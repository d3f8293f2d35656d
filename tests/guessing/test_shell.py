"""The printed command means the same in a shell, and shows no secret."""

import subprocess

import pytest

from pairstream.guessing.sample import try_settings
from pairstream.guessing.shell import consume_command
from pairstream.reading.settings import MessageSettings
from pairstream.stream.settings import SourceSettings
from tests.guessing.history import Message, history, proposed, sku, standing


def words_in_shell(command, folder):
    script = "pairstream() { printf '%s\\0' \"$@\"; }\n" + command
    done = subprocess.run(["bash", "-c", script], cwd=folder, capture_output=True, check=True)
    return done.stdout.decode().split("\0")[:-1]


@pytest.mark.parametrize(
    "key",
    [
        "$(touch x)",
        "`touch x`",
        "it's; touch x",
        'a"b\\',
        "a\nb\x1b[2J\u202e",
        "a=b",
        "a.b[]",
        "*",
        "-k",
        "ä >x",
    ],
)
def test_any_field_name_survives_the_shell(key, tmp_path):
    versions = history(orders=30, edits=0, cancels=0)
    values = [{key: {"event": "view", "skus": ["SKU-1", "SKU-2"]}}] + [
        {key: {"event": "purchase", "order_id": one.order, "skus": list(map(sku, one.lines.values()))}}
        for one in versions
    ]
    command = consume_command(proposed(values).trial.settings).text
    assert command.replace("\n", "").isprintable()

    _, *words = words_in_shell(command, tmp_path)
    pasted = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    settings = MessageSettings.parse(**pasted | {"where": (pasted["where"],)})
    assert try_settings(list(map(Message, values)), settings).transactions == standing(versions, sku)
    assert not list(tmp_path.iterdir())


def test_a_separator_that_cannot_be_seen(tmp_path):
    command = consume_command(MessageSettings.parse(separator="\x1f")).text
    assert "\x1f" not in command
    assert words_in_shell(command, tmp_path) == ["consume", "--separator", "\x1f"]


def test_secrets_are_left_to_variables(tmp_path):
    properties = ("security.protocol=SASL_SSL", "sasl.password=hunter2", "ssl.key.pem=hunter2")
    command = consume_command(
        SourceSettings.parse(kafka_property=properties),
        MessageSettings.parse(
            schema_registry_url="http://me:hunter2@localhost", schema_registry_auth="hunter2"
        ),
    )
    assert words_in_shell(command.text, tmp_path) == ["consume", "-X", "security.protocol=SASL_SSL"]
    assert command.variables == [
        "PAIRSTREAM_X_SASL_PASSWORD",
        "PAIRSTREAM_X_SSL_KEY_PEM",
        "PAIRSTREAM_SCHEMA_REGISTRY_URL",
        "PAIRSTREAM_SCHEMA_REGISTRY_AUTH",
    ]

import json

import pytest

from pairstream.errors import SettingsError
from pairstream.reading.settings import MessageSettings


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("items_path", "a..b", "is not a path"),
        ("group_by", "lines[].id", "one value a message"),
        ("where", ["paid"], "PATH=VALUE"),
        ("where", ["status==paid"], "PATH=VALUE"),
        ("where", ["quantity>=many"], "compares numbers"),
        ("item_where", ["quantity"], "PATH=VALUE"),
        ("id_path", "lines[].id", "one value a message"),
        ("time_path", "kafka:header", "must name the header"),
        ("separator", "", "such as ';'"),
        ("group_gap", "30", "with its unit"),
        ("schema_registry_url", "localhost:8081", "such as http://"),
        ("schema_registry_url", "http://me:hunter/2@localhost", "--schema-registry-auth"),
        ("schema_registry_auth", "me:hunter\n2", "on one line"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(name, value, advice):
    with pytest.raises(SettingsError) as caught:
        MessageSettings.parse(**{name: value})
    assert str(caught.value).startswith(f"--{name.replace('_', '-')}: ")
    assert advice in str(caught.value)
    assert "hunter" not in str(caught.value)


def test_spellings_of_one_setting_mean_the_same():
    one = MessageSettings(items_path="$.lines[*].sku", where=("b=2", "a = 1"), group_gap="5s")
    other = MessageSettings(items_path="lines[].sku", where=("a=1", "b=2"))
    assert one.meaning() == other.meaning() != MessageSettings().meaning()
    assert MessageSettings(separator=",").meaning() == MessageSettings().meaning()


def test_secrets_are_not_shown():
    settings = MessageSettings(
        schema_registry_url="http://me:hunter@localhost", schema_registry_auth="hunter"
    )
    assert "hunter" not in repr(settings) + settings.model_dump_json() + json.dumps(settings.meaning())

"""The OpenAPI document is good enough to generate a client from, and the server keeps to it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.api.serving import live_sidecar
from tests.support.catalogue import write_rows

KEY = "schema-key"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    file = write_rows(tmp_path_factory.mktemp("catalogue") / "products.csv", {"item 1": {"kind": "odd"}})
    with live_sidecar(tmp_path_factory.mktemp("state"), KEY, file) as started:
        yield started


def test_every_answer_has_a_named_type_with_the_fields_that_are_sent(api):
    document = api.get("/openapi.json")
    for route in document["paths"].keys() - {"/metrics", "/recommend/many"}:
        content = document["paths"][route]["get"]["responses"]["200"]["content"]
        name = content["application/json"]["schema"]["$ref"].rpartition("/")[2]
        described = document["components"]["schemas"][name]["properties"]
        assert described.keys() == api.get(route, item="item 0").keys(), route


def test_counts_are_numbers_and_bounds_may_be_null(api):
    schemas = api.get("/openapi.json")["components"]["schemas"]
    pair, envelope = schemas["Pair"]["properties"], schemas["TopPairs"]["properties"]
    for number in (pair["count"], pair["support_a"], envelope["transactions"], envelope["min_support"]):
        assert number["type"] == "number"
    for bound in (pair["lower"], pair["upper"], envelope["unlisted_at_most"]):
        assert [choice["type"] for choice in bound["anyOf"]] == ["number", "null"]
    assert envelope["updated_at"]["format"] == "date-time"


def with_known_filters(document):
    """Which conditions are valid depends on the catalogue, which the document can't say."""
    known = {name: {"type": "string", "enum": ["kind"]} for name in ("one_per", "same", "other")}
    known["where"] = {"type": "string", "enum": ["kind=odd", "kind!=even"]}
    for route in ("/pairs", "/similar", "/rules", "/recommend", "/popular", "/trending"):
        for parameter in document["paths"][route]["get"]["parameters"]:
            if parameter["name"] in known:
                parameter["schema"]["items"] |= known[parameter["name"]]
    single, batch = (
        document["paths"][route]["post"]["requestBody"]["content"]["application/json"]["schema"]
        for route in ("/recommend", "/recommend/many")
    )
    for body in (single, batch["properties"]["requests"]["items"]):
        # Only with a half-life may a count lie between 0 and 1.
        supports = body["properties"]["min_support"]["anyOf"]
        supports[1:2] = [supports[1] | {"minimum": 1}, supports[1] | {"maximum": 0}]
        for name, choices in known.items():
            one, many = body["properties"][name]["anyOf"]
            one |= choices
            many["items"] |= choices
    return document


def test_schemathesis_finds_no_fault(api, tmp_path):
    (tmp_path / "openapi.json").write_text(json.dumps(with_known_filters(api.get("/openapi.json"))))
    options = ["--checks=all", "--max-examples=10", "--seed=1", "--generation-database=none"]
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        "openapi.json",
        f"--url={api.url}",
        *options,
    ]
    result = subprocess.run(
        [*command, f"--header=Authorization: Bearer {KEY}"],
        cwd=tmp_path,
        env={"NO_PROXY": "*"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr

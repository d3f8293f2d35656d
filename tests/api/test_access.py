"""--api-key. tests/faults/test_secure_connections.py looks for secrets in logs, routes and files."""

import httpx
import pytest

from pairstream.api.settings import ServerSettings
from pairstream.errors import SettingsError
from tests.api.serving import live_sidecar

KEY = "open sesame"
OPEN_ROUTES = {"/healthz", "/readyz"}
WRONG = [
    {},
    {"Authorization": "Bearer"},
    {"Authorization": f"Basic {KEY}"},
    {"Authorization": f"Bearer {KEY[:-1]}"},
    {"Authorization": f"Bearer {KEY}!"},
    {"X-API-Key": KEY.upper()},
    {"X-API-Key": ""},
    {"X-API-Key": b"caf\xe9"},
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        live_sidecar(tmp_path_factory.mktemp("state"), KEY) as api,
        httpx.Client(base_url=api.url, params={"item": "item 0"}, trust_env=False, timeout=60) as keyless,
    ):
        yield keyless


@pytest.fixture
def guarded(client):
    """From the server's own list, so that a new route is covered."""
    routes = client.get("/openapi.json").json()["paths"].keys() - OPEN_ROUTES
    assert routes >= {
        "/pairs",
        "/recommend",
        "/catalogue",
        "/similar",
        "/rules",
        "/items",
        "/status",
        "/metrics",
    }
    return routes


def ask(client, route, headers):
    if route == "/recommend/many":
        return client.post(route, headers=headers, json={"requests": [{"item": "item 0"}]})
    return client.get(route, headers=headers)


@pytest.mark.parametrize("headers", WRONG, ids=str)
def test_every_route_with_items_or_settings_refuses_a_wrong_key(client, guarded, headers):
    for route in guarded:
        response = ask(client, route, headers)
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer"), route
        assert "X-API-Key" in response.json()["detail"]


@pytest.mark.parametrize("headers", [{"Authorization": f"Bearer {KEY}"}, {"X-API-Key": KEY}], ids=str)
def test_the_key_works_in_either_header(client, guarded, headers):
    assert {ask(client, route, headers).status_code for route in guarded} == {200}


def test_the_key_is_checked_before_the_parameters(client):
    assert client.get("/pairs", params={"k": 0}).status_code == 401
    assert client.post("/recommend", content="not JSON").status_code == 401


@pytest.mark.parametrize("route", [*sorted(OPEN_ROUTES), "/", "/docs", "/openapi.json"])
def test_the_open_routes_show_no_item_and_no_key(client, route):
    text = client.get(route).raise_for_status().text
    assert not any(private in text for private in ("item 0", "café", KEY))


@pytest.mark.parametrize("key", ["", "  ", "sésame", "two\nlines"])
def test_a_key_that_fits_no_header_is_refused_without_being_shown(key):
    with pytest.raises(SettingsError) as refusal:
        ServerSettings.parse(api_key=key)
    assert str(refusal.value) == "--api-key: a key must be printable ASCII, and not blank"


def test_a_new_question_needs_the_key_although_others_have_given_it(client):
    for k, headers in enumerate(({"X-API-Key": KEY}, {}, {"X-API-Key": KEY}, {"X-API-Key": "guess"}, {}), 1):
        wanted = 200 if KEY in headers.values() else 401
        assert client.get("/pairs", params={"k": k}, headers=headers).status_code == wanted


def test_an_answer_that_was_given_with_the_key_is_not_repeated_without_it(client):
    for headers in ({"X-API-Key": KEY}, {"X-API-Key": KEY}, {}, {"X-API-Key": "guess"}):
        wanted = 200 if KEY in headers.values() else 401
        assert client.get("/recommend", headers=headers).status_code == wanted

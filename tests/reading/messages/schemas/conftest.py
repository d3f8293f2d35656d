import pytest

from tests.support.registry import Registry


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Registry() as registry:
        yield registry

import pytest

from tests.api.page.conftest import browser, visit  # noqa: F401
from tests.manual.terminal import Terminal


@pytest.fixture
def terminal(service):
    return Terminal(service)

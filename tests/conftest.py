"""Fixtures for Kafka and our processes, and Hypothesis's settings."""

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.broker import Broker  # noqa: E402
from tests.support.secure_broker import SecureBroker  # noqa: E402
from tests.support.service import Service  # noqa: E402

# The same examples on every run, and no deadline: a kernel's first call compiles it.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, print_blob=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path):
    """Some helpers are scripts, which the search for doctests would run."""
    is_helper = collection_path.suffix == ".py" and not collection_path.name.startswith("test_")
    return is_helper or None


@pytest.fixture
def service(tmp_path):
    with Service(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def secure_kafka(tmp_path_factory):
    """The shared broker, with the client properties of its SASL and TLS listeners."""
    with SecureBroker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def kafka(secure_kafka):
    """The shared broker. Make topics of your own on it, and never stop it."""
    return secure_kafka


@pytest.fixture(scope="session")
def _spare_kafka(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("own-kafka")) as broker:
        yield broker


@pytest.fixture
def own_kafka(_spare_kafka):
    """A running broker that this test may stop, start, freeze and thaw, and leave in any state."""
    _spare_kafka.start()
    return _spare_kafka

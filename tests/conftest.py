"""Fixtures for Kafka and our processes, and Hypothesis's settings."""

import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.broker import Broker  # noqa: E402
from tests.support.service import Service  # noqa: E402
from tests.support.shared_kafka import Borrower, Owner  # noqa: E402

# Its threads spin while NumPy loads, which costs each process that a test starts a tenth of a second.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The same examples on every run, and no deadline: a kernel's first call compiles it.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, print_blob=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure(config):
    is_worker = hasattr(config, "workerinput")
    config.pluginmanager.register(Borrower(config) if is_worker else Owner(config), "shared_kafka")


def pytest_ignore_collect(collection_path):
    """Some helpers are scripts, which the search for doctests would run."""
    is_helper = collection_path.suffix == ".py" and not collection_path.name.startswith("test_")
    return is_helper or None


def pytest_collection_modifyitems(items):
    """Files that run servers take longest, so they go first and the workers finish together."""
    servers = {"kafka", "secure_kafka", "own_kafka", "service", "browser"}
    long_files = {item.path for item in items if servers & set(item.fixturenames)}
    items.sort(key=lambda item: item.path not in long_files)


@pytest.fixture
def service(tmp_path):
    with Service(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def secure_kafka(pytestconfig):
    """The shared broker, with the client properties of its SASL and TLS listeners."""
    return pytestconfig.pluginmanager.get_plugin("shared_kafka").broker()


@pytest.fixture(scope="session")
def kafka(secure_kafka):
    """The broker that all tests share, several at a time. Make topics and groups of your own on it."""
    return secure_kafka


@pytest.fixture
def own_kafka(tmp_path_factory):
    """A broker for a test that must stop or freeze it. It may be left in any state."""
    with Broker(tmp_path_factory.mktemp("own-kafka")) as broker:
        yield broker

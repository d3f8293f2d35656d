"""One broker for a whole run: two pytest plugins, for the process that owns it and for xdist's workers.

Only workers collect tests, so they tell the owner through a folder whether any test needs Kafka.
The owner starts it before it hands out the first test, and leaves in the folder the way to reach it.
"""

import pickle
import signal
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.secure_broker import SecureBroker

_WANTED = "wanted"
_OUTCOME = "outcome.pickle"
_PROPERTIES = {
    # A busy machine can hold back heartbeats. This node never restarts, so nothing waits for the timeout.
    "broker.session.timeout.ms": 300_000,
    # A run leaves thousands of partitions. Spare each its JMX beans and its share of periodic writes.
    "metric.reporters": "",
    "metadata.max.idle.interval.ms": 0,
    "replica.high.watermark.checkpoint.interval.ms": 60_000,
}


class Owner:
    def __init__(self, config):
        self._stack = ExitStack()
        config.add_cleanup(self._stack.close)
        self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="kafka-")))

    def broker(self):
        return self._stack.enter_context(SecureBroker(self._folder, properties=_PROPERTIES))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node):
        node.workerinput["kafka_folder"] = str(self._folder)
        # Clean up after `kill` as after Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)

    @pytest.hookimpl(optionalhook=True)
    def pytest_xdist_node_collection_finished(self):
        if (self._folder / _WANTED).exists() and not (self._folder / _OUTCOME).exists():
            (self._folder / _OUTCOME).write_bytes(pickle.dumps(self._outcome()))

    def _outcome(self):
        """Without a broker, the tests that need none must still run."""
        try:
            return self.broker()
        except pytest.skip.Exception as skip:
            return pytest.skip, str(skip)
        except (Exception, pytest.fail.Exception) as error:
            return pytest.fail, f"Kafka did not start: {error}"


class Borrower:
    def __init__(self, config):
        self._folder = Path(config.workerinput["kafka_folder"])

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session):
        if any("secure_kafka" in getattr(item, "fixturenames", ()) for item in session.items):
            (self._folder / _WANTED).touch()

    def broker(self):
        assert (self._folder / _WANTED).exists(), "name `kafka` among the test's arguments"
        match pickle.loads((self._folder / _OUTCOME).read_bytes()):
            case end_test, reason:
                return end_test(reason)
            case broker:
                broker.connect()
                return broker

"""A real PostgreSQL, and Debezium in Kafka Connect to follow it. Both listen on loopback alone."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from ops.kafka.java import cached_jars, find_java
from tests.support import require, unavailable
from tests.support.nodes import OPS_KAFKA, SHORT_LIVED_JVM
from tests.support.waiting import free_port, wait_until

_HOST = "127.0.0.1"
_USER = "postgres"
_JSON = "org.apache.kafka.connect.json.JsonConverter"


class Postgres:
    def __init__(self, programs):
        self.port = free_port()
        address = f"postgresql://{_USER}@{_HOST}:{self.port}/{_USER}"
        self._psql = [programs / "psql", "-XAtq", "-vON_ERROR_STOP=1", address]

    def run(self, statements):
        """Each statement is a transaction of its own. Return the lines that they print."""
        result = subprocess.run(self._psql, input=statements, capture_output=True, text=True, timeout=60)
        assert result.returncode == 0, result.stderr
        return result.stdout.splitlines()

    def answers(self):
        return subprocess.run(self._psql, input=b"", capture_output=True, timeout=60).returncode == 0


@contextmanager
def postgres():
    programs = _postgres_programs()
    database = Postgres(programs)
    settings = {
        "listen_addresses": _HOST,
        "port": database.port,
        "unix_socket_directories": "",
        "wal_level": "logical",
        "fsync": "off",
    }
    # It refuses to run as root, and no other user may enter pytest's folders.
    with tempfile.TemporaryDirectory(prefix="pairstream-postgres-") as folder:
        user = "nobody" if os.geteuid() == 0 else None
        shutil.chown(folder, user or os.geteuid())
        data = Path(folder, "data")
        create = [programs / "initdb", "--no-sync", "--no-locale", "-EUTF8", "-Atrust", f"-U{_USER}", data]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL, user=user, cwd=folder)
        serve = [programs / "postgres", "-D", data, *(f"--{key}={value}" for key, value in settings.items())]
        with _running(serve, signal.SIGQUIT, user=user, cwd=folder):
            wait_until(database.answers, "PostgreSQL")
            yield database


@contextmanager
def debezium(folder, database, kafka, prefix):
    """A new connector with Debezium's defaults: it takes a snapshot of every table, and then follows the log.

    A table's changes go to the topic PREFIX.public.TABLE.
    """
    require("java")
    require("mvn")
    folder.mkdir()
    slot = f"slot_{free_port()}"
    worker = {
        "bootstrap.servers": kafka.address,
        "listeners": f"http://{_HOST}:{free_port()}",
        "plugin.discovery": "service_load",
        "key.converter": _JSON,
        "value.converter": _JSON,
        "offset.storage.file.filename": folder / "offsets",
    }
    connector = {
        "name": prefix,
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "slot.name": slot,
        "topic.prefix": prefix,
        "database.hostname": _HOST,
        "database.port": database.port,
        "database.user": _USER,
        "database.dbname": _USER,
        "poll.interval.ms": 50,
    }
    files = {folder / "worker.properties": worker, folder / "connector.properties": connector}
    for path, properties in files.items():
        path.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
    command = [
        find_java(),
        *SHORT_LIVED_JVM,
        "-Xmx512m",
        "-Djava.net.preferIPv4Stack=true",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        *("-cp", f"{cached_jars(OPS_KAFKA.with_name('debezium') / 'pom.xml')}/*"),
        "org.apache.kafka.connect.cli.ConnectStandalone",
        *files,
    ]

    def has_taken_snapshot():
        assert connect.poll() is None, "Kafka Connect ended while starting"
        return database.run(
            "SELECT 1 FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid "
            f"WHERE slot_name = '{slot}' AND state = 'streaming'"
        )

    with _running(command, signal.SIGKILL) as connect:
        wait_until(has_taken_snapshot, "Debezium's snapshot", timeout=180)
        yield


@contextmanager
def _running(command, ending, **options):
    """What it prints is shown if the test fails."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(ending)


def _postgres_programs():
    """Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None:
        unavailable("needs PostgreSQL's server (Debian: postgresql)")
    return Path(found).resolve().parent

"""Two ways to run one Kafka node, with the same settings: in a container, or by ops/kafka/start.

Both take `ports` (security protocol → loopback port) and extra broker properties.
"""

import functools
import os
import shutil
import signal
import subprocess
from pathlib import Path

from tests.support import unavailable
from tests.support.waiting import freeze

OPS_KAFKA = Path(__file__).parents[2] / "ops" / "kafka"
IMAGE = "apache/kafka:4.4.0"
# The optimising compiler and a parallel collector would cost a test's broker more time than they save.
SHORT_LIVED_JVM = (
    "-XX:TieredStopAtLevel=1",
    "-XX:-UseParallelGC",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
)


def new_node(folder, ports, properties):
    if docker_answers():
        return ContainerNode(ports, properties)
    return ProcessNode(folder, ports, properties)


@functools.cache
def docker_answers():
    if not os.environ.get("DOCKER_HOST") and not Path("/var/run/docker.sock").exists():
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


def require_java_and_maven():
    if missing := [tool for tool in ("java", "mvn") if not shutil.which(tool)]:
        unavailable(f"needs real Kafka, from Docker or from Java and Maven; no {' or '.join(missing)} found")


class BorrowedNode:
    """Stands for a node that another process runs."""

    def is_running(self):
        return True


class ProcessNode:
    def __init__(self, folder, ports, properties, flags=()):
        require_java_and_maven()
        self._log = Path(folder, "kafka.log")
        self._command = [OPS_KAFKA / "start", "--port", str(ports["PLAINTEXT"]), "--dir", folder, *flags]
        self._command += [f"--listener={name}:{port}" for name, port in ports.items() if name != "PLAINTEXT"]
        self._command += [f"-X{key}={value}" for key, value in properties.items()]
        self._process = None

    def start(self):
        environment = {"KAFKA_OPTS": " ".join(SHORT_LIVED_JVM), **os.environ}
        self._log.parent.mkdir(parents=True, exist_ok=True)
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )

    def is_running(self):
        return self._process is not None and self._process.poll() is None

    def stop(self, kill):
        if self.is_running():
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self._process.wait(60)

    def freeze(self):
        freeze(self._process)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def log(self):
        return self._log.read_text(errors="replace")

    def remove(self):
        self.stop(kill=True)
        shutil.rmtree(self._log.with_name("data"), ignore_errors=True)


class ContainerNode:
    # The image's own entry script wants TLS keys as files, so run Kafka's scripts on a file of ours.
    _SCRIPT = (
        'printf %s "$PROPERTIES" > /tmp/server.properties'
        " && /opt/kafka/bin/kafka-storage.sh format --ignore-formatted"
        " -t pairstream-test-broker -c /tmp/server.properties"
        " && exec /opt/kafka/bin/kafka-server-start.sh /tmp/server.properties"
    )

    def __init__(self, ports, properties):
        from testcontainers.core.container import DockerContainer

        def listeners(host):
            return ",".join(f"{protocol}://{host}:{port}" for protocol, port in ports.items())

        properties = {
            "listeners": f"{listeners('')},CONTROLLER://127.0.0.1:9093",
            "advertised.listeners": listeners("127.0.0.1"),
            "controller.quorum.voters": "1@127.0.0.1:9093",
            "log.dirs": "/tmp/kafka-data",
            **properties,
        }
        lines = [f"{key}={value}".replace("\n", "\\n") for key, value in properties.items()]
        text = (OPS_KAFKA / "broker.properties").read_text() + "\n".join(lines)
        self._definition = DockerContainer(IMAGE).with_env("PROPERTIES", text)
        self._definition.with_command(["sh", "-c", self._SCRIPT])
        for port in ports.values():
            # The same number inside and out: it is advertised, and it must outlast a restart.
            # with_bind_ports() takes no address, and would publish it on every interface.
            self._definition.ports[f"{port}/tcp"] = ("127.0.0.1", port)
        self._container = None

    def start(self):
        if self._container is None:
            self._container = self._definition.start().get_wrapped_container()
        else:
            self._container.start()

    def is_running(self):
        if self._container is None:
            return False
        self._container.reload()
        return self._container.status in ("running", "paused")

    def stop(self, kill):
        self._container.stop(timeout=0 if kill else 60)

    def freeze(self):
        self._container.pause()

    def thaw(self):
        self._container.unpause()

    def log(self):
        return self._container.logs().decode(errors="replace")

    def remove(self):
        if self._container is not None:
            self._definition.stop()

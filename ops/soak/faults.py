"""What goes wrong around the consumer, one fault after another, while it is being killed."""

import os
import random
import socket
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from pairstream.state import journal, order_index, order_store
from tests.support.broker import Broker
from tests.support.cluster import Cluster

_CALM_SECONDS = (5, 25)
_FAULT_SECONDS = (3, 10)


class Faults:
    def __init__(self, cluster: Cluster, state_dir: Path, cut_trigger: Path, seed: int) -> None:
        self.staged = Counter[str]()
        self.current: str | None = None
        self._cluster = cluster
        self._state_dir = state_dir
        self._cut_trigger = cut_trigger
        self._draw = random.Random(seed)
        self._kinds = {
            "broker crash": lambda: self._restart_broker(kill=True),
            "broker restart": lambda: self._restart_broker(kill=False),
            "frozen broker": self._freeze_broker,
            "full disk": self._fill_disk,
            "cut connection": self._cut_connections,
        }
        self._to_come: list[str] = []

    @contextmanager
    def striking(self) -> Iterator[None]:
        """Afterwards, all is mended."""
        ending = threading.Event()

        def strike() -> None:
            while not ending.wait(self._draw.uniform(*_CALM_SECONDS)):
                self._to_come = self._to_come or self._draw.sample(list(self._kinds), len(self._kinds))
                self.current = self._to_come.pop()
                self.staged[self.current] += 1
                self._kinds[self.current]()
                self.current = None

        with ThreadPoolExecutor(1) as background:
            striking = background.submit(strike)
            try:
                yield
            finally:
                ending.set()
        striking.result()

    def _seconds(self) -> float:
        return self._draw.uniform(*_FAULT_SECONDS)

    def _any_broker(self) -> Broker:
        return self._draw.choice([self._cluster, *self._cluster.others.values()])

    def _restart_broker(self, *, kill: bool) -> None:
        broker = self._any_broker()
        broker.stop(kill=kill)
        time.sleep(self._seconds())
        broker.start()
        self._cluster.wait_in_sync()

    def _freeze_broker(self) -> None:
        broker = self._any_broker()
        broker.freeze()
        time.sleep(self._seconds())
        broker.thaw()
        self._cluster.wait_in_sync()

    def _fill_disk(self) -> None:
        filler = self._state_dir / "filler"
        until = time.monotonic() + self._seconds()
        with filler.open("wb", buffering=0) as file:
            # The consumer frees room whenever it deletes a file.
            while time.monotonic() < until:
                with suppress(OSError):
                    while True:
                        file.write(bytes(2**20))
                time.sleep(0.05)
        filler.unlink()

    def _cut_connections(self) -> None:
        self._cut_trigger.touch()
        time.sleep(self._seconds())
        self._cut_trigger.unlink()


def shrink_store(segment_bytes: int = 8000) -> None:
    """Call in a consumer. Its few orders then fill, copy forward and delete files as millions would."""
    journal.SEGMENT_BYTES = segment_bytes
    order_store._WRITE_AT_CHANGES = 20
    order_index._WRITE_BUFFER_BYTES = 64 << 10


def sabotage(cut_trigger: Path) -> None:
    """Call in a consumer of the soak."""
    shrink_store(256 << 10)
    # A shop that keeps growing wastes too little of its journal, so age must have files copied forward.
    order_store._REWRITE_SECONDS = 120
    _cut_connections_on(cut_trigger)


def _cut_connections_on(trigger: Path) -> None:
    """While the trigger exists, its connections are shut down at random moments."""

    def cut() -> None:
        while True:
            time.sleep(random.uniform(0, 0.3))
            for connection in psutil.Process().net_connections("tcp") if trigger.exists() else ():
                with suppress(OSError), socket.socket(fileno=os.dup(connection.fd)) as copy:
                    # The number may have passed to another socket meanwhile.
                    if copy.family == connection.family:
                        copy.shutdown(socket.SHUT_RDWR)

    threading.Thread(target=cut, daemon=True).start()


@contextmanager
def small_disk(folder: Path) -> Iterator[None]:
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1g", "tmpfs", folder], check=False).returncode:
        raise SystemExit("The soak mounts a small disk, to fill it. Run it as root, on Linux.")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)

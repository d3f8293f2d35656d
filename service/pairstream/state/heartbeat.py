"""The consumer's latest status, and where its results are.

Two files are overwritten in turn. One of them is always whole, and neither needs new space, so a full disk
can still be reported. For a read-only disk there is the status socket.
"""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import msgspec

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.state.container import decode, encode
from pairstream.state.files import live_folder
from pairstream.state.results import ResultsMark
from pairstream.state.status import ProcessStatus
from pairstream.state.status_socket import StatusSocket, ask_status_socket

_RESERVED_BYTES = 2**16
_EARLIER_NAMES = {"tally": "totals", "losses": "data_losses"}


@dataclass(frozen=True)
class Heartbeat:
    sequence: int
    written_at: datetime
    status: ProcessStatus
    results: ResultsMark | None
    updated_at: datetime | None
    """When the results last changed."""

    def follows(self, other: "Heartbeat") -> bool:
        """Either will do: a clock can be set back, and the sequence restarts if the folder is emptied."""
        return self.sequence > other.sequence or self.written_at > other.written_at


def read_heartbeat(state_dir: Path) -> Heartbeat | None:
    sources: list[Callable[[], bytes]] = [partial(ask_status_socket, state_dir)]
    sources += [path.read_bytes for path in _paths(state_dir)]
    found = []
    for read in sources:
        with contextlib.suppress(OSError, PairstreamError, msgspec.ValidationError):
            found.append(msgspec.convert(_with_present_names(decode(read())), Heartbeat))
    return max(found, key=lambda heartbeat: heartbeat.sequence, default=None)


class HeartbeatWriter:
    def __init__(self, state_dir: Path) -> None:
        self._paths = _paths(state_dir)
        self.previous = read_heartbeat(state_dir)
        """What the last consumer in this folder left."""
        self._sequence = self.previous.sequence if self.previous else 0
        self._socket = StatusSocket(state_dir)
        for path in self._paths:
            with contextlib.suppress(OSError), path.open("ab") as file:
                file.write(bytes(max(_RESERVED_BYTES - file.tell(), 0)))

    def write(self, status: ProcessStatus, results: ResultsMark | None, updated_at: datetime | None) -> None:
        """Raises OSError if only the status socket has it."""
        heartbeat = Heartbeat(self._sequence + 1, datetime.now(UTC), status, results, updated_at)
        path = self._paths[heartbeat.sequence % 2]
        report = b"".join(encode(msgspec.to_builtins(heartbeat)))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(report)
        except OSError:
            self._socket.offer(report)
            raise
        self._socket.offer(b"")
        self._sequence = heartbeat.sequence

    def close(self) -> None:
        self._socket.close()


def _with_present_names(tree: Tree) -> Tree:
    """After an upgrade, the earlier release's last report is served until there is a new one."""
    if isinstance(status := tree.get("status"), dict):
        tree["status"] = {_EARLIER_NAMES.get(name, name): value for name, value in status.items()}
    return tree


def _paths(state_dir: Path) -> list[Path]:
    return [live_folder(state_dir) / f"heartbeat-{turn}" for turn in range(2)]

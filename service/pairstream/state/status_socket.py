"""A Unix socket that carries the heartbeat while its files can't be written.

The consumer has no port, so on a disk that has turned read-only this is its only way to name that fault in
`/status`. The socket is made at start, and takes connections even then.
Where there can be no socket, such as under a very long path, the sidecar sees only silence.
"""

import contextlib
import socket
import threading
from pathlib import Path

from pairstream.state.files import live_folder

_PATIENCE_SECONDS = 0.5


class StatusSocket:
    def __init__(self, state_dir: Path) -> None:
        self._path = _path(state_dir)
        self._report = b""
        self._listener = socket.socket(socket.AF_UNIX)
        self._server = threading.Thread(target=self._serve, name="status socket", daemon=True)
        with contextlib.suppress(OSError):
            self._path.unlink(missing_ok=True)
            self._listener.bind(str(self._path))
            # Connecting takes write permission. Grant it to those who may read the files.
            mode = self._path.stat().st_mode
            self._path.chmod(mode | (mode & 0o044) >> 1)

    def offer(self, report: bytes) -> None:
        """Give this to whoever asks from now on. Nothing listens until there is something to give."""
        self._report = report
        if report and self._server.ident is None:
            self._server.start()

    def close(self) -> None:
        self._listener.close()
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _serve(self) -> None:
        with contextlib.suppress(OSError):
            self._listener.listen()
            while True:
                asker, _ = self._listener.accept()
                with asker, contextlib.suppress(OSError):
                    asker.settimeout(_PATIENCE_SECONDS)
                    asker.sendall(self._report)


def ask_status_socket(state_dir: Path) -> bytes:
    """Raises OSError if nothing listens, as is usual."""
    with socket.socket(socket.AF_UNIX) as asker:
        asker.settimeout(_PATIENCE_SECONDS)
        asker.connect(str(_path(state_dir)))
        with asker.makefile("rb") as answer:
            return answer.read()


def _path(state_dir: Path) -> Path:
    return live_folder(state_dir) / "socket"

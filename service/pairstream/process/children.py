"""Runs other pairstream commands as processes that can't outlive this one, even if it is killed."""

import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from typing import Self

from pairstream.common.clock import REAL_CLOCK, Clock
from pairstream.errors import PairstreamError

_GRACE_SECONDS = 5


class Children:
    def __init__(self, clock: Clock = REAL_CLOCK) -> None:
        self._clock = clock
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deadline = self._clock.monotonic() + _GRACE_SECONDS
        for child in self._running.values():
            child.terminate()
        for child in self._running.values():
            try:
                child.communicate(timeout=max(deadline - self._clock.monotonic(), 0.1))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def start(self, command: str, variables: Mapping[str, str]) -> None:
        """The child's only pairstream settings are `variables`."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PAIRSTREAM_")}
        self._running[command] = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, command],
            stdin=subprocess.PIPE,
            env=inherited | dict(variables),
            # Ctrl-C then reaches only the parent, which stops its children in good order.
            start_new_session=True,
        )

    def check(self) -> None:
        for command, child in self._running.items():
            if (code := child.poll()) is not None:
                raise PairstreamError(f"`pairstream {command}` ended with status {code}, so the demo stops")


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    REAL_CLOCK.wait(_GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    runpy.run_module("pairstream", run_name="__main__")

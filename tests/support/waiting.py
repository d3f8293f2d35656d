"""Waiting for other processes, and ports to give them."""

import random
import signal
import socket
import time

import psutil

# Below those that the system hands out, so that none is taken while its server restarts.
_PORTS = range(12_000, 32_000)
_claims = []


def wait_until(condition, what, timeout=60):
    """Call `condition` until it returns something true, and return that. `what` names it in the failure."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}; the last answer was {result!r}")
        time.sleep(0.05)
    return result


def freeze(popen):
    """Return once it has stopped. On a busy machine, its threads can run on well after the signal."""
    popen.send_signal(signal.SIGSTOP)
    wait_until(lambda: psutil.Process(popen.pid).status() == psutil.STATUS_STOPPED, "a freeze")


def free_port():
    """A loopback port that nothing uses, and that no running test process has been given."""
    while True:
        port, claim = random.SystemRandom().choice(_PORTS), socket.socket(type=socket.SOCK_DGRAM)
        try:
            # The UDP port of that number stays bound, which tells other test processes that it is taken.
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port


def is_listening(port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0

"""Suits the libraries, the garbage collector and the allocator to a process that is all ours."""

import atexit
import contextlib
import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_BACKGROUND_NICENESS = 10


class _Unneeded:
    """No command uses these, but Arrow and Numba load them wherever they are installed, which takes 0.3 s."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in ("pandas", "scipy", "yaml", "cffi"):
            raise ModuleNotFoundError(f"pairstream's commands run without {name}", name=name)


def prepare_runtime() -> None:
    """Call first, before NumPy and Arrow are loaded. It halves the time that a command takes to start."""
    # Arrow's own allocator keeps what it frees from NumPy, which adds 100 MB or more to the peak.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # No command multiplies matrices, yet each of these threads would spin for a while.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _Unneeded())
    # Modules last to the end, so a search for cycles among them finds none, now or at the exit.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def yield_to_requests() -> None:
    """Lower the calling thread's priority. Only Linux has one for each thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_BACKGROUND_NICENESS)


def tune_runtime() -> None:
    """Call once after start-up, in a process that runs for a long time."""
    # Each message is an object that forms no cycle, yet a batch of them sets off many collections.
    gc.freeze()
    gc.set_threshold(100_000)
    # Left alone, glibc comes to keep freed arrays of up to 32 MB, which adds over 100 MB to the peak.
    with contextlib.suppress(AttributeError):
        set_option = ctypes.CDLL(None).mallopt
        # Above what a batch of messages needs, and below a word for each of a million items.
        set_option(_M_MMAP_THRESHOLD, 3 * 2**20)
        set_option(_M_TRIM_THRESHOLD, 2**24)

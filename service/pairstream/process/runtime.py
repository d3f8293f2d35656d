"""Suits the garbage collector and the allocator to a process that runs for a long time."""

import contextlib
import ctypes
import gc

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def tune_runtime() -> None:
    """Call once, after start-up."""
    # Each message is an object that forms no cycle, yet a batch of them sets off many collections.
    gc.freeze()
    gc.set_threshold(100_000)
    # Left alone, glibc comes to keep freed arrays of up to 32 MB, which adds over 100 MB to the peak.
    with contextlib.suppress(AttributeError):
        set_option = ctypes.CDLL(None).mallopt
        # Above what a batch of messages needs, and below a word for each of a million items.
        set_option(_M_MMAP_THRESHOLD, 3 * 2**20)
        set_option(_M_TRIM_THRESHOLD, 2**24)

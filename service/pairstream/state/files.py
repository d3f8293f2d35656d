"""The state folder: where it is, who may write to it, and how its files are mapped."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
from pydantic import Field

from pairstream.common.settings import Settings
from pairstream.errors import PairstreamError


class StateSettings(Settings):
    state_dir: Path = Field(
        default=Path("pairstream-state"), description="The folder for checkpoints and published results."
    )


def live_folder(state_dir: Path) -> Path:
    """Where results and status cross to the sidecar. A consumer rebuilds all of it when it starts."""
    return state_dir / "live"


@contextmanager
def sole_writer(state_dir: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however the process ends."""
    lock = filelock.FileLock(state_dir / "lock", blocking=False)
    try:
        live_folder(state_dir).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise PairstreamError(
            f"another consumer is using {state_dir}. Stop it, or give this one a --state-dir of its own"
        ) from None
    except OSError as error:
        raise PairstreamError(
            f"can't write to {state_dir}: {error.strerror}. Give a writable folder as --state-dir"
        ) from None
    try:
        yield
    finally:
        lock.release()


def map_file(path: Path) -> mmap.mmap | bytes:
    """The file's bytes, shared with the page cache. Copy-on-write, because kernels want writable arrays."""
    with path.open("rb") as file:
        is_empty = os.fstat(file.fileno()).st_size == 0
        return b"" if is_empty else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


def release_pages(mapped: mmap.mmap | bytes) -> None:
    """Leave a file from `map_file` to the page cache. What is used again is mapped again, by itself."""
    if isinstance(mapped, mmap.mmap):
        mapped.madvise(mmap.MADV_DONTNEED)

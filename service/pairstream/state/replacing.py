"""Writes a file so that its path always holds either all of the new content, or what it held before."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from pairstream.errors import PairstreamError


@contextlib.contextmanager
def atomic_write(path: Path, unfinished_name: str) -> Iterator[IO[bytes]]:
    """Raises OSError. The old file's permissions are kept.

    The content waits beside the path under `unfinished_name`. A folder's sole writer always gives the same
    one, so that crashes leave at most one such file.
    """
    unfinished = path.with_name(unfinished_name)
    try:
        with unfinished.open("wb") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(path, unfinished)
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """The same for a path that a user gave: a link is followed, and a failure is a PairstreamError."""
    try:
        with atomic_write(Path(os.path.realpath(path)), f".pairstream-{uuid.uuid4().hex}.tmp") as file:
            yield file
    except OSError as error:
        raise PairstreamError(f"can't save {path}: {error.strerror or error}") from None

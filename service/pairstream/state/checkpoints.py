"""Numbered checkpoint files. A save is atomic, and the one before is kept in case the newest is damaged."""

import contextlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.state.container import MALFORMED, DamagedError, NewerFormatError, decode, encode

_Restored = TypeVar("_Restored")
_NAME = re.compile(r"checkpoint-([0-9]+)\.bin")


class SavedFile(NamedTuple):
    path: Path
    size: int


class Checkpoints:
    """Only the holder of the folder's lock may use this."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.latest: SavedFile | None = None
        self.passed_over: list[str] = []
        """What was wrong with each file that `load` could not use."""

    def load(self, restore: Callable[[Tree], _Restored]) -> _Restored | None:
        """Restore the newest good checkpoint, or return None if there is no file at all."""
        for _, path in reversed(checkpoint_files(self._folder)):
            try:
                # Read, not mapped: a bad sector in a mapping would end the process.
                restored = restore(decode(path.read_bytes()))
            except NewerFormatError as error:
                raise PairstreamError(f"{path} is {error}. Upgrade pairstream") from None
            except DamagedError as error:
                self.passed_over.append(f"{path} is {error}")
            except PairstreamError:
                raise
            except PermissionError as error:
                raise PairstreamError(f"{path} can't be read: {error.strerror}") from None
            except (OSError, *MALFORMED) as error:
                self.passed_over.append(f"{path} is unreadable: {type(error).__name__}: {error}")
            else:
                self.latest = SavedFile(path, path.stat().st_size)
                return restored
        if self.passed_over:
            raise PairstreamError(
                f"no checkpoint is good: {'; '.join(self.passed_over)}. Restore one from a backup, or move "
                f"{self._folder} away to count again from what the topic still holds"
            )
        return None

    def save(self, tree: Tree) -> SavedFile:
        """Raises OSError if it fails, and leaves the earlier checkpoints as they were."""
        self._folder.mkdir(parents=True, exist_ok=True)
        older = checkpoint_files(self._folder)
        path = self._folder / f"checkpoint-{older[-1][0] + 1 if older else 1:010d}.bin"
        unfinished = self._folder / "checkpoint.tmp"
        try:
            with unfinished.open("wb") as file:
                file.writelines(encode(tree, narrow=True))
                file.flush()
                os.fsync(file.fileno())
                size = file.tell()
            unfinished.replace(path)
            sync_folder(self._folder)
        except OSError:
            for leftover in (unfinished, path):
                with contextlib.suppress(OSError):
                    leftover.unlink()
            raise
        fallback = self.latest
        self.latest = SavedFile(path, size)
        for _, outdated in older:
            if fallback is None or outdated != fallback.path:
                with contextlib.suppress(OSError):
                    outdated.unlink()
        return self.latest


def checkpoint_files(folder: Path) -> list[tuple[int, Path]]:
    """With their numbers, oldest first."""
    found = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return sorted((int(match[1]), path) for match, path in found if match)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

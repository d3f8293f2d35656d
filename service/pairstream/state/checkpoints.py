"""Saves checkpoints atomically: whole, or as the changes since the last one where those are few.

The chain before the newest is kept, so there is a good state to replay from if any one file is damaged.
"""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.state.chains import Chain, changes_tree, list_chains, restore_newest
from pairstream.state.container import encode
from pairstream.state.patches import Outline

_Restored = TypeVar("_Restored")

# Below this, a second kind of file would save next to nothing.
_ALWAYS_WHOLE_BYTES = 1_000_000
# These bound the room that a chain takes and the time to read it.
_MOST_CHANGES = 120
_MOST_GROWTH = 1.5
# This bounds the replay after damage to a chain's first file, and the age of a backup of that file.
_MOST_SECONDS = 3600.0


class _Tip(NamedTuple):
    """What it takes to add to the chain that this process began."""

    outline: Outline
    checksum: int
    most_bytes: float
    until: float

    def admits(self, chain: Chain, outline: Outline) -> bool:
        return (
            time.monotonic() < self.until
            and len(chain.changes) < _MOST_CHANGES
            and chain.size + outline.changed_bytes(self.outline) <= self.most_bytes
            and _is_still_there(chain)
        )


class Checkpoints:
    """Only the holder of the folder's lock may use this."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tip: _Tip | None = None
        self.latest: Chain | None = None
        self.passed_over: list[str] = []
        """What was wrong with each file that `load` could not use."""

    def load(self, restore: Callable[[Tree], _Restored]) -> _Restored | None:
        """Restore the newest good checkpoint, or return None if there is no file at all."""
        if found := restore_newest(list_chains(self._folder), restore, self.passed_over):
            restored, self.latest = found
            return restored
        if self.passed_over:
            raise PairstreamError(
                f"no checkpoint is good: {'; '.join(self.passed_over)}. Restore one from a backup, or move "
                f"{self._folder} away to count again from what the topic still holds"
            )
        return None

    def save(self, tree: Tree, *, whole: bool = False) -> Chain:
        """Raises OSError if it fails, and leaves the earlier checkpoints as they were."""
        outline = Outline(tree)
        if not whole and self.latest and self._tip and self._tip.admits(self.latest, outline):
            self.latest = self._save_changes(tree, outline, self.latest, self._tip)
        else:
            self.latest = self._save_whole(tree, outline)
        return self.latest

    def _save_changes(self, tree: Tree, outline: Outline, earlier: Chain, tip: _Tip) -> Chain:
        chain = earlier.extended()
        size, checksum = _write(changes_tree(tip.checksum, outline.patch(tree, tip.outline)), chain.files[-1])
        self._tip = tip._replace(outline=outline, checksum=checksum)
        return chain._replace(size=chain.size + size)

    def _save_whole(self, tree: Tree, outline: Outline) -> Chain:
        self._tip = None
        self._folder.mkdir(parents=True, exist_ok=True)
        older = list_chains(self._folder)
        chain = Chain.new(self._folder, older[-1].number + 1 if older else 1)
        size, checksum = _write(tree, chain.path)
        if size >= _ALWAYS_WHOLE_BYTES:
            self._tip = _Tip(outline, checksum, _MOST_GROWTH * size, time.monotonic() + _MOST_SECONDS)
        spare = self.latest.files if self.latest else ()
        # Last file first, so that whatever a crash leaves is still a chain.
        for outdated in reversed([path for one in older for path in one.files if path not in spare]):
            with contextlib.suppress(OSError):
                outdated.unlink()
        return chain._replace(size=size)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_still_there(chain: Chain) -> bool:
    """Changes are of no use if something else, such as a cleaner of old files, has taken what they follow."""
    try:
        return sum(path.stat().st_size for path in chain.files) == chain.size
    except OSError:
        return False


def _write(tree: Tree, path: Path) -> tuple[int, int]:
    """Return the file's size and checksum."""
    unfinished = path.with_name("checkpoint.tmp")
    try:
        with unfinished.open("wb") as file:
            for piece in encode(tree, narrow=True):
                file.write(piece)
            file.flush()
            os.fsync(file.fileno())
            size = file.tell()
        unfinished.replace(path)
        sync_folder(path.parent)
    except OSError:
        for leftover in (unfinished, path):
            with contextlib.suppress(OSError):
                leftover.unlink()
        raise
    return size, int.from_bytes(piece, "little")

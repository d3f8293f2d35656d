"""Saves and reads the checkpoints in a state folder.

`checkpoint-N.bin` is a whole one. Each `changes-N-K.bin` is a later one, which holds only what differs from
the file before it, and that file's checksum. A whole checkpoint and its changes make a chain. The chain
before the newest is kept, so there is a good state to replay from if any one file is damaged.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from pairstream.common.arrays import Tree
from pairstream.common.clock import Clock
from pairstream.errors import PairstreamError
from pairstream.state.container import MALFORMED, DamagedError, Decoded, NewerFormatError, decode_file, encode
from pairstream.state.migrations import migrated
from pairstream.state.patches import Outline, patched
from pairstream.state.replacing import atomic_write

_Restored = TypeVar("_Restored")
_WHOLE = re.compile(r"checkpoint-([0-9]+)\.bin")
_CHANGES = re.compile(r"changes-([0-9]+)-([0-9]+)\.bin")
# Below this, a second kind of file would save next to nothing.
_ALWAYS_WHOLE_BYTES = 1_000_000
# These bound the room that a chain takes and the time to read it.
_MOST_CHANGES = 120
_MOST_GROWTH = 1.5
# This bounds the replay after damage to a chain's first file, and the age of a backup of that file.
_MOST_SECONDS = 3600.0


class Chain(NamedTuple):
    number: int
    path: Path
    """Of the whole checkpoint."""
    changes: tuple[Path, ...] = ()
    size: int = 0
    """Of all its files, once they have been read or written."""

    @staticmethod
    def new(folder: Path, number: int) -> "Chain":
        return Chain(number, folder / f"checkpoint-{number:010d}.bin")

    @property
    def files(self) -> tuple[Path, ...]:
        return self.path, *self.changes

    @property
    def name(self) -> str:
        return self.path.name + (f" with its changes up to {self.changes[-1].name}" if self.changes else "")

    def extended(self) -> "Chain":
        path = self.path.with_name(f"changes-{self.number:010d}-{len(self.files):03d}.bin")
        return self._replace(changes=(*self.changes, path))


def is_changes(tree: Tree) -> bool:
    return tree.get("kind") == "changes"


def list_chains(folder: Path) -> list[Chain]:
    """Oldest first. Changes whose whole checkpoint is missing are listed too, so that this is noticed."""
    wholes = []
    changes: dict[int, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if match := _WHOLE.fullmatch(path.name):
            wholes.append(Chain(int(match[1]), path))
        elif match := _CHANGES.fullmatch(path.name):
            changes.setdefault(int(match[1]), []).append(path)
    wholes += [Chain.new(folder, number) for number in changes.keys() - {one.number for one in wholes}]
    return sorted(one._replace(changes=tuple(changes.get(one.number, ()))) for one in wholes)


def restore_newest(
    chains: list[Chain], restore: Callable[[Tree], _Restored], passed_over: list[str]
) -> tuple[_Restored, Chain] | None:
    """Restore the newest good state, and say which files it came from. `passed_over` gains each fault."""
    for listed in reversed(chains):
        chain = listed
        while True:
            try:
                return _restored(chain, restore)
            except _BadFileError as error:
                passed_over.append(str(error))
                if not error.good_files:
                    break
                chain = chain._replace(changes=chain.changes[: error.good_files - 1])
    return None


class _BadFileError(Exception):
    def __init__(self, message: str, good_files: int) -> None:
        super().__init__(message)
        self.good_files = good_files


def _restored(chain: Chain, restore: Callable[[Tree], _Restored]) -> tuple[_Restored, Chain]:
    with _blaming(chain.path, good_files=0):
        tree, size, checksum, version = _read(chain.path)
    for good_files, path in enumerate(chain.changes, 1):
        with _blaming(path, good_files):
            changes = _read(path)
            if int(changes.tree["follows"], 16) != checksum:
                raise DamagedError(f"no sequel to {chain.files[good_files - 1].name}: a file is missing")
            tree = patched(tree, changes.tree["patch"])
        size += changes.size
        checksum = changes.checksum
    # Wrong content could have come with any of the changes, so the next try is without them all.
    with _blaming(chain.files[-1], good_files=min(len(chain.changes), 1)):
        return restore(migrated(tree, version)), chain._replace(size=size)


def _read(path: Path) -> Decoded:
    # Read, not mapped: a bad sector in a mapping would end the process.
    with path.open("rb") as file:
        return decode_file(file)


@contextlib.contextmanager
def _blaming(path: Path, good_files: int) -> Iterator[None]:
    try:
        yield
    except NewerFormatError as error:
        raise PairstreamError(f"{path} is {error}. Upgrade pairstream") from None
    except DamagedError as error:
        raise _BadFileError(f"{path} is {error}", good_files) from None
    except PairstreamError:
        raise
    except PermissionError as error:
        raise PairstreamError(f"{path} can't be read: {error.strerror}") from None
    except FileNotFoundError:
        raise _BadFileError(f"{path} is missing", good_files) from None
    except (OSError, RecursionError, *MALFORMED) as error:
        raise _BadFileError(f"{path} is unreadable: {type(error).__name__}: {error}", good_files) from None


class _Tip(NamedTuple):
    """What it takes to add to the chain that this process began."""

    outline: Outline
    checksum: int
    most_bytes: float
    until: float

    def admits(self, chain: Chain, outline: Outline, now: float) -> bool:
        return (
            now < self.until
            and len(chain.changes) < _MOST_CHANGES
            and chain.size + outline.changed_bytes(self.outline) <= self.most_bytes
            and _is_still_there(chain)
        )


class Checkpoints:
    """Only the holder of the folder's lock may use this."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder = folder
        self._clock = clock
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
        if (
            not whole
            and self.latest
            and self._tip
            and self._tip.admits(self.latest, outline, self._clock.monotonic())
        ):
            self.latest = self._save_changes(tree, outline, self.latest, self._tip)
        else:
            self.latest = self._save_whole(tree, outline)
        return self.latest

    def _save_changes(self, tree: Tree, outline: Outline, earlier: Chain, tip: _Tip) -> Chain:
        chain = earlier.extended()
        changes = {
            "kind": "changes",
            "follows": f"{tip.checksum:016x}",
            "patch": outline.patch(tree, tip.outline),
        }
        size, checksum = _write(changes, chain.files[-1])
        self._tip = tip._replace(outline=outline, checksum=checksum)
        return chain._replace(size=chain.size + size)

    def _save_whole(self, tree: Tree, outline: Outline) -> Chain:
        self._tip = None
        self._folder.mkdir(parents=True, exist_ok=True)
        older = list_chains(self._folder)
        chain = Chain.new(self._folder, older[-1].number + 1 if older else 1)
        size, checksum = _write(tree, chain.path)
        if size >= _ALWAYS_WHOLE_BYTES:
            self._tip = _Tip(outline, checksum, _MOST_GROWTH * size, self._clock.monotonic() + _MOST_SECONDS)
        spare = self.latest.files if self.latest else ()
        # Last file first, so that whatever a crash leaves is still a chain.
        for outdated in reversed([path for one in older for path in one.files if path not in spare]):
            with contextlib.suppress(OSError):
                outdated.unlink()
        return chain._replace(size=size)


def _is_still_there(chain: Chain) -> bool:
    """Changes are of no use if something else, such as a cleaner of old files, has taken what they follow."""
    try:
        return sum(path.stat().st_size for path in chain.files) == chain.size
    except OSError:
        return False


def _write(tree: Tree, path: Path) -> tuple[int, int]:
    """Return the file's size and checksum."""
    try:
        with atomic_write(path, "checkpoint.tmp") as file:
            for piece in encode(tree, narrow=True):
                file.write(piece)
            return file.tell(), int.from_bytes(piece, "little")
    except OSError:
        # It may have its name already, and yet not be safely on the disk.
        with contextlib.suppress(OSError):
            path.unlink()
        raise

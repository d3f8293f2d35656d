"""Names and reads the checkpoints in a state folder.

`checkpoint-N.bin` is a whole one. Each `changes-N-K.bin` is a later one, which holds only what differs from
the file before it, and that file's checksum. A whole checkpoint and its changes make a chain.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.state.container import MALFORMED, DamagedError, Decoded, NewerFormatError, decode_file
from pairstream.state.patches import patched

_Restored = TypeVar("_Restored")
_WHOLE = re.compile(r"checkpoint-([0-9]+)\.bin")
_CHANGES = re.compile(r"changes-([0-9]+)-([0-9]+)\.bin")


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


def changes_tree(follows: int, patch: Tree) -> Tree:
    """What a file of changes holds, after the file with this checksum."""
    return {"kind": "changes", "follows": f"{follows:016x}", "patch": patch}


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
        tree, size, checksum = _read(chain.path)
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
        return restore(tree), chain._replace(size=size)


def _read(path: Path) -> Decoded:
    # Read, not mapped: a bad sector in a mapping would end the process.
    with path.open("rb") as file:
        return decode_file(file)


@contextmanager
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

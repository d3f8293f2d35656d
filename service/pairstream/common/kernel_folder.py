"""Where a module's compiled kernels are kept, so that an edit or an upgrade never runs stale ones."""

import ast
import contextlib
import functools
import os
import shutil
from pathlib import Path

import xxhash

_PACKAGE = Path(__file__).parents[1]
# Each module with kernels has one, so this is room for a few versions of them all.
_MOST_FOLDERS = 128


@functools.cache
def kernel_folder(module: str, users_folder: str) -> Path | None:
    """Named by the source of the module and of all that it imports from this package, directly or not.

    Numba watches only a kernel's own file, and would run stale code once a part in another had changed.
    None if there is no place that can be written.
    """
    sources = sorted(map(_source, _with_imports(module)))
    if not sources:
        return None
    name = xxhash.xxh64_hexdigest("".join(sources).encode())
    users_caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for place in filter(None, (users_folder, _PACKAGE / "__pycache__", users_caches)):
        folder = Path(place, "pairstream-kernels", name)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                os.utime(folder)
                _remove_least_used(folder.parent)
                return folder
    return None


def _remove_least_used(cache: Path) -> None:
    # Another process may be doing the same.
    with contextlib.suppress(OSError):
        for folder in sorted(cache.iterdir(), key=os.path.getmtime)[:-_MOST_FOLDERS]:
            shutil.rmtree(folder)


def _with_imports(module: str) -> set[str]:
    found = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in found and _source(name):
            found.add(name)
            pending += _imported_names(name)
    return found


@functools.cache
def _imported_names(module: str) -> list[str]:
    """Modules, and what is taken from them, which may be a module too."""
    names = []
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            names += [statement.module, *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    return names


@functools.cache
def _source(module: str) -> str:
    """Blank for a name that is no module of this package."""
    package, *names = module.split(".")
    path = _PACKAGE.joinpath(*names)
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if package == _PACKAGE.name and file.is_file():
            return file.read_text(encoding="utf-8")
    return ""

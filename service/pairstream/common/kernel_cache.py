"""Makes Numba's disk cache notice a change in anything that a kernel's module imports.

Numba watches only a kernel's own file. After an upgrade or an edit it would run stale code, or fail to
unpickle an entry that names a module which has moved.
"""

import contextlib
import functools
import re
from pathlib import Path
from typing import Any

import xxhash

_IMPORT = re.compile(r"^from (pairstream[\w.]*) import (.*)", re.MULTILINE)
_SOURCE_ROOT = Path(__file__).parents[2]


def key_by_sources(dispatcher: Any) -> None:
    """Where the sources or these internals of Numba are missing, its own rule applies."""
    with contextlib.suppress(AttributeError, OSError):
        index = dispatcher._cache._cache_file
        fingerprint = _fingerprint(dispatcher.py_func.__module__)
        # Numba compares the version before it unpickles anything else.
        index._version = f"{index._version}+{fingerprint}"
        index._source_stamp = fingerprint


@functools.cache
def _fingerprint(module: str) -> str:
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name] = _source(name)
            pending += _imported_by(name)
    return xxhash.xxh64_hexdigest(repr(sorted(sources.items())).encode())


@functools.cache
def _imported_by(module: str) -> list[str]:
    candidates = []
    for origin, names in _IMPORT.findall(_source(module)):
        candidates += [origin, *(f"{origin}.{name}" for name in names.split(", "))]
    return [name for name in candidates if _path(name).is_file()]


@functools.cache
def _source(module: str) -> str:
    return _path(module).read_text(encoding="utf-8")


def _path(module: str) -> Path:
    return _SOURCE_ROOT / f"{module.replace('.', '/')}.py"

"""The one byte format for checkpoints, summaries and live results: JSON, plain arrays and a checksum.

    magic (8) | version (u32) | header size (u32) | total size (u64) | header | arrays | XXH3-64 of all before

All is little-endian, and each array starts on a multiple of 64 bytes. Every version keeps the first four
fields and the checksum, so that any release can tell a newer file from a damaged one.

The header is JSON, padded with spaces. In it, `{"$array": [type, stored type, offset, length]}` stands for
an array, with NumPy's names for the types and an offset from the header's end.
"""

import json
import mmap
import os
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
import xxhash
from numpy.typing import NDArray

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError

FORMAT_VERSION = 3
MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, AttributeError, msgspec.ValidationError)
"""What reading a whole container raises when its content is not as expected."""

Buffer: TypeAlias = bytes | bytearray | memoryview | mmap.mmap

MAGIC = b"PAIRSTRM"
_PREFIX = struct.Struct("<8sIIQ")
_CHECKSUM_SIZE = 8
_ALIGNMENT = 64
_ARRAY_KEY = "$array"
_DTYPES = {name: np.dtype(name) for name in "|b1 |u1 <u2 <u4 <u8 |i1 <i2 <i4 <i8 <f4 <f8".split()}  # noqa: SIM905
_CHUNK = 2**17


class DamagedError(PairstreamError):
    """The bytes are not what was written. The message completes "the file is ..."."""


class NewerFormatError(PairstreamError):
    """The bytes are whole, but come from a later release."""


class Decoded(NamedTuple):
    tree: Tree
    size: int
    checksum: int
    version: int


def encode(tree: Tree, *, narrow: bool = False) -> Iterator[bytes | memoryview]:
    """Yield the bytes piece by piece, and last the checksum alone.

    With `narrow`, arrays take the smallest type that loses nothing.
    """
    arrays: list[tuple[NDArray[Any], np.dtype[Any]]] = []
    size = 0

    def describe(value: object) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.ndim != 1 or value.dtype.str not in _DTYPES:
            raise TypeError(f"can't store a {type(value).__name__}")
        stored = _narrowest(value) if narrow else value.dtype
        arrays.append((value, stored))
        offset = size
        size = size + _aligned(len(value) * stored.itemsize)
        return {_ARRAY_KEY: [value.dtype.str, stored.str, offset, len(value)]}

    header = json.dumps(tree, default=describe, separators=(",", ":")).encode()
    header = header.ljust(_aligned(_PREFIX.size + len(header)) - _PREFIX.size)
    total = _PREFIX.size + len(header) + size + _CHECKSUM_SIZE

    def pieces() -> Iterator[bytes | memoryview]:
        yield _PREFIX.pack(MAGIC, FORMAT_VERSION, len(header), total) + header
        for values, stored in arrays:
            for chunk in _chunks(values):
                yield np.ascontiguousarray(chunk, stored).data.cast("B")
            yield bytes(-len(values) * stored.itemsize % _ALIGNMENT)

    checksum = xxhash.xxh3_64()
    for piece in pieces():
        checksum.update(piece)
        yield piece
    yield checksum.intdigest().to_bytes(_CHECKSUM_SIZE, "little")


def encoded_size(buffer: Buffer) -> int:
    """The size of the container that starts the buffer."""
    return _checked_size(buffer, len(buffer))


def version_of(buffer: Buffer) -> int:
    """The format of the whole container that starts the buffer."""
    return int(_PREFIX.unpack_from(buffer)[1])


def decode(buffer: Buffer, *, copy: bool = True) -> Tree:
    """Read the container that starts the buffer. Without `copy`, arrays are views of it where they can be."""
    view = memoryview(buffer)
    return _decode(lambda start, size: view[start : start + size], len(view), copy).tree


def decode_file(file: IO[bytes]) -> Decoded:
    """As `decode`, but the file is never in memory beside the arrays, each of which owns its memory."""

    def read(start: int, size: int) -> bytes:
        file.seek(start)
        return file.read(size)

    return _decode(read, file.seek(0, os.SEEK_END), copy=True)


def decode_next(file: IO[bytes]) -> Decoded | None:
    """Read the container that a file has come to, or return None at its end."""
    prefix = file.read(_PREFIX.size)
    if not prefix:
        return None
    size = _checked_size(prefix, len(prefix) + os.fstat(file.fileno()).st_size - file.tell())
    view = memoryview(prefix + file.read(size - len(prefix)))
    return _decode(lambda start, size: view[start : start + size], len(view), copy=False)


def _decode(read: Callable[[int, int], bytes | memoryview], available: int, copy: bool) -> Decoded:
    prefix = read(0, _PREFIX.size)
    size = _checked_size(prefix, available)
    body_end = size - _CHECKSUM_SIZE
    checksum = xxhash.xxh3_64()
    for start in range(0, body_end, _CHUNK):
        checksum.update(read(start, min(_CHUNK, body_end - start)))
    if checksum.intdigest() != int.from_bytes(read(body_end, _CHECKSUM_SIZE), "little"):
        raise DamagedError("damaged: its checksum is wrong")
    _, version, header_size, _ = _PREFIX.unpack(prefix)
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"in format {version}, and this release reads up to format {FORMAT_VERSION}")
    header_end = min(_PREFIX.size + header_size, body_end)

    def revive(node: dict[str, Any]) -> Any:
        if _ARRAY_KEY not in node:
            return node
        type_name, stored_name, offset, length = node[_ARRAY_KEY]
        dtype, stored = _DTYPES[type_name], _DTYPES[stored_name]
        start = header_end + offset
        if min(offset, length) < 0 or start + length * stored.itemsize > body_end:
            raise ValueError("an array lies outside it")
        if not copy:
            return np.frombuffer(read(start, length * stored.itemsize), stored).astype(dtype, copy=False)
        values = np.empty(length, dtype)
        for chunk in _chunks(values):
            chunk[:] = np.frombuffer(read(start, len(chunk) * stored.itemsize), stored, len(chunk))
            start += len(chunk) * stored.itemsize
        return values

    try:
        tree = json.loads(bytes(read(_PREFIX.size, header_end - _PREFIX.size)), object_hook=revive)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise DamagedError(f"malformed: {error}") from None
    if not isinstance(tree, dict):
        raise DamagedError("malformed: its header is no object")
    return Decoded(tree, size, checksum.intdigest(), version)


def _checked_size(start: Buffer, available: int) -> int:
    if len(start) < _PREFIX.size or start[: len(MAGIC)] != MAGIC:
        raise DamagedError("not in pairstream's format" if len(start) >= _PREFIX.size else "cut short")
    total: int = _PREFIX.unpack_from(start)[3]
    if not _PREFIX.size + _CHECKSUM_SIZE <= total <= available:
        raise DamagedError(f"cut short: it has {available:,} of {total:,} bytes")
    return total


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT


def _chunks(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (values[start : start + _CHUNK] for start in range(0, len(values), _CHUNK))


def _narrowest(values: NDArray[Any]) -> np.dtype[Any]:
    if len(values) and values.itemsize > 1 and values.min() >= 0 and (largest := values.max()) < 2**32:
        candidate = np.min_scalar_type(int(largest))
        if values.dtype.kind != "f" or all(
            (part.astype(candidate) == part).all() for part in _chunks(values)
        ):
            return candidate
    return values.dtype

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

FORMAT_VERSION = 2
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


def decode(buffer: Buffer, *, copy: bool = True) -> Tree:
    """Read the container that starts the buffer. Without `copy`, arrays are views of it where they can be."""
    view = memoryview(buffer)[: encoded_size(buffer)]
    body = view[:-_CHECKSUM_SIZE]
    _check_sum(xxhash.xxh3_64_intdigest(body), view[-_CHECKSUM_SIZE:])
    header_end = _header_end(body)
    data = body[header_end:]

    def array(dtype: np.dtype[Any], stored: np.dtype[Any], offset: int, length: int) -> NDArray[Any]:
        return np.frombuffer(data, stored, length, offset).astype(dtype, copy=copy)

    return _parsed(bytes(body[_PREFIX.size : header_end]), array)


def decode_file(file: IO[bytes]) -> Decoded:
    """As `decode`, but the file is never in memory beside the arrays, each of which owns its memory."""
    available = file.seek(0, os.SEEK_END)
    file.seek(0)
    prefix = file.read(_PREFIX.size)
    size = _checked_size(prefix, available)
    body_end = size - _CHECKSUM_SIZE
    checksum = xxhash.xxh3_64(prefix)
    for start in range(_PREFIX.size, body_end, _CHUNK):
        checksum.update(file.read(min(_CHUNK, body_end - start)))
    _check_sum(checksum.intdigest(), file.read(_CHECKSUM_SIZE))
    header_end = min(_header_end(prefix), body_end)

    def array(dtype: np.dtype[Any], stored: np.dtype[Any], offset: int, length: int) -> NDArray[Any]:
        if min(offset, length) < 0 or header_end + offset + length * stored.itemsize > body_end:
            raise ValueError("an array lies outside it")
        file.seek(header_end + offset)
        values = np.empty(length, dtype)
        for chunk in _chunks(values):
            chunk[:] = np.frombuffer(file.read(len(chunk) * stored.itemsize), stored, len(chunk))
        return values

    file.seek(_PREFIX.size)
    return Decoded(_parsed(file.read(header_end - _PREFIX.size), array), size, checksum.intdigest())


def _checked_size(start: Buffer, available: int) -> int:
    if len(start) < _PREFIX.size or start[: len(MAGIC)] != MAGIC:
        raise DamagedError("not in pairstream's format" if len(start) >= _PREFIX.size else "cut short")
    total: int = _PREFIX.unpack_from(start)[3]
    if not _PREFIX.size + _CHECKSUM_SIZE <= total <= available:
        raise DamagedError(f"cut short: it has {available:,} of {total:,} bytes")
    return total


def _check_sum(computed: int, stored: Buffer) -> None:
    if computed != int.from_bytes(stored, "little"):
        raise DamagedError("damaged: its checksum is wrong")


def _header_end(start: Buffer) -> int:
    _, version, header_size, _ = _PREFIX.unpack_from(start)
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"in format {version}, and this release reads up to format {FORMAT_VERSION}")
    return _PREFIX.size + int(header_size)


def _parsed(header: bytes, array: Callable[[np.dtype[Any], np.dtype[Any], int, int], NDArray[Any]]) -> Tree:
    def revive(node: dict[str, Any]) -> Any:
        if _ARRAY_KEY not in node:
            return node
        dtype, stored, offset, length = node[_ARRAY_KEY]
        return array(_DTYPES[dtype], _DTYPES[stored], offset, length)

    try:
        tree = json.loads(header, object_hook=revive)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise DamagedError(f"malformed: {error}") from None
    if not isinstance(tree, dict):
        raise DamagedError("malformed: its header is no object")
    return tree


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

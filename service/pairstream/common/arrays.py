"""Array types that the packages hand to each other, and the decorators that compile kernels over them."""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import DTypeLike, NDArray

from pairstream.common.kernel_folder import kernel_folder

Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Ids: TypeAlias = NDArray[np.uint32]
Words: TypeAlias = NDArray[np.uint64]
Longs: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]

# Saved state: dicts and lists, nested, of JSON scalars and one-dimensional arrays.
Tree: TypeAlias = dict[str, Any]

# For kernels: makes an unsigned id or a literal a plain integer, so that what it is passed to compiles once.
signed = cast(Callable[[Any], int], np.int64)

_CACHE_LINE = 64
_choosing_folder = threading.Lock()

_Scalar = TypeVar("_Scalar", bound=np.generic)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def run_starts(sizes: Longs | Ids) -> Longs:
    """Where runs of these sizes start when laid end to end, and where the last one stops."""
    bounds = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def aligned_zeros(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """The allocator's own alignment would leave many a short record across two cache lines."""
    memory = np.zeros(size * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(size, dtype, memory, -memory.ctypes.data % _CACHE_LINE)


def saved_array(value: Any, dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """Check an array from saved state, before a kernel is trusted with it."""
    if not isinstance(value, np.ndarray) or value.dtype != dtype:
        raise ValueError(f"expected an array of {np.dtype(dtype)}")
    return value


def kernel(function: _Function) -> _Function:
    """Compile a function with the GIL released, cached on disk where any folder can be written.

    Pass it writable, contiguous arrays: each other kind of array costs another compilation.
    """
    return _compiled(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that can't make an array, and so needn't count references to those that it passes around."""
    # Numba documents this option under `register_jitable`.
    return _compiled(function, _nrt=False)


def part(function: _Function) -> _Function:
    """A piece of a kernel. It can't make an array, and Python still sees the plain function.

    It is quick to compile, because it needs no code to unpack arguments from Python.
    """
    return _registered(function)


def inline(function: _Function) -> _Function:
    """A part that LLVM must copy into its callers. Numba's own inlining takes twice as long to compile."""
    return _registered(function, forceinline=True)


def _registered(function: _Function, **options: Any) -> _Function:
    register_jitable(_nrt=False, error_model="numpy", **options)(function)
    return function


def _compiled(function: _Function, **options: Any) -> _Function:
    config: Any = numba.config
    # Numba reads the setting as it decorates, so other libraries' kernels never see ours.
    with _choosing_folder:
        users_folder = config.CACHE_DIR
        folder = kernel_folder(function.__module__, users_folder)
        config.CACHE_DIR = str(folder or users_folder)
        try:
            compiler = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)
            return cast(_Function, compiler(function))
        finally:
            config.CACHE_DIR = users_folder

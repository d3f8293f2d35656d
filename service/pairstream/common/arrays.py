"""Array types that the packages hand to each other, and the decorators that compile kernels over them."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import DTypeLike, NDArray

from pairstream.common.kernel_cache import key_by_sources, load_without_compiler

COMPILES_QUICKLY = numba.__version__.startswith("0.68.")
"""Any other version compiles the same kernels in its own way, which takes half as long again."""
if COMPILES_QUICKLY:
    from pairstream.common import quick_compiler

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
_PART_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}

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
    return _compiled(function, _nrt=False)


def part(function: _Function) -> _Function:
    """A piece of a kernel. It can't make an array, and Python still sees the plain function.

    It is quick to compile, because it needs no code to unpack arguments from Python.
    """
    return _registered(function, **_PART_OPTIONS)


def inline(function: _Function) -> _Function:
    """A part that LLVM must copy into its callers. Numba's own inlining takes twice as long to compile."""
    return _registered(function, forceinline=True, **_PART_OPTIONS)


def _registered(function: _Function, **options: Any) -> _Function:
    if COMPILES_QUICKLY:
        quick_compiler.register_part(function, **options)
    else:
        register_jitable(**options)(function)
    return function


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= {"no_cfunc_wrapper": True}
    if COMPILES_QUICKLY:
        options["pipeline_class"] = quick_compiler.KernelCompiler
    try:
        cached = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return cast(_Function, numba.njit(nogil=True, error_model="numpy", **options)(function))
    key_by_sources(cached)
    load_without_compiler(cached)
    return cast(_Function, cached)

"""How the parts of a large kernel are compiled: once each, and joined by LLVM.

Numba's own inlining would take several times as long to compile. Without it, each call would count
references to its arrays, so that is turned off: these functions can't make an array.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def part(function: _Function) -> _Function:
    """Let kernels call a function. Python still sees the plain one."""
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return register_jitable(**options)(function)

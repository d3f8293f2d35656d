"""Processor instructions that kernels need and Numba doesn't offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 16
"""How many entries ahead a loop asks for the memory that it will need."""


def _typed_load(_typing_context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, text, *arguments)
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(text, types.int64), generate


def _typed_prefetch(_typing_context: Any, values: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, values, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        for_reading, keep_in_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")  # type: ignore[no-untyped-call]
        builder.call(function, [address, for_reading, keep_in_cache, as_data])
        return context.get_dummy_value()

    return types.none(values, types.int64), generate


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [at])


load_eight_bytes: Any = intrinsic(_typed_load)
"""`(text, at)`: an unaligned read. Reading names byte by byte takes twice as long."""

prefetch: Any = intrinsic(_typed_prefetch)
"""`(values, at)`: start to fetch `values.flat[at]` into the cache. Any index is harmless."""

"""Finds the end of a string's plain part sixteen bytes at a time, with instructions that Numba lacks."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

RUN_BYTES = 16

_VECTOR = ir.VectorType(ir.IntType(8), RUN_BYTES)


def _typed_run(_typing_context: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        loaded = builder.load(address, align=1)

        def compared(sign: str, character: str) -> Any:
            return builder.icmp_signed(sign, loaded, ir.Constant(_VECTOR, [ord(character)] * RUN_BYTES))

        # As a signed number, a byte that isn't ASCII is below the space too.
        is_special = builder.or_(compared("<", " "), builder.or_(compared("==", '"'), compared("==", "\\")))
        bits = builder.bitcast(is_special, ir.IntType(RUN_BYTES))
        return builder.zext(builder.cttz(bits, ir.Constant(ir.IntType(1), 0)), ir.IntType(64))

    return types.int64(text, types.int64), generate


ordinary_run: Any = intrinsic(_typed_run)
"""`(text, at)`: how many of the next RUN_BYTES, which must exist, are ASCII that a string needn't escape."""

"""Arithmetic on 16 float32 values at a time, for compiled code.

Numba vectorises a loop itself, but wraps it in tests for overlap and in loops for the remainder,
which cost as much as the work when the loop is one day long. LLVM turns these vectors into
whatever registers the processor has. Nothing checks bounds: a last vector may overhang, so
the arrays come from `scratch`.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..core.types import Floats

WIDTH = 16

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz", "nnan"})


class _VectorType(types.Type):
    pass


_vector = _VectorType(f"float32x{WIDTH}")
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR)
)


def _define(python_operator: Any, instruction: str) -> None:
    @type_callable(python_operator)
    def result_type(context: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(python_operator, _vector, _vector)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(values.data, [args[1]]), _LLVM_VECTOR.as_pointer())


@intrinsic
def zero(typing: Any) -> Any:
    """A vector of zeros."""
    return _vector(), lambda *_: ir.Constant(_LLVM_VECTOR, None)


@intrinsic
def load(typing: Any, values: Any, at: Any) -> Any:
    """The vector `values.flat[at : at + WIDTH]` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _vector(values, types.intp), emit


@intrinsic
def store(typing: Any, values: Any, at: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(values, types.intp, _vector), emit


@compiled
def scratch(size: int) -> Floats:
    """Zeros that start on a cache line, with a vector to spare after `size` of them."""
    values = np.zeros(size + 2 * WIDTH, np.float32)
    first = np.intp(WIDTH - 1) - np.intp(values.ctypes.data // 4 + WIDTH - 1) % WIDTH
    return values[first : first + size + WIDTH]

"""Arithmetic on 32 float32 values at a time, for compiled code.

Numba vectorises a loop itself, but wraps it in tests for overlap and in loops for the remainder,
which cost as much as the work when the loop is one day long. LLVM turns these vectors into
whatever registers the processor has. They mix with numbers, so a formula written for one cell
serves a vector too. Nothing checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from .types import Floats

WIDTH = 32

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
compiled = njit(cache=True, nogil=True, **_OPTIONS)
# For what only compiled code calls. Without an entry from Python it compiles in half the time.
helper = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
inlined = njit(inline="always")


class _VectorType(types.Type):
    pass


_vector = _VectorType(f"float32x{WIDTH}")
_FLOATS, _INTS = (ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.IntType(32)))
_ZERO = ir.Constant(_FLOATS, None)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, _INTS.element(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTS, None))


def _llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


def _define(function: Any, arity: int, instructions: Callable[..., Any]) -> None:
    """Let `function` take vectors, or one vector and a float32."""
    mixed = [(_vector, types.float32), (types.float32, _vector)] if arity == 2 else []
    accepted = [(_vector,) * arity, *mixed]

    def binary(left: Any, right: Any) -> Any:
        return _vector if (left, right) in accepted else None

    def unary(value: Any) -> Any:
        return _vector if (value,) in accepted else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = (arg if arg.type == _FLOATS else _repeated(builder, arg) for arg in args)
        return instructions(builder, *vectors)

    type_callable(function)(lambda context: binary if arity == 2 else unary)
    for kinds in accepted:
        lower_builtin(function, *kinds)(emit)


_define(operator.add, 2, lambda b, x, y: b.fadd(x, y, flags=["contract"]))
_define(operator.iadd, 2, lambda b, x, y: b.fadd(x, y, flags=["contract"]))
_define(operator.sub, 2, lambda b, x, y: b.fsub(x, y, flags=["contract"]))
_define(operator.mul, 2, lambda b, x, y: b.fmul(x, y, flags=["contract"]))
_define(operator.truediv, 2, lambda b, x, y: b.fdiv(x, y))
_define(max, 2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))  # a NaN in x stays
_define(min, 2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_define(abs, 1, lambda b, x: _llvm(b, f"fabs.v{WIDTH}f32", _FLOATS, x))
_define(math.sqrt, 1, lambda b, x: _llvm(b, f"sqrt.v{WIDTH}f32", _FLOATS, x))


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any = _FLOATS) -> Any:
    values = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(values.data, [args[1]]), kind.as_pointer())


@intrinsic
def zero(typing: Any) -> Any:
    """A vector of zeros."""
    return _vector(), lambda *_: _ZERO


@intrinsic
def load(typing: Any, values: Any, at: Any) -> Any:
    """The vector `values.flat[at : at + WIDTH]` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _vector(values, types.intp), emit


@intrinsic
def load_part(typing: Any, values: Any, at: Any, size: Any) -> Any:
    """As `load`, but only the first `size` values are read, and the others are zeros."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.Constant(_INTS, list(range(WIDTH)))
        wanted = builder.icmp_signed("<", lanes, _repeated(builder, args[2]))
        source = _address(context, builder, signature, args), _INTS.element(4)
        return _llvm(builder, f"masked.load.v{WIDTH}f32.p0", _FLOATS, *source, wanted, _ZERO)

    return _vector(values, types.intp, types.int32), emit


@intrinsic
def store(typing: Any, values: Any, at: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(values, types.intp, _vector), emit


@intrinsic
def delayed(typing: Any, before: Any, vector: Any) -> Any:
    """The last value of `before`, and then all but the last of `vector`."""
    lanes = ir.Constant(_INTS, list(range(WIDTH - 1, 2 * WIDTH - 1)))
    return _vector(_vector, _vector), lambda _, builder, __, args: builder.shuffle_vector(
        *args, lanes
    )


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of a vector's values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _FLOATS.element
        added = _llvm(builder, f"vector.reduce.fadd.v{WIDTH}f32", kind, kind(0), *args)
        added.fastmath.add("reassoc")
        return added

    return types.float32(_vector), emit


@intrinsic
def within(typing: Any, values: Any, at: Any, first: Any, size: Any) -> Any:
    """A bit for each of the unsigned `values[at : at + WIDTH]`: is it among `size` from `first`?"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, size = (_repeated(builder, arg) for arg in args[2:])
        found = builder.load(_address(context, builder, signature, args, size.type), align=2)
        inside = builder.icmp_unsigned("<", builder.sub(found, first), size)
        return builder.bitcast(inside, ir.IntType(WIDTH))

    return types.uint32(values, types.intp, values.dtype, values.dtype), emit


@intrinsic
def shifted(typing: Any, value: Any, bits: Any) -> Any:
    """`value >> bits` in the value's own type. Numba's is in 64 bits, four to a register."""
    return value(value, value), lambda _, builder, __, args: builder.lshr(*args)


@intrinsic
def only(typing: Any, bits: Any, vector: Any) -> Any:
    """The vector's values whose `bits` are set, and zeros for the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(chosen, args[1], _ZERO)

    return _vector(types.uint32, _vector), emit


@intrinsic
def keep_rolled(typing: Any) -> Any:
    """An empty instruction, which keeps LLVM from unrolling the loop around it.

    An unrolled loop of two or three rounds spends more on finding its way in than on its work.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), emit


@inlined
def load_row(values: Floats, row: int, at: int) -> Floats:
    """The vector `values[row, at : at + WIDTH]`, filled up with zeros."""
    left, first = values.shape[1] - at, row * values.shape[1] + at
    return load(values, first) if left >= WIDTH else load_part(values, first, left)


@register_jitable
def whole_vectors(size: int) -> int:
    """`size`, rounded up to a multiple of `WIDTH`."""
    return (size + WIDTH - 1) & -WIDTH


@compiled
def scratch(size: int) -> Floats:
    """Zeros that start on a cache line, with a vector to spare after `size` of them."""
    values = np.zeros(size + 2 * WIDTH, np.float32)
    first = np.intp(WIDTH - 1) - np.intp(values.ctypes.data // 4 + WIDTH - 1) % WIDTH
    return values[first : first + size + WIDTH]


def zeros(rows: int, columns: int) -> Floats:
    """`scratch` of so many rows, each of them filled up to whole vectors."""
    span = whole_vectors(columns)
    return scratch(rows * span)[: rows * span].reshape(rows, span)


def padded(values: Floats) -> Floats:
    """2-D `values`, copied into `zeros`."""
    copy = zeros(*values.shape)
    copy[:, : values.shape[1]] = values
    return copy

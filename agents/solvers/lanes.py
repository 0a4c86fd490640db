"""Eight floats at a time, for compiled code. They take + − * / with each other and with floats.

The matrices of one stage are 10 to 40 wide: too small for BLAS, and for loops that LLVM vectorises by
itself. LLVM maps the vectors here onto whatever registers the processor has. Offsets count through an array
as if it were flat, and bounds are checked only under NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...dynamics.kernels import kernel
from ...dynamics.scenario import Array

intrinsic: Any = extending.intrinsic  # callers do not pass the first argument, which confuses mypy
compiled = partial(kernel, error_model="numpy", fastmath={"contract"})

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def aligned(*shape: int) -> Array:
    """Zeros that start where a cache line does."""
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    start = -(memory.ctypes.data // 8) % WIDTH
    return memory[start : start + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = None) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = arguments[1]
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(WIDTH - 1 if kind else 0))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    address = builder.gep(array.data, [offset])
    return builder.bitcast(address, kind.as_pointer()) if kind else address


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, cgutils.int32_t(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
    type_callable(operation)(lambda _: lambda left, right: _lanes if (left, right) in pairs else None)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_spread(builder, value) for value in arguments)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for pair in pairs:
        lower_builtin(operation, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def at(_: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, types.intp), emit


@intrinsic
def put(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """array.flat[offset] = value"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.void(array, types.intp, array.dtype), emit


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset : offset + 8]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _VECTOR), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """array.flat[offset : offset + 8] = lanes"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, _VECTOR), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def zeros(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(_VECTOR, None)

    return _lanes(), emit


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """Lane by lane. Where either is NaN, the right one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _larger(builder, *arguments)

    return _lanes(_lanes, _lanes), emit


def _fold(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = arguments[0]
        for half in (4, 2, 1):
            lanes = combine(builder, lanes, _shuffle(builder, lanes, lanes, [i ^ half for i in range(WIDTH)]))
        return builder.extract_element(lanes, cgutils.int32_t(0))

    return types.float64(_lanes), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    return _fold(lambda builder, left, right: builder.fadd(left, right))


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    return _fold(_larger)


@intrinsic
def transpose(_: Any, matrix: Any, source: Any, target: Any, stride: Any) -> Any:
    """Write the 8 × 8 tile at one offset, transposed, at another. Rows are `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, source, target, stride = arguments

        def row(corner: Any, i: int) -> Any:
            offset = builder.add(corner, builder.mul(stride, stride.type(i)))
            return _address(context, builder, signature, (matrix, offset), _VECTOR)

        rows = [builder.load(row(source, i), align=8) for i in range(WIDTH)]
        for bit in (1, 2, 4):  # swap this bit of the row's number with that of the column's
            low = [WIDTH + (j ^ bit) if j & bit else j for j in range(WIDTH)]
            high = [WIDTH + j if j & bit else j ^ bit for j in range(WIDTH)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(WIDTH)
            ]
        for i, lanes in enumerate(rows):
            builder.store(lanes, row(target, i), align=8)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, types.intp), emit

"""The model's two number types: one double, and sixteen singles, one for each future of a batch.

Compiled code is written once, for *rows* of either. A row points into an array whose last axis is the batch:
of length 1 in float64, or BATCH in float32. Its numbers take + − * / < <= > with each other and with floats,
and LLVM maps them onto whatever vector registers the processor has. A row checks no bounds and keeps nothing
alive, so its array must be an argument of the kernel that Python called.
"""

import ctypes
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from ..kernels import kernel

intrinsic: Any = extending.intrinsic  # callers do not pass the first argument, which confuses mypy
compiled = partial(kernel, error_model="numpy")

BATCH = 16
Singles = NDArray[np.float32]
Row: TypeAlias = Any  # these two stand in annotations of compiled code
Number: TypeAlias = Any
_FLOATS = ir.VectorType(ir.FloatType(), BATCH)
_LINE = 64  # bytes; a batch that lies across two cache lines takes longer to load


def _address(memory: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))  # NumPy's own ways take five times as long


def allocate(shape: tuple[int, ...], width: int, *, zero: bool = False) -> Any:
    """An array of that shape for a batch of `width`, which is 1 or BATCH."""
    make = np.zeros if zero else np.empty
    if width == 1:
        return make((*shape, 1))
    size = BATCH
    for length in shape:
        size *= length
    memory = make(size + _LINE // 4, np.float32)
    first = -_address(memory) % _LINE // 4
    return memory[first : first + size].reshape(*shape, BATCH)


def _new_type(name: str, form: Any) -> Any:
    kind = type(name, (types.Type,), {"__module__": __name__})
    extending.register_model(kind)(lambda manager, each: extending.models.PrimitiveModel(manager, each, form))
    return kind


Batch, Mask = _new_type("Batch", _FLOATS), _new_type("Mask", ir.VectorType(ir.IntType(1), BATCH))
BatchRow = _new_type("BatchRow", _FLOATS.as_pointer())
DoubleRow = _new_type("DoubleRow", ir.DoubleType().as_pointer())
_batch, _mask = Batch("batch"), Mask("part of a batch")
_batch_row, _double_row = BatchRow("row of batches"), DoubleRow("row of doubles")
_NUMBERS = {_batch_row: _batch, _double_row: types.float64}


def _cast(context: Any, builder: Any, value: Any, kind: Any, number: Any) -> Any:
    if kind == number:
        return value
    if number != _batch:
        return context.cast(builder, value, kind, number)
    single = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), single, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, BATCH), None))


def _number(*kinds: Any) -> Any:
    return _batch if _batch in kinds or _mask in kinds else types.float64


def _emitter(build: Callable[..., Any], masks: int = 0) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, number = zip(values[masks:], signature.args[masks:], strict=True), _number(*signature.args)
        return build(builder, *values[:masks], *(_cast(context, builder, *pair, number) for pair in pairs))

    return emit


def _define(operation: Callable[..., Any], result: Any, build: Callable[..., Any]) -> None:
    extending.type_callable(operation)(
        lambda _: lambda left, right: result if _batch in (left, right) else None
    )
    for pair in ((Batch, Batch), (Batch, types.Number), (types.Number, Batch)):
        extending.lower_builtin(operation, *pair)(_emitter(build))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(
            _operation, _batch, lambda b, x, y, how=_instruction: getattr(b, how)(x, y, flags=["contract"])
        )
for _operation, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">")):
    _define(_operation, _mask, lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y))


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.load(builder.gep(values[0], [index], inbounds=True), align=4)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    value = _cast(context, builder, values[2], signature.args[2], _NUMBERS[signature.args[0]])
    builder.store(value, builder.gep(values[0], [index], inbounds=True), align=4)
    return context.get_dummy_value()


def _is_item(kind: Any, index: Any) -> bool:
    return isinstance(kind, BatchRow | DoubleRow) and isinstance(index, types.Integer)


extending.type_callable(operator.getitem)(
    lambda _: lambda kind, index: _NUMBERS[kind] if _is_item(kind, index) else None
)
extending.type_callable(operator.setitem)(
    lambda _: lambda kind, index, value: types.none if _is_item(kind, index) else None
)
for _kind in (BatchRow, DoubleRow):
    extending.lower_builtin(operator.getitem, _kind, types.Integer)(_load)
    extending.lower_builtin(operator.setitem, _kind, types.Integer, types.Any)(_store)


@intrinsic
def row(_: Any, array: Any, index: Any) -> Any:
    """array[index], of [index, item, batch]. The last one stands for all that follow."""
    assert array.layout == "C" and array.ndim == 3
    kind = {types.float32: _batch_row, types.float64: _double_row}[array.dtype]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        count, length, _ = cgutils.unpack_tuple(builder, view.shape)
        at, last = context.cast(builder, values[1], index, types.intp), builder.sub(count, count.type(1))
        at = builder.select(builder.icmp_signed("<", at, last), at, last)
        return builder.gep(
            builder.bitcast(view.data, context.get_value_type(kind)), [builder.mul(at, length)]
        )

    return kind(array, index), emit


@intrinsic
def plain(_: Any, array: Any) -> Any:
    """Likewise a pointer into an array that all futures share."""
    assert array.layout == "C"

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def like(_: Any, kind: Any, value: Any) -> Any:
    """The value as a number of that row."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _cast(context, builder, values[1], value, _NUMBERS[kind])

    return _NUMBERS[kind](kind, value), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    emit = _emitter(lambda b, *values: b.select(*values), masks=1)
    return _number(mask, chosen, other)(mask, chosen, other), emit


@intrinsic
def lower(_: Any, left: Any, right: Any) -> Any:
    emit = _emitter(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
    return _number(left, right)(left, right), emit


@intrinsic
def higher(_: Any, left: Any, right: Any) -> Any:
    emit = _emitter(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
    return _number(left, right)(left, right), emit


@intrinsic
def some(_: Any, mask: Any) -> Any:
    """Whether it holds in any future."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if mask != _mask:
            return values[0]
        bits = ir.IntType(BATCH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), emit

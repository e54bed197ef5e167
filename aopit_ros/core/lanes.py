"""Lets a kernel work on 16 numbers at once, written as the maths of one.

    for b in spans(bins):
        power[b] = power_of(spectra[sensor, b]) + 1

A span, as an array's last index, reads or writes 16 neighbouring entries. These lanes have
arithmetic, `min`, `max`, `abs`, `math.sqrt`, `complex`, `.real` and `.imag`, and a comparison gives
0 or 1. A scalar takes the lanes' precision. LLVM maps them to the processor's own SIMD registers,
which its loop vectoriser fails to do for short rows, and for sums over sensors.
"""

# ruff: noqa: E402
import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .compiled import helper, import_numba
from .numeric import Reals

# Without Numba, this says how to install it.
import_numba()
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_constant
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    overload_attribute,
    register_model,
    type_callable,
    typeof_impl,
)

WIDTH = 16


@helper
def padded(count: int) -> int:
    """The length of a row of whole spans that holds `count` entries."""
    return -(-count // WIDTH) * WIDTH


@helper
def zeros(shape: tuple[int, ...]) -> Reals:
    """In single precision, with the first span on one cache line. That halves a store's time."""
    size = 1
    for length in shape:
        size *= length
    room = np.zeros(size + WIDTH, np.float32)
    first = WIDTH - np.int64(room.ctypes.data) // 4 % WIDTH
    return room[first : first + size].reshape(shape)


class _Span:
    pass


# The first span, which is all of a row of `WIDTH`.
ALL: Any = _Span()


def spans(count: int) -> Iterator[Any]:
    """They cover `count` entries. Unless `WIDTH` divides that, the last overlaps the one before.

    So a row that is summed, or changed in place, must be padded.
    """
    raise TypeError("Only a kernel has spans.")


def total(lanes: Any) -> Any:
    """Their sum."""
    raise TypeError("Only a kernel has lanes.")


def double(lanes: Any) -> Any:
    """Real ones in double precision."""
    raise TypeError("Only a kernel has lanes.")


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.is_complex = dtype == types.complex64
        self.part = types.float32 if self.is_complex else dtype
        super().__init__(f"lanes({dtype})")

    def unify(self, context: Any, other: Any) -> Any:
        """So that a sum can start from a plain zero."""
        return _common(self, other)


class _Spans(types.SimpleIteratorType):
    pass


class _SpanType(types.Type):
    pass


_SPAN = _SpanType("span")
_SPANS = _Spans("spans", _SPAN)


def _common(*kinds: Any) -> Any:
    dtypes = [kind.dtype for kind in kinds if isinstance(kind, _Lanes)]
    if not dtypes or not all(isinstance(kind, _Lanes | types.Number) for kind in kinds):
        return None
    if types.complex64 in dtypes or any(isinstance(kind, types.Complex) for kind in kinds):
        return _Lanes(types.complex64)
    return _Lanes(max(dtypes))


def _vector(part: Any, width: int = WIDTH) -> Any:
    return ir.VectorType(ir.FloatType() if part == types.float32 else ir.DoubleType(), width)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(_vector(kind.part), 1 + kind.is_complex))


@register_model(_SpanType)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


@register_model(_Spans)
class _SpansModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("next", types.EphemeralPointer(types.intp)), ("count", types.intp)]
        super().__init__(manager, kind, members)


def _shuffled(builder: Any, one: Any, other: Any, order: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), [int(n) for n in order])
    return builder.shuffle_vector(one, other, mask)


def _parts(context: Any, builder: Any, value: Any, kind: Any, part: Any) -> list[Any]:
    """Lanes or a scalar, as one vector of that precision, or two if it is complex."""
    vector = _vector(part)
    if isinstance(kind, _Lanes):
        parts = cgutils.unpack_tuple(builder, value)
        resize = builder.fpext if part > kind.part else builder.fptrunc
        return [each if part == kind.part else resize(each, vector) for each in parts]
    scalars = [value]
    if isinstance(kind, types.Complex):
        scalars, kind = cgutils.unpack_tuple(builder, value), kind.underlying_float
    firsts = [
        builder.insert_element(
            vector(None), context.cast(builder, x, kind, part), ir.IntType(32)(0)
        )
        for x in scalars
    ]
    return [_shuffled(builder, first, first, [0] * WIDTH) for first in firsts]


@lower_cast(types.Number, _Lanes)
@lower_cast(_Lanes, _Lanes)
def _cast(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    parts = [*_parts(context, builder, value, kind, wanted.part), _vector(wanted.part)(None)]
    return cgutils.pack_array(builder, parts[: 1 + wanted.is_complex])


def _define(function: Any, emit: Callable[..., list[Any]], is_real: bool = False) -> None:
    """`emit` gets the builder, and both operands as `_parts`."""

    def result(one: Any, other: Any) -> Any:
        common = _common(one, other)
        if not common or (is_real and common.is_complex):
            return None
        return _Lanes(types.complex64) if function is complex else common

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = signature.return_type.part
        operands = map(partial(_parts, context, builder, part=part), values, signature.args)
        return cgutils.pack_array(builder, emit(builder, *operands))

    type_callable(function)(lambda _: result)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(lower)


def _add(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return [*map(builder.fadd, x, y), *x[len(y) :], *y[len(x) :]]


def _subtract(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return _add(builder, x, [builder.fsub(each.type(None), each) for each in y])


def _multiply(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    products = [builder.fmul(one, other) for one in x for other in y]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


def _compare(sign: str, builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return [builder.uitofp(builder.fcmp_ordered(sign, *x, *y), x[0].type)]


def _pick(sign: str, builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered(sign, *x, *y), *x, *y)]


for _name, _emit in (("add", _add), ("sub", _subtract), ("mul", _multiply)):
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name}"), _emit)
_define(operator.truediv, lambda builder, x, y: [builder.fdiv(*x, *y)], is_real=True)
_define(operator.lt, partial(_compare, "<"), is_real=True)
_define(operator.gt, partial(_compare, ">"), is_real=True)
_define(min, partial(_pick, "<"), is_real=True)
_define(max, partial(_pick, ">"), is_real=True)
_define(complex, lambda _, x, y: x + y, is_real=True)


def _define_real(function: Any, result: Any, emit: Callable[[Any, Any], Any]) -> None:
    """For a function of real lanes alone. `result` maps their type to its own."""

    def typer(lanes: Any) -> Any:
        return result(lanes) if isinstance(lanes, _Lanes) and not lanes.is_complex else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = emit(builder, builder.extract_value(values[0], 0))
        is_lanes = isinstance(signature.return_type, _Lanes)
        return cgutils.pack_array(builder, [found]) if is_lanes else found

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Lanes)(lower)


def _call(name: str, builder: Any, x: Any) -> Any:
    name = f"llvm.{name}.v{WIDTH}{x.type.element.intrinsic_name}"
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _sum(builder: Any, x: Any) -> Any:
    while (half := x.type.count // 2) > 0:
        x = builder.fadd(*(_shuffled(builder, x, x, range(n, n + half)) for n in (0, half)))
    return builder.extract_element(x, ir.IntType(32)(0))


_define_real(math.sqrt, lambda lanes: lanes, partial(_call, "sqrt"))
_define_real(abs, lambda lanes: lanes, partial(_call, "fabs"))
_define_real(total, lambda lanes: lanes.dtype, _sum)
_define_real(double, lambda _: _Lanes(types.float64), lambda b, x: b.fpext(x, _vector(None)))


@intrinsic
def _part(_: Any, lanes: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [*cgutils.unpack_tuple(builder, values[0]), _vector(lanes.part)(None)]
        is_imaginary = cgutils.is_not_null(builder, values[1])
        return cgutils.pack_array(builder, [builder.select(is_imaginary, parts[1], parts[0])])

    return _Lanes(lanes.part)(lanes, types.intp), lower


overload_attribute(_Lanes, "real")(lambda lanes: lambda lanes: _part(lanes, 0))
overload_attribute(_Lanes, "imag")(lambda lanes: lambda lanes: _part(lanes, 1))
typeof_impl.register(_Span)(lambda *_: _SPAN)
lower_constant(_SpanType)(lambda *_: cgutils.intp_t(0))
type_callable(spans)(lambda _: lambda count: _SPANS)
type_callable(operator.add)(lambda _: lambda span, shift: _SPAN if span == _SPAN else None)
lower_builtin(operator.add, _SpanType, types.Integer)(
    lambda _, builder, __, pair: builder.add(*pair)
)


@lower_builtin(spans, types.Integer)
def _start_spans(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # Loops over a few sensors lose more to LLVM's unrolling than they gain.
    builder.function.attributes.add("optsize")
    state = context.make_helper(builder, _SPANS)
    state.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
    state.count = context.cast(builder, values[0], signature.args[0], types.intp)
    return state._getvalue()  # noqa: SLF001


@lower_builtin("iternext", _Spans)
@iternext_impl(RefType.UNTRACKED)
def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = context.make_helper(builder, _SPANS, values[0])
    start = builder.load(state.next)
    last = builder.sub(state.count, start.type(WIDTH))
    # A row that is too short gets no span, and so nothing outside it is touched.
    fits = builder.icmp_signed(">=", last, start.type(0))
    result.set_valid(builder.and_(fits, builder.icmp_signed("<", start, state.count)))
    result.yield_(builder.select(builder.icmp_signed("<", start, last), start, last))
    builder.store(builder.add(start, start.type(WIDTH)), state.next)


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """To the entries of an array at an index that ends in a span."""
    array, index = kinds[:2]
    indices = [values[1]]
    if index != _SPAN:
        parts = cgutils.unpack_tuple(builder, values[1])
        casts = (context.cast(builder, *each, types.intp) for each in zip(parts[:-1], index))  # noqa: B905
        indices = [*casts, parts[-1]]
    data = context.make_array(array)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, array, data, indices)
    vector = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
    if array.dtype == types.complex64:
        vector = _vector(types.float32, 2 * WIDTH)
    return builder.bitcast(first, vector.as_pointer())


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = builder.load(_pointer(context, builder, signature.args, values), align=1)
        parts = [builder.sitofp(found, _vector(types.float32)) if is_byte else found]
        if array.dtype == types.complex64:
            parts = [_shuffled(builder, found, found, range(n, 2 * WIDTH, 2)) for n in (0, 1)]
        return cgutils.pack_array(builder, parts)

    is_byte = array.dtype == types.int8
    return _Lanes(types.float32 if is_byte else array.dtype)(array, index), lower


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _cast(context, builder, value, _Lanes(array.dtype), values[2])
        parts = cgutils.unpack_tuple(builder, lanes)
        if len(parts) == 2:
            order = np.arange(2 * WIDTH).reshape(2, -1).T.ravel()
            parts = [_shuffled(builder, parts[0], parts[1], order)]
        builder.store(parts[0], _pointer(context, builder, signature.args, values), align=1)
        return context.get_dummy_value()

    return types.none(array, index, value), lower


def _has_span(array: Any, index: Any) -> bool:
    indices = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    is_whole = getattr(array, "layout", "") == "C" and array.ndim == len(indices)
    return is_whole and indices[-1] == _SPAN


@overload(operator.getitem)
def _getitem(array: Any, index: Any) -> Any:
    def load(array: Any, index: Any) -> Any:
        return _load(array, index)

    return load if _has_span(array, index) else None


@overload(operator.setitem)
def _setitem(array: Any, index: Any, value: Any) -> Any:
    def store(array: Any, index: Any, value: Any) -> None:
        _store(array, index, value)

    return store if _has_span(array, index) else None

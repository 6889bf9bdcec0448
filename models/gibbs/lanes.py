"""Eight doubles as one value, for kernels.

Recursions over time do not vectorise by themselves, and Numba has no vector ``exp``. This type is
LLVM's ``<8 x double>``, which becomes one AVX-512 register, two AVX2 ones or four NEON ones.
Loads and stores take a flat offset into a contiguous array and check no bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.polynomial import Chebyshev, Polynomial

from ..kinds import Compiled
from . import plain_lanes
from .jit import INTERPRETED
from .numba_internals import Context, Signature, Typed, cgutils

WIDTH = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_EXP2 = Chebyshev.interpolate(np.exp2, 10, (-0.5, 0.5)).convert(kind=Polynomial).coef.real.tolist()


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _constant(value: float) -> ir.Value:
    return ir.Constant(_VECTOR, [value] * WIDTH)


def _bits(value: int) -> ir.Value:
    return ir.Constant(_BITS, [value] * WIDTH)


def _pair(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, order: list[int]) -> ir.Value:
    """Lanes of either, those of `b` numbered from eight."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _shuffle(builder: ir.IRBuilder, value: ir.Value, order: list[int]) -> ir.Value:
    return _pair(builder, value, value, order)


def _widen(context: Context, builder: ir.IRBuilder, value: ir.Value, kind: types.Type) -> ir.Value:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_constant(0.0), scalar, _INDEX(0)), [0] * WIDTH)


def _llvm(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), values)


def _operation(build: Callable[..., ir.Value], result: types.Type = _LANES) -> Compiled:
    """Make an intrinsic of ``build(builder, *vectors)``. Scalar arguments are broadcast."""

    def typer(_: Context, *arguments: types.Type) -> Typed:
        def generate(
            context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
        ) -> ir.Value:
            pairs = zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True)
            return build(builder, *(_widen(context, builder, *pair) for pair in pairs))

        return result(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typer)


def _overload_arithmetic(operators: tuple[object, object], instruction: str) -> None:
    apply = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def resolve(a, b):  # type: ignore[no-untyped-def]  # Numba wants the same annotations on both.
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    for function in operators:
        overload(function)(resolve)


_overload_arithmetic((operator.add, operator.iadd), "fadd")
_overload_arithmetic((operator.sub, operator.isub), "fsub")
_overload_arithmetic((operator.mul, operator.imul), "fmul")
_overload_arithmetic((operator.truediv, operator.itruediv), "fdiv")


def _where_less(
    builder: ir.IRBuilder, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value
) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _maximum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return _where_less(builder, b, a, a, b)


def _reduction(combine: Callable[..., ir.Value]) -> Compiled:
    def build(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        for distance in (4, 2, 1):
            value = combine(builder, value, _shuffle(builder, value, [k ^ distance for k in range(WIDTH)]))
        return builder.extract_element(value, _INDEX(0))

    return _operation(build, types.float64)


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: list[float]) -> ir.Value:
    value = _constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _llvm(builder, "fmuladd", value, x, _constant(coefficient))
    return value


def _exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """exp(x) = 2^k exp(r) with |r| < 0.35, by Taylor's series; 0 below -708."""
    rounder = _constant(1.5 * 2.0**52)  # Adding it leaves the nearest integer in the low bits.
    shifted = _llvm(builder, "fmuladd", x, _constant(1 / math.log(2)), rounder)
    k = builder.fsub(shifted, rounder)
    r = _llvm(builder, "fmuladd", k, _constant(-_LN2_HIGH), x)
    r = _llvm(builder, "fmuladd", k, _constant(-_LN2_LOW), r)
    power = builder.shl(builder.add(builder.bitcast(shifted, _BITS), _bits(1023)), _bits(52))
    series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(13)])
    value = builder.fmul(series, builder.bitcast(power, _VECTOR))
    value = _where_less(builder, x, _constant(-708.0), _constant(0.0), value)
    return _where_less(builder, _constant(709.0), x, _constant(math.inf), value)


def _exp2(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """2^x, in two thirds of the operations of `exp`, for x below 1,000. Below -1,000 it is 2^-1000."""
    x, rounder = _maximum(builder, x, _constant(-1000.0)), _constant(1.5 * 2.0**52 + 1023)
    shifted = builder.fadd(x, rounder)
    power = builder.bitcast(builder.shl(builder.bitcast(shifted, _BITS), _bits(52)), _VECTOR)
    return builder.fmul(_polynomial(builder, builder.fsub(x, builder.fsub(shifted, rounder)), _EXP2), power)


def _log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """log(x) = k log 2 + 2 atanh((m - 1) / (m + 1)) for positive normal x = 2^k m; NaN if x is not finite."""
    bits = builder.bitcast(x, _BITS)
    k = builder.ashr(builder.sub(bits, _bits(0x3FE6A09E667F3BCD)), _bits(52))  # The bits of sqrt(1/2).
    m = builder.bitcast(builder.sub(bits, builder.shl(k, _bits(52))), _VECTOR)
    s = builder.fdiv(builder.fsub(m, _constant(1.0)), builder.fadd(m, _constant(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(10)])
    whole = _llvm(builder, "fmuladd", builder.sitofp(k, _VECTOR), _constant(math.log(2)), builder.fsub(x, x))
    return _llvm(builder, "fmuladd", s, series, whole)


def _small_sine(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """sin(x) for |x| <= pi / 4."""
    series = [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)]
    return builder.fmul(x, _polynomial(builder, builder.fmul(x, x), series))


def _any_less(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _count_less(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.zext(builder.ctpop(mask), ir.IntType(64))


def _running_total(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    for distance in (1, 2, 4):
        earlier = [k - distance if k >= distance else WIDTH for k in range(WIDTH)]
        value = builder.fadd(value, _pair(builder, value, _constant(0.0), earlier))
    return value


def _totals(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    """The total of each of eight values, in its lane."""
    for distance in (1, 2, 4):
        low = [k - distance + WIDTH if k & distance else k for k in range(WIDTH)]
        high = [k + distance for k in low]
        values = tuple(
            builder.fadd(_pair(builder, a, b, low), _pair(builder, a, b, high))
            for a, b in zip(values[::2], values[1::2], strict=True)
        )
    return values[0]


splat = _operation(lambda builder, value: value)
ramp = _operation(
    lambda builder, start: builder.fadd(start, ir.Constant(_VECTOR, list(map(float, range(8)))))
)
sqrt = _operation(lambda builder, value: _llvm(builder, "sqrt", value))
exp = _operation(_exp)
small_sine = _operation(_small_sine)
log = _operation(_log)
where_less = _operation(_where_less)
maximum = _operation(_maximum)  # Gives its second argument where the first is NaN.
any_less = _operation(_any_less, types.boolean)
count_less = _operation(_count_less, types.intp)
running_total = _operation(_running_total)
totals = _operation(_totals)
exp2 = _operation(_exp2)
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_maximum)


def _pointer(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _contiguous(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_: Context, array: types.Type, offset: types.Type) -> Typed:
    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        return builder.load(_pointer(context, builder, signature, values), typ=_VECTOR, align=8)

    return (_LANES(array, types.intp), generate) if _contiguous(array) else None


@intrinsic
def store(_: Context, array: types.Type, offset: types.Type, value: types.Type) -> Typed:
    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), generate) if _contiguous(array) else None


def _within(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
) -> ir.Value:
    """The mask of the lanes that lie inside the array."""
    left = builder.sub(context.make_array(signature.args[0])(context, builder, values[0]).nitems, values[1])
    left = _shuffle(builder, builder.insert_element(_bits(0), left, _INDEX(0)), [0] * WIDTH)
    return builder.icmp_signed("<", ir.Constant(_BITS, list(range(WIDTH))), left)


def _masked(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v8f64.p0")
    return builder.call(function, values)


@intrinsic
def load_within(_: Context, array: types.Type, offset: types.Type) -> Typed:
    """For an array that is not padded. Lanes past its end are 0."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        pointer, mask = (part(context, builder, signature, values) for part in (_pointer, _within))
        return _masked(builder, "load", _VECTOR, pointer, _INDEX(8), mask, _constant(0.0))

    return (_LANES(array, types.intp), generate) if _contiguous(array) else None


@intrinsic
def store_within(_: Context, array: types.Type, offset: types.Type, value: types.Type) -> Typed:
    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        pointer, mask = (part(context, builder, signature, values) for part in (_pointer, _within))
        _masked(builder, "store", ir.VoidType(), values[2], pointer, _INDEX(8), mask)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), generate) if _contiguous(array) else None


@intrinsic
def copy(_: Context, out: types.Type, source: types.Type) -> Typed:
    """All of the vector `source`, to the start of `out`. A loop would be unrolled anew at every use."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        pairs = zip(signature.args, values, strict=True)
        target, origin = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        cgutils.raw_memmove(builder, target.data, origin.data, origin.nitems, origin.itemsize)
        return context.get_dummy_value()

    return (types.none(out, source), generate) if _contiguous(out) and _contiguous(source) else None


@intrinsic
def square_root(_: Context, value: types.Type) -> Typed:
    """Of one number. Numba's own is a call, around which all lanes are saved and restored."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), values)

    return types.float64(types.float64), generate


@intrinsic
def lane(_: Context, value: types.Type, index: types.Type) -> Typed:
    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        return builder.extract_element(*values)

    return types.float64(_LANES, types.intp), generate


@intrinsic
def with_lane(_: Context, value: types.Type, index: types.Type, scalar: types.Type) -> Typed:
    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        here = builder.fcmp_ordered(
            "==",
            ir.Constant(_VECTOR, list(map(float, range(8)))),
            _widen(context, builder, values[1], types.intp),
        )
        return builder.select(here, _widen(context, builder, values[2], types.float64), values[0])

    return _LANES(_LANES, types.intp, types.float64), generate


@intrinsic
def hashed_uniform(_: Context, key: types.Type, counter: types.Type) -> Typed:
    """Eight outputs on (0, 1) of SplitMix64 (Steele, Lea and Flood 2014), from number `counter` on."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        key, counter = (
            _shuffle(builder, builder.insert_element(_bits(0), v, _INDEX(0)), [0] * WIDTH) for v in values
        )
        position = builder.add(counter, ir.Constant(_BITS, list(range(WIDTH))))
        x = builder.add(key, builder.mul(position, _bits(0x9E3779B97F4A7C15)))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            x = builder.mul(builder.xor(x, builder.lshr(x, _bits(shift))), _bits(factor))
        above_one = builder.bitcast(builder.or_(builder.lshr(x, _bits(12)), _bits(1023 << 52)), _VECTOR)
        return builder.fsub(above_one, _constant(1.0 - 2.0**-53))

    return _LANES(types.int64, types.int64), generate


if INTERPRETED:
    globals().update(plain_lanes.operations(WIDTH))

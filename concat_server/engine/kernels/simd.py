"""Sixteen float32 values as one number, for kernels.

LLVM turns each operation into one AVX-512 instruction, two of AVX2 or four of NEON. Left to
itself it would vectorise only the simplest of our loops, and at half the width.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from concat_server.engine.kernels.jit import inline
from concat_server.engine.kernels.struct_types import SpanType, label

LANES = 16
Lanes = Any  # For annotations. Only kernels ever hold one.
_FLAGS = ("contract",)
_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT32, LANES)
_SHORTS = ir.VectorType(ir.IntType(16), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _FLOATS)


_LANES = _LanesType()


def _element(builder: Any, span: Any, index: Any) -> Any:
    first = builder.bitcast(builder.extract_value(span, 0), ir.FloatType().as_pointer())
    return builder.bitcast(builder.gep(first, [index]), _FLOATS.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, SpanType) and array.element == types.float32


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(order))(order))


def broadcast(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, _INT32(0))
    return _shuffled(builder, first, [0] * kind.count)


def _folded(builder: Any, vector: Any, join: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        lower = _shuffled(builder, vector, list(range(half)))
        vector = join(lower, _shuffled(builder, vector, list(range(half, 2 * half))))
    return builder.extract_element(vector, _INT32(0))


def sum_lanes(builder: Any, vector: Any) -> Any:
    return _folded(builder, vector, builder.fadd)


def _greater(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes from `array.flat[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return label(builder, builder.load(_element(builder, *args), align=4), types.float32)

    return (_LANES(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Writes the lanes from `array.flat[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        label(builder, builder.store(args[2], _element(builder, *args[:2]), align=4), types.float32)

    return (types.void(array, types.intp, _LANES), generate) if _is_floats(array) else None


@intrinsic
def load_bfloat(_: Any, address: Any) -> Any:
    """The lanes at a memory address that holds the upper halves of float32 values."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = builder.load(builder.inttoptr(args[0], _SHORTS.as_pointer()), align=2)
        return builder.bitcast(builder.shl(builder.zext(halves, _INTS), _INTS(16)), _FLOATS)

    return _LANES(types.intp), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, args[0], _FLOATS)

    return _LANES(types.float32), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2 and so on."""
    return _LANES(), lambda *_: _FLOATS([*map(float, range(LANES))])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return sum_lanes(builder, args[0])

    return types.float32(_LANES), generate


@intrinsic
def greatest(_: Any, value: Any) -> Any:
    """The greatest of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _folded(builder, args[0], lambda one, other: _greater(builder, one, other))

    return types.float32(_LANES), generate


@intrinsic
def tagged(_: Any, value: Any, tags: Any) -> Any:
    """`value` with a whole number under 256 in its last bits. A lower tag makes it greater."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.or_(builder.bitcast(args[0], _INTS), _INTS(255))
        return builder.bitcast(builder.xor(bits, builder.fptosi(args[1], _INTS)), _FLOATS)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def tag_of(_: Any, number: Any) -> Any:
    """What `tagged` put there."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(builder.not_(builder.bitcast(args[0], _INT32)), _INT32(255))

    return types.int32(types.float32), generate


def _each_lane(llvm_name: str) -> Any:
    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{llvm_name}.v{LANES}f32"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

        return _LANES(_LANES), generate

    return apply


root = _each_lane("sqrt")
floor = _each_lane("floor")


@intrinsic
def maximum(_: Any, one: Any, other: Any) -> Any:
    """The greater value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _greater(builder, *args)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def minimum(_: Any, one: Any, other: Any) -> Any:
    """The lesser value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def where(_: Any, sign: Any, one: Any, other: Any) -> Any:
    """`one` in the lanes where `sign` is above zero, and `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], _FLOATS(0.0)), *args[1:])

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def pushed(_: Any, number: Any, value: Any) -> Any:
    """`number` in the first lane, and each lane of `value` in the next."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        moved = _shuffled(builder, args[1], [0, *range(LANES - 1)])
        return builder.insert_element(moved, args[0], _INT32(0))

    return _LANES(types.float32, _LANES), generate


@intrinsic
def last(_: Any, value: Any) -> Any:
    """The last lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(args[0], _INT32(LANES - 1))

    return types.float32(_LANES), generate


@intrinsic
def log(_: Any, value: Any) -> Any:
    """The natural logarithm of each (positive) lane, to about seven digits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # x = m 2^e with m within a factor of √2 of 1, and ln m = 2 atanh((m - 1) / (m + 1)).
        bits = builder.bitcast(args[0], _INTS)
        exponent = builder.ashr(builder.sub(bits, _INTS(0x3F3504F3)), _INTS(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _INTS(23))), _FLOATS)
        z = builder.fdiv(builder.fsub(mantissa, _FLOATS(1.0)), builder.fadd(mantissa, _FLOATS(1.0)))

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)

        square, series = builder.fmul(z, z), _FLOATS(2 / 7)
        for term in (2 / 5, 2 / 3, 2.0):
            series = multiply_add(series, square, _FLOATS(term))
        octaves = builder.sitofp(exponent, _FLOATS)
        return multiply_add(octaves, _FLOATS(0.6931471805599453), builder.fmul(series, z))

    return _LANES(_LANES), generate


@inline
def exponential(value: Lanes) -> Lanes:
    """e to each lane: exactly 1 at 0, and within 0.2% from -5 to 5."""
    small = value * splat(1 / 128)
    result = splat(1) + small * (splat(1) + splat(0.5) * small)
    for _ in range(7):
        result = result * result
    return result


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @type_callable(python_operator)
    def _type(_: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(python_operator, _LanesType, _LanesType)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=_FLAGS)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

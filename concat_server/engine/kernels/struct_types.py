"""Teaches Numba structs, and arrays that are only an address and a shape.

Numba's own arrays allow for strides, negative indices and reference counts at every use, which
makes them several times as slow to compile. Here an index is never negative and is not checked,
while a slice stops at the end as usual. A number assigned to a slice fills it.
"""

import functools
import operator
import typing
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from concat_server.engine.kernels.structs import Layout, Struct

WORD = ir.IntType(64)


class StructType(types.Type):
    """It may be None, and is then false."""

    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == types.none else None


class SpanType(types.IterableType):
    def __init__(self, element: Any, dimensions: int, holds_rows: bool = False) -> None:
        self.element, self.dimensions, self.holds_rows = element, dimensions, holds_rows
        super().__init__(f"{'Table' if holds_rows else 'Span'}{dimensions}({element})")

    def inner(self, indices: int) -> Any:
        left = self.dimensions - indices
        return SpanType(self.element, left, self.holds_rows) if left else self.element

    @property
    def iterator_type(self) -> Any:
        return _SpanIterator(self)


class _SpanIterator(types.SimpleIteratorType):
    def __init__(self, span: SpanType) -> None:
        self.span = span
        super().__init__(f"iterator({span})", span.inner(1))


def _register(kind: type, make: Any) -> None:
    @register_model(kind)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, make(numba_type))


def _span_struct(span: SpanType) -> Any:
    return ir.LiteralStructType([cgutils.voidptr_t] + [WORD] * span.dimensions)


_register(StructType, lambda _: cgutils.voidptr_t)
_register(SpanType, _span_struct)
_register(
    _SpanIterator, lambda it: ir.LiteralStructType([_span_struct(it.span), WORD.as_pointer()])
)


def type_of(annotation: Any) -> Any:
    if typing.get_origin(annotation) is tuple:
        return types.Tuple([*map(type_of, typing.get_args(annotation))])
    return types.none if annotation is type(None) else _type_of_layout(Layout.of(annotation))


@functools.cache
def _type_of_layout(layout: Layout) -> Any:
    element = layout.element
    kind = (
        StructType(element) if issubclass(element, Struct) else numba.from_dtype(np.dtype(element))
    )
    return SpanType(kind, layout.dimensions, layout.holds_rows) if layout.dimensions else kind


def label(builder: Any, access: Any, memory: object) -> Any:
    """Tells LLVM that fields, and arrays of each type, never overlap. Loops then vectorise."""
    module = builder.module
    kind = module.add_metadata([str(memory), module.add_metadata(["memory"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, WORD(0)]))
    return access


def _read(context: Any, builder: Any, kind: Any, address: Any, memory: object) -> Any:
    model = context.data_model_manager[kind]
    data = builder.load(builder.bitcast(address, model.get_data_type().as_pointer()))
    return model.from_data(builder, label(builder, data, memory))


def _write(context: Any, builder: Any, kind: Any, address: Any, value: Any, memory: object) -> None:
    data = context.data_model_manager[kind].as_data(builder, value)
    label(builder, builder.store(data, builder.bitcast(address, data.type.as_pointer())), memory)


def span_of(builder: Any, address: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [address, *shape])


def _field_address(builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    return builder.gep(struct, [WORD(kind.struct.dtype.fields[name][1])], inbounds=True)  # type: ignore[index]


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return _type_of_layout(kind.struct.layouts[name]) if name in kind.struct.layouts else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    layout, address = kind.struct.layouts[name], _field_address(builder, kind, struct, name)
    if layout.shape:
        return span_of(builder, address, [*map(WORD, layout.shape)])
    return _read(context, builder, _type_of_layout(layout), address, "field")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    field = _type_of_layout(kind.struct.layouts[name])
    if isinstance(field, SpanType):
        raise TypeError(f"{name} is an array, so assign to a slice of it")
    value = context.cast(builder, args[1], given, field)
    _write(context, builder, field, _field_address(builder, kind, args[0], name), value, "field")


@lower_cast(types.NoneType, StructType)
def _no_struct(*_: Any) -> Any:
    return cgutils.voidptr_t(None)


def _compare_with_none(function: Any, comparison: str) -> None:
    type_callable(function)(
        lambda _: lambda one: types.boolean if isinstance(one, StructType) else None
    )

    @lower_builtin(function, StructType)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_unsigned(comparison, args[0], cgutils.voidptr_t(None))


_compare_with_none(bool, "!=")
_compare_with_none(operator.not_, "==")


def _item_type(span: Any, index: Any) -> Any:
    """Whole numbers pick, and a last slice cuts."""
    if not isinstance(span, SpanType):
        return None
    indices = index.types if isinstance(index, types.BaseTuple) else [index]
    picks = len(indices) - (indices[-1] == types.slice2_type)
    if len(indices) <= span.dimensions and all(
        isinstance(x, types.Integer) for x in indices[:picks]
    ):
        return span.inner(picks)
    return None


def _bytes_of(context: Any, builder: Any, span: SpanType, shape: list[Any]) -> Any:
    if span.holds_rows:
        return functools.reduce(builder.mul, shape, WORD(span.element.struct.dtype.itemsize))
    size = context.get_abi_sizeof(context.get_data_type(span.element))
    return functools.reduce(builder.mul, shape, WORD(size))


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address and the shape of `span[index]`."""
    span, indices = kinds[0], [(kinds[1], values[1])]
    if isinstance(kinds[1], types.BaseTuple):
        indices = [*zip(kinds[1], cgutils.unpack_tuple(builder, values[1]), strict=True)]
    address, *shape = (builder.extract_value(values[0], n) for n in range(1 + span.dimensions))
    for kind, index in indices:
        length, shape = shape[0], shape[1:]
        step = _bytes_of(context, builder, span, shape)
        if isinstance(kind, types.SliceType):
            stop = _least(builder, builder.extract_value(index, 1), length)
            index = _least(builder, builder.extract_value(index, 0), stop)
            shape = [builder.sub(stop, index), *shape]
        else:
            index = context.cast(builder, index, kind, types.int64)
        address = builder.gep(address, [builder.mul(index, step, flags=["nsw"])], inbounds=True)
    return address, shape


def _least(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed("<", one, other), one, other)


def _item(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    span, (address, shape) = kinds[0], _locate(context, builder, kinds, values)
    if shape:
        return span_of(builder, address, shape)
    return (
        address if span.holds_rows else _read(context, builder, span.element, address, span.element)
    )


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    return _item_type


@lower_builtin(operator.getitem, SpanType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _item(context, builder, signature.args, args)


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    def typer(span: Any, index: Any, value: Any) -> Any:
        item = _item_type(span, index)
        is_number = isinstance(value, types.Number | types.Boolean)
        return (
            types.none if item and (value == item or (is_number and not span.holds_rows)) else None
        )

    return typer


@lower_builtin(operator.setitem, SpanType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> None:
    span, _, given = signature.args
    address, shape = _locate(context, builder, signature.args, args)
    if isinstance(given, SpanType) or span.holds_rows:
        source = builder.extract_value(args[2], 0) if shape else args[2]
        cgutils.raw_memmove(builder, address, source, _bytes_of(context, builder, span, shape), 1)
        return
    value = context.cast(builder, args[2], given, span.element)
    if not shape:
        _write(context, builder, span.element, address, value, span.element)
        return
    first = builder.bitcast(address, context.get_data_type(span.element).as_pointer())
    with cgutils.for_range(builder, functools.reduce(builder.mul, shape)) as loop:
        _write(
            context, builder, span.element, builder.gep(first, [loop.index]), value, span.element
        )


@type_callable(len)
def _type_len(_: Any) -> Any:
    return lambda span: types.int64 if isinstance(span, SpanType) else None


@lower_builtin(len, SpanType)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


@lower_builtin("getiter", SpanType)
def _getiter(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    counter = cgutils.alloca_once_value(builder, WORD(0))
    return cgutils.make_anonymous_struct(builder, [args[0], counter])


@lower_builtin("iternext", _SpanIterator)
@iternext_impl(RefType.UNTRACKED)
def _iternext(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    span, counter = (builder.extract_value(args[0], n) for n in range(2))
    index = builder.load(counter)
    result.set_valid(is_valid := builder.icmp_signed("<", index, builder.extract_value(span, 1)))
    with builder.if_then(is_valid):
        result.yield_(_item(context, builder, (signature.args[0].span, types.int64), (span, index)))
        builder.store(builder.add(index, WORD(1), flags=["nsw"]), counter)

"""What kernels need of the processor and Numba does not offer: addresses, fences, C calls."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from concat_server.engine.kernels.struct_types import SpanType, span_of, type_of
from concat_server.engine.kernels.structs import Floats

DENORMALS_AS_ZERO = 0x1F80 | 0x8040  # For `swap_float_mode`: x86 is slow on them.
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def _call(builder: Any, name: str, *args: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def caster(annotation: Any) -> Any:
    """Makes a function for kernels that takes an address, and then any shape, as that type."""
    kind = type_of(annotation)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.inttoptr(args[0], cgutils.voidptr_t)
        return span_of(builder, address, args[1:]) if args[1:] else address

    word = types.int64
    return intrinsic(
        (
            lambda _, address: (kind(word), generate),
            lambda _, address, length: (kind(word, word), generate),
            lambda _, address, rows, length: (kind(word, word, word), generate),
        )[getattr(kind, "dimensions", 0)]
    )


floats_at = caster(Floats)


@intrinsic
def address_of(_: Any, value: Any) -> Any:
    """Of a struct, or of an array's first element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(value, SpanType)
        return builder.ptrtoint(builder.extract_value(args[0], 0) if is_array else args[0], _INT64)

    return types.int64(value), generate


@intrinsic
def overwrite(_: Any, struct: Any, source: Any) -> Any:
    """Copies every field."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cgutils.raw_memmove(builder, *args, _INT64(struct.struct.dtype.itemsize), 1)

    return types.void(struct, struct), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Starts to bring the cache line at `address` in from memory."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        line = builder.inttoptr(args[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", line, _INT32(0), _INT32(3), _INT32(1))

    return types.void(types.intp), generate


@intrinsic
def fence(_: Any) -> Any:
    """Other cores see the reads and writes before this ahead of those after it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@intrinsic
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """Calls a C function with a tuple of integers or addresses, and returns a machine word.

    Unlike a ctypes call this bakes no address into the kernel, which can therefore be cached.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = zip(cgutils.unpack_tuple(builder, args[1]), arguments, strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in values]
        function = ir.FunctionType(_INT64, [_INT64] * len(words))
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), words)

    return types.int64(types.intp, arguments), generate


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Sets this thread's MXCSR, and returns what it was. Only x86 has one, or needs it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = builder.trunc(args[0], _INT32)
        old, new = (cgutils.alloca_once_value(builder, word) for _ in range(2))
        if platform.machine().lower() in ("x86_64", "amd64"):
            _call(builder, "llvm.x86.sse.stmxcsr", builder.bitcast(old, cgutils.voidptr_t))
            _call(builder, "llvm.x86.sse.ldmxcsr", builder.bitcast(new, cgutils.voidptr_t))
        return builder.zext(builder.load(old), _INT64)

    return types.int64(types.int64), generate

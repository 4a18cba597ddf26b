"""What kernels need of the processor and Numba does not offer: addresses, fences, C calls."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def _call(builder: Any, name: str, *args: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def array_at(_: Any, address: Any, length: Any, dtype: Any) -> Any:
    """The memory at `address` as an array. `numba.carray` needs the runtime that kernels lack."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = _INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(
            array, data=data, shape=[args[1]], strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(types.intp, types.intp, dtype), generate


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
def flush_denormals(_: Any) -> Any:
    """Makes this thread treat denormals as zero. Only x86 is slow on them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            default_with_flushing = cgutils.alloca_once_value(builder, _INT32(0x1F80 | 0x8040))
            control = builder.bitcast(default_with_flushing, cgutils.voidptr_t)
            _call(builder, "llvm.x86.sse.ldmxcsr", control)

    return types.void(), generate

"""The loop that the paper's search spends most of its time in, unrolled for each polyphony.

With the number of voices fixed, their gains and sums stay in registers and each spectrum is read
once. Numba would compile sixteen such loops slowly, so they are written here as LLVM directly.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from concat_server.engine.kernels.simd import broadcast, sum_lanes
from concat_server.engine.parameters import MAX_VOICES

_FLOATS, _WORD = ir.FloatType().as_pointer(), ir.IntType(64)
_FUSED = ("contract",)
_TINY = 1e-12


@intrinsic
def kl_gradient(_: Any, rows: Any, gains: Any, target: Any, voices: Any, sums: Any) -> Any:
    """sums[v] = Σ rows[v] × target / (gains @ rows), for v in range(voices). All are float32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        starts = [builder.bitcast(builder.extract_value(args[n], 0), _FLOATS) for n in (0, 1, 2, 4)]
        # No wider than the registers, or the voices would not fit in them.
        features = context.codegen().magic_tuple()[2]
        lanes = 16 if "+avx512f" in features else 8 if "+avx" in features else 4
        words = [*starts, builder.extract_value(args[2], 1), args[3]]
        builder.call(_function(builder.module, lanes), words)

    return types.void(rows, gains, target, types.intp, sums), generate


def _function(module: Any, lanes: int) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [_FLOATS] * 4 + [_WORD] * 2)
    function = cgutils.get_or_insert_function(module, kind, "concat_kl_gradient")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        builder, done = ir.IRBuilder(function.append_basic_block()), function.append_basic_block()
        cases = builder.switch(function.args[-1], done)
        for voices in range(1, MAX_VOICES + 1):
            cases.add_case(voices, block := function.append_basic_block())
            builder.position_at_end(block)
            _loop(builder, voices, ir.VectorType(ir.FloatType(), lanes))
            builder.branch(done)
        builder.position_at_end(done)
        builder.ret_void()
    return function


def _loop(builder: Any, voices: int, vector: Any) -> None:
    rows, gains, target, sums, width, _ = builder.function.args

    def load(start: Any, at: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(start, [at]), vector.as_pointer()), align=4)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

    numbers = [_WORD(voice) for voice in range(voices)]
    starts = [builder.gep(rows, [builder.mul(width, number)]) for number in numbers]
    weights = [broadcast(builder, builder.load(builder.gep(gains, [n])), vector) for n in numbers]
    running = [cgutils.alloca_once_value(builder, vector(0.0)) for _ in numbers]
    with cgutils.for_range_slice(builder, _WORD(0), width, _WORD(vector.count)) as (at, _):
        spectra, mixture = [load(start, at) for start in starts], vector(_TINY)
        for weight, spectrum in zip(weights, spectra, strict=True):
            mixture = multiply_add(weight, spectrum, mixture)
        ratio = builder.fdiv(load(target, at), mixture)
        for slot, spectrum in zip(running, spectra, strict=True):
            builder.store(multiply_add(ratio, spectrum, builder.load(slot)), slot)
    for number, slot in zip(numbers, running, strict=True):
        builder.store(sum_lanes(builder, builder.load(slot)), builder.gep(sums, [number]))

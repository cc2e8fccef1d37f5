"""The register block of the lag kernel, generated once for each size up to 4×3."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import LANES, MAX_LANES, VECTOR, emit_fma, emit_prefetch, vector_address

# Floats per frame in the ring. An odd number of cache lines spreads frames over all cache sets.
SPAN = 37 * 16
# The sums are far away, so they are asked for a cache line early.
_VECTORS_AHEAD = MAX_LANES // LANES


def _forbid_unrolling(branch: Any) -> None:
    """Unrolled, the block runs out of registers."""
    module = branch.module
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM tells loops apart by this reference to itself.
    branch.set_metadata("llvm.loop", loop)


@intrinsic
def accumulate_outer(typing_context: Any, source: Any, target: Any, rows: Any, shifts: Any) -> Any:
    """With source = (ring, x, uppers, lower, count), target = (sums, at, row_step, plane):

        sums[at + i·row_step + j·plane] += Σ_t ring[p + uppers[i]] · ring[p + lower + j]

    for p = x + t·SPAN, t < count, i < rows ≤ 4 and j < shifts ≤ 3. Each index starts a vector.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ring, x, uppers, lower, count = cgutils.unpack_tuple(builder, args[0])
        sums, at, row_step, plane = cgutils.unpack_tuple(builder, args[1])
        uppers = cgutils.unpack_tuple(builder, uppers)
        index = x.type

        def start(offset: Any) -> Any:
            address = vector_address(context, builder, source[0], ring, builder.add(x, offset))
            return builder.bitcast(address, VECTOR.element.as_pointer())

        def read(pointer: Any, *offsets: Any) -> Any:
            for offset in offsets:
                pointer = builder.gep(pointer, [offset], inbounds=True)
            return builder.load(builder.bitcast(pointer, VECTOR.as_pointer()), align=4)

        def emit_block(height: int, width: int) -> None:
            totals = {}
            addresses = {}
            for i, j in product(range(height), range(width)):
                totals[i, j] = cgutils.alloca_once_value(builder, ir.Constant(VECTOR, None))
                step = builder.add(builder.mul(index(i), row_step), builder.mul(index(j), plane))
                place = builder.add(at, step)
                addresses[i, j] = vector_address(context, builder, target[0], sums, place)
                emit_prefetch(builder, builder.gep(addresses[i, j], [index(_VECTORS_AHEAD)]))
            lower_row = start(lower)
            upper_rows = [start(upper) for upper in uppers[:height]]
            with cgutils.for_range(builder, count) as loop:
                frame = builder.mul(loop.index, index(SPAN))
                shifted = [read(lower_row, frame, index(j)) for j in range(width)]
                upper = [read(row, frame) for row in upper_rows]
                for (i, j), cell in totals.items():
                    builder.store(emit_fma(builder, upper[i], shifted[j], builder.load(cell)), cell)
                body = builder.block
            _forbid_unrolling(body.terminator)
            for key, address in addresses.items():
                value = builder.fadd(builder.load(address, align=4), builder.load(totals[key]))
                builder.store(value, address, align=4)

        for height, width in product(range(1, 5), range(1, 4)):
            chosen = builder.and_(
                builder.icmp_signed("==", args[2], index(height)),
                builder.icmp_signed("==", args[3], index(width)),
            )
            with builder.if_then(chosen):
                emit_block(height, width)
        return context.get_dummy_value()

    return types.none(source, target, types.intp, types.intp), generate

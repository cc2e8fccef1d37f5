"""A vector of float32 lanes as one Numba value, as wide as the CPU's own.

LLVM's loop vectoriser will not hold a block of sums in registers, so the hot kernels spell their
vectors out. Lanes never mix, so their number does not change a result. Offsets index the flattened
C-contiguous array and are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

NARROW = 8
MAX_LANES = 16  # Rows are padded to the widest, so that arrays are alike on every CPU.


def _native_lanes() -> int:
    try:
        return MAX_LANES if binding.get_host_cpu_features().get("avx512f") else NARROW
    except RuntimeError:  # LLVM cannot tell on every system.
        return NARROW


LANES = _native_lanes()
Lanes = Any  # Such values exist in compiled code alone.
VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"colorme.float32x{count}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.count))


_lanes = _LanesType(LANES)
_narrow = _LanesType(NARROW)


@register_jitable
def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start a cache line, so that no vector straddles two."""
    memory = np.zeros(size + 16, np.float32)
    skip = (64 - np.int64(memory.ctypes.data) % 64) % 64 // 4
    return memory[skip : skip + size]


def _element_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    if array_type.layout != "C":
        raise TypeError("vector access needs a C-contiguous array")
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def vector_address(
    context: Any, builder: Any, array_type: Any, array: Any, offset: Any, vector: Any = VECTOR
) -> Any:
    if array_type.dtype != types.float32:
        raise TypeError("vector access needs a float32 array")
    address = _element_address(context, builder, array_type, array, offset)
    return builder.bitcast(address, vector.as_pointer())


def emit_fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    function_type = ir.FunctionType(left.type, [left.type] * 3)
    name = f"llvm.fmuladd.v{left.type.count}f32"
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, [left, right, addend])


def emit_prefetch(builder: Any, address: Any) -> None:
    function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    read = _INT(0)
    keep_close = _INT(3)
    data = _INT(1)
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), read, keep_close, data])


def emit_stack_alignment(builder: Any) -> None:
    """LLVM aligns the vectors that it spills only in a function that holds an aligned variable."""
    variable = cgutils.alloca_once(builder, VECTOR)
    variable.align = 4 * LANES
    emit_prefetch(builder, variable)  # A use, so that it is kept.


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def emit_splat(builder: Any, value: Any, vector: Any = VECTOR) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, _INT(0))
    return _shuffle(builder, first, [0] * vector.count)


def _loader(lanes: _LanesType) -> Any:
    @intrinsic
    def load(typing_context: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = context.get_value_type(lanes)
            return builder.load(
                vector_address(context, builder, array, args[0], args[1], vector), align=4
            )

        return lanes(array, types.intp), generate

    return load


def _splatter(lanes: _LanesType) -> Any:
    @intrinsic
    def splat(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit_splat(builder, args[0], context.get_value_type(lanes))

        return lanes(types.float32), generate

    return splat


load = _loader(_lanes)
splat = _splatter(_lanes)
load_narrow = _loader(_narrow)
splat_narrow = _splatter(_narrow)


@intrinsic
def load_counts(typing_context: Any, array: Any, offset: Any) -> Any:
    """Like `load`, from uint16 or float32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _element_address(context, builder, array, *args)
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        value = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
        return builder.uitofp(value, VECTOR) if array.dtype == types.uint16 else value

    if array.dtype not in (types.uint16, types.float32):
        return None
    return _lanes(array, types.intp), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line that holds an element. An offset past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_prefetch(builder, _element_address(context, builder, array, *args))
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = vector_address(context, builder, array, args[0], args[1], args[2].type)
        builder.store(args[2], address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@intrinsic
def splat_pair(typing_context: Any, array: Any, offset: Any) -> Any:
    """Two neighbouring elements, repeated over the lanes of a narrow vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = vector_address(context, builder, array, *args)
        pair = ir.VectorType(VECTOR.element, 2)
        value = builder.load(builder.bitcast(address, pair.as_pointer()), align=4)
        return _shuffle(builder, value, [0, 1] * (NARROW // 2))

    return _narrow(array, types.intp), generate


def _define_operator(operation: Any, instruction: str) -> None:
    """A product and a sum may be fused, so kernels can be written as plain arithmetic."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, left), generate

    @overload(operation)
    def on_lanes(left, right):  # type: ignore[no-untyped-def]  # It must match the lambda.
        alike = isinstance(left, _LanesType) and left == right
        return (lambda left, right: apply(left, right)) if alike else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@intrinsic
def larger(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, left), generate


@intrinsic
def smaller(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return left(left, left), generate


@intrinsic
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_fma(builder, *args)

    return left(left, left, left), generate

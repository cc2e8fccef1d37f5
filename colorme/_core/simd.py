"""Eight float32 lanes as one Numba value.

LLVM's loop vectoriser will not hold a block of sums in registers, so the hot kernels spell their
vectors out. LLVM lowers them to whatever the CPU has. Offsets index the flattened C-contiguous
array and are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 8
Lanes = Any  # Such values exist in compiled code alone.
VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="colorme.float32x8")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


_lanes = _LanesType()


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


def vector_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    if array_type.dtype != types.float32:
        raise TypeError("vector access needs a float32 array")
    address = _element_address(context, builder, array_type, array, offset)
    return builder.bitcast(address, VECTOR.as_pointer())


def emit_fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    function_type = ir.FunctionType(VECTOR, [VECTOR] * 3)
    name = f"llvm.fmuladd.v{LANES}f32"
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, [left, right, addend])


def emit_prefetch(builder: Any, address: Any) -> None:
    function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    read, keep_close, data = _INT(0), _INT(3), _INT(1)
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), read, keep_close, data])


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, LANES), order))


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(vector_address(context, builder, array, *args), align=4)

    return _lanes(array, types.intp), generate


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
        builder.store(args[2], vector_address(context, builder, array, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(VECTOR, None), args[0], _INT(0))
        return _shuffle(builder, first, [0] * LANES)

    return _lanes(types.float32), generate


@intrinsic
def splat_pair(typing_context: Any, array: Any, offset: Any) -> Any:
    """Two neighbouring elements, repeated over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = vector_address(context, builder, array, *args)
        pair = ir.VectorType(VECTOR.element, 2)
        value = builder.load(builder.bitcast(address, pair.as_pointer()), align=4)
        return _shuffle(builder, value, [0, 1] * (LANES // 2))

    return _lanes(array, types.intp), generate


def _define_operator(operation: Any, instruction: str) -> None:
    """A product and a sum may be fused, so kernels can be written as plain arithmetic."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    @overload(operation)
    def on_lanes(left, right):  # type: ignore[no-untyped-def]  # It must match the lambda.
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@intrinsic
def larger(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def smaller(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_fma(builder, *args)

    return _lanes(_lanes, _lanes, _lanes), generate

"""The frames' Gaussian likelihood, with each pixel conditioned on its nearest predecessors.

That is Vecchia's approximation. With w the filter that predicts a pixel from its `STENCIL` under
the model Σ, d = wᵀΣw and v = wᵀRw, the pixel adds log d + v/d. The gradient of that by Σ is
wtᵀ + twᵀ, of rank two. The model is a sum of any number of components, each an image on the
half-pixel grid:

    Σ[p, p′] = Σ_n falloff_n[p′ - p]·image_n[(p + p′)/2],   plus noise[p] where p = p′

A pixel with a huge noise is thereby left out. The arithmetic is the same for every pixel, so it is
generated as straight-line code for each number of components, and neighbouring pixels fill its
lanes.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import kernel
from .simd import (
    LANES,
    MAX_LANES,
    VECTOR,
    aligned_zeros,
    emit_splat,
    emit_stack_alignment,
    load,
    prefetch,
    store,
    vector_address,
)

STENCIL = (
    (-2, -1), (-2, 0), (-2, 1), (-1, -2), (-1, -1), (-1, 0), (-1, 1), (-1, 2),
    (0, -2), (0, -1), (0, 0)
)  # fmt: skip
SIZE = len(STENCIL)
REACH = 2
# The planes of `filters` that hold 1/d and v/d.
PRECISION = SIZE - 1
SQUARED_ERROR = SIZE
_PAIRS = {
    (i, j): ((b[0] - a[0], b[1] - a[1]), (a[0] + b[0], a[1] + b[1]))
    for (i, a), (j, b) in combinations_with_replacement(enumerate(STENCIL), 2)
}
LAGS = tuple(sorted({lag for lag, _ in _PAIRS.values()}))
_MIDPOINTS = tuple(sorted({midpoint for _, midpoint in _PAIRS.values()}))  # in half pixels
_LAG_COUNT = len(LAGS)


@cache
def _term_table(components: int) -> np.ndarray:
    """For each row that a row of pixels adds to: its gradient, its distance in rows of that array,
    and the term for each column shift. Where there is none, it names an empty row after the terms.

    The noise's gradient follows the components'.
    """
    places = [(n, 2 * dy + dx % 2, dx // 2) for n in range(components) for dy, dx in _MIDPOINTS]
    places += [(components, dy, dx) for dy, dx in STENCIL]
    terms = {place: n for n, place in enumerate(places)}
    shifts = range(-REACH, REACH + 1)
    rows = sorted({place[:2] for place in places})
    return np.array([[*row, *(terms.get((*row, dx), len(terms)) for dx in shifts)] for row in rows])


@dataclass(frozen=True)
class _Value:
    """Arithmetic on it emits vector instructions."""

    builder: Any
    lanes: Any

    def _emit(self, instruction: str, other: "_Value") -> "_Value":
        emit = getattr(self.builder, instruction)
        return _Value(self.builder, emit(self.lanes, other.lanes, flags=("contract", "nsz")))

    def __add__(self, other: "_Value") -> "_Value":
        return self._emit("fadd", other)

    def __sub__(self, other: "_Value") -> "_Value":
        return self._emit("fsub", other)

    def __mul__(self, other: "_Value") -> "_Value":
        return self._emit("fmul", other)

    def __truediv__(self, other: "_Value") -> "_Value":
        return self._emit("fdiv", other)

    def where_positive(self, test: "_Value") -> "_Value":
        zero = ir.Constant(VECTOR, None)
        positive = self.builder.fcmp_ordered(">", test.lanes, zero)
        return _Value(self.builder, self.builder.select(positive, self.lanes, zero))


def _condition(
    model: Callable[[int, int], _Value],
    noise: Callable[[int], _Value],
    sample: Callable[[int, int], _Value],
    zero: _Value,
    one: _Value,
) -> tuple[list[_Value], list[_Value], _Value, _Value]:
    """w, 2t, 1/d and v/d, from the LDLᵀ factors of Σ on the stencil."""
    lower: dict[tuple[int, int], _Value] = {}
    inverse: list[_Value] = []
    for i in range(SIZE):
        scaled: list[_Value] = []
        for j in range(i + 1):
            entry = model(j, i)
            for k in range(j):
                entry = entry - scaled[k] * lower[j, k]
            scaled.append(entry)
            if j < i:
                lower[i, j] = entry * inverse[j]
        # A pivot is at least the noise. Where rounding or a blur's cut tail breaks that by half,
        # the pixel is dropped, so nothing can overflow.
        pivot = scaled[i] + noise(i)
        inverse.append((one / pivot).where_positive(pivot + scaled[i]))

    def back_substitute(vector: list[_Value]) -> list[_Value]:
        for i in reversed(range(len(vector))):
            for j in range(i):
                vector[j] = vector[j] - lower[i, j] * vector[i]
        return vector

    w = back_substitute([zero] * (SIZE - 1) + [one])
    product = [zero] * SIZE
    for i, j in _PAIRS:
        entry = sample(i, j)
        product[i] = product[i] + entry * w[j]
        if i != j:
            product[j] = product[j] + entry * w[i]
    squared_error = sum((a * b for a, b in zip(product, w, strict=True)), zero) * inverse[-1]
    for i in range(SIZE - 1):
        for j in range(i):
            product[i] = product[i] - lower[i, j] * product[j]
    s = [*back_substitute([product[i] * inverse[i] for i in range(SIZE - 1)]), zero]
    along = (one - squared_error) * inverse[-1]
    against = inverse[-1] + inverse[-1]
    return w, [along * w[i] - against * s[i] for i in range(SIZE)], inverse[-1], squared_error


@intrinsic
def _pixels(typing_context: Any, components: Any, arrays: Any, places: Any) -> Any:
    """`terms` gets each component's gradient at each midpoint, then the noise's on the stencil."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        images = list(zip(components, cgutils.unpack_tuple(builder, args[0]), strict=True))
        falloff, noise, sample, terms, filters = zip(
            arrays, cgutils.unpack_tuple(builder, args[1]), strict=True
        )
        y, x, width, kept = cgutils.unpack_tuple(builder, args[2])
        count = len(images)
        emit_stack_alignment(builder)

        def address(array: Any, planes: int, plane: int, dx: int = 0, top: Any = y) -> Any:
            """Plane `plane`, counted from row `top`'s first, of an array with `planes` to a row."""
            row = builder.add(builder.mul(top, y.type(planes)), y.type(plane))
            offset = builder.add(builder.mul(row, width), builder.add(x, y.type(dx)))
            return vector_address(context, builder, array[0], array[1], offset)

        def read(pointer: Any) -> _Value:
            return _Value(builder, builder.load(pointer, align=4))

        def table(row: int) -> _Value:
            address = vector_address(context, builder, falloff[0], falloff[1], y.type(row))
            value = builder.load(builder.bitcast(address, VECTOR.element.as_pointer()))
            return _Value(builder, emit_splat(builder, value))

        def fall(component: int, lag: tuple[int, int]) -> _Value:
            return table(component * len(LAGS) + LAGS.index(lag))

        def model(i: int, j: int) -> _Value:
            lag, (row, column) = _PAIRS[i, j]
            parts = [
                fall(n, lag) * read(address(image, 4, 2 * row + column % 2, column // 2))
                for n, image in enumerate(images)
            ]
            return sum(parts[1:], parts[0])

        def white(i: int) -> _Value:
            return read(address(noise, 1, *STENCIL[i])) + table(count * len(LAGS) + i)

        def measured(i: int, j: int) -> _Value:
            plane = STENCIL[i][0] * len(LAGS) + LAGS.index(_PAIRS[i, j][0])
            return read(address(sample, len(LAGS), plane, STENCIL[i][1]))

        zero, one = (_Value(builder, ir.Constant(VECTOR, [n] * LANES)) for n in (0.0, 1.0))
        w, t, precision, squared_error = _condition(model, white, measured, zero, one)
        for n, value in enumerate([*w[:-1], precision, squared_error]):
            builder.store(value.lanes, address(filters, SIZE + 1, n, top=kept), align=4)
        sums: dict[int, _Value] = defaultdict(lambda: zero)
        for (i, j), (lag, midpoint) in sorted(_PAIRS.items(), key=lambda pair: pair[1][1]):
            entry = w[i] * t[i] if i == j else w[i] * t[j] + w[j] * t[i]
            for n in range(count):
                sums[n * len(_MIDPOINTS) + _MIDPOINTS.index(midpoint)] += fall(n, lag) * entry
            if i == j:
                sums[count * len(_MIDPOINTS) + i] = entry
        for n, value in sums.items():
            builder.store(value.lanes, address(terms, 0, n), align=4)
        return context.get_dummy_value()

    return types.none(components, arrays, places), generate


def likelihood_gradient(
    components: tuple[np.ndarray, ...],
    falloff: np.ndarray,
    noise: np.ndarray,
    sample: np.ndarray,
    rows: tuple[int, int],
    gradients: tuple[np.ndarray, ...],
    filters: np.ndarray,
) -> None:
    """The gradients of Σ (log d + v/d) by each component and the noise, and each pixel's filter.

    components : (2H, 2, W) each, by phase; phase 0 lies on the pixel's centre.
    falloff : (components·lags + SIZE,): each one's factor at each of `LAGS`, then a noise to add
        for each place in the stencil.
    noise : (H, W).
    sample : (H, lags, W), R at `LAGS`.
    rows : the first of those to sum over, and the last's successor. They lie over `REACH` inside
        the arrays. Whole rows are taken, so `REACH` pixels at either end need a huge noise.
    filters : (H, SIZE + 1, W): w without its final 1, then `PRECISION` and `SQUARED_ERROR`. Where
        they are not wanted, a single row spares the memory.
    """
    targets = tuple(gradient.ravel() for gradient in gradients)
    table = _term_table(len(components))
    _sweep(components, (falloff, noise, sample, filters), rows, table, targets)


@kernel
def _sweep(
    components: tuple[np.ndarray, ...],
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rows: tuple[int, int],
    term_table: np.ndarray,
    targets: tuple[np.ndarray, ...],
) -> None:
    falloff, noise, sample, filters = arrays
    width = noise.shape[1]
    count = len(components)
    room = aligned_zeros((term_table[:, 2:].max() + 1) * width + 2 * MAX_LANES)
    inputs = falloff, noise, sample, room[MAX_LANES:], filters
    for target in targets:
        target[:] = 0
    for y in range(*rows):
        for x in range(0, width, LANES):
            # Too many rows are read at once for the CPU to foresee.
            for plane in range(_LAG_COUNT):
                prefetch(sample, ((y + 1) * _LAG_COUNT + plane) * width + x)
            for at in range(4 * (y + 1) * width + x, 4 * (y + 2) * width, width):
                for n in range(count):
                    prefetch(components[n], at)
                    prefetch(targets[n], at)
            _pixels(components, inputs, (y, x, width, min(y, len(filters) - 1)))
        for n in range(len(term_table)):
            line = term_table[n]
            target = targets[line[0]]
            to = ((4 if line[0] < count else 1) * y + line[1]) * width
            a, b, c = line[2] * width + 2, line[3] * width + 1, line[4] * width
            d, e = line[5] * width - 1, line[6] * width - 2
            for x in range(0, width, LANES):
                at = MAX_LANES + x
                left = load(room, at + a) + load(room, at + b) + load(room, at + c)
                right = load(room, at + d) + load(room, at + e) + load(target, to + x)
                store(target, to + x, left + right)

"""Coordinate descent on a Gram matrix G = K_y⊗K_x - D_y⊗D_x.

The image is kept blurred along x, by K and by D, with the two values of a pixel side by side. A
coordinate's change is added to its own row, and its entry of G·image is a sum down one column.
So the work follows the number of coordinates, and not the area. It is done a `GROUP` of columns
at a time, which is what one vector holds.

`factors` is (down, across, kinds):

down : (rows, taps, 2), the bands of K and -D for y. `taps` is even, the diagonal at taps / 2 - 1.
across : (kinds, vectors, GROUP, LANES), what each column of a group adds to the vectors about it.
kinds : each group's index in `across`. Few groups differ, so that table stays in cache.

A set of coordinates is given row by row: row i holds `columns[starts[i]:starts[i + 1]]`, ascending.
"""

import numpy as np

from .jit import helper, inlined, kernel
from .simd import NARROW as LANES  # A wider group would hold mostly zeros.
from .simd import aligned_zeros, fma, splat_pair, store
from .simd import load_narrow as load
from .simd import splat_narrow as splat

GROUP = LANES // 2
Factors = tuple[np.ndarray, np.ndarray, np.ndarray]
_BATCH = 4  # groups that are summed down together


@helper
def _pack(starts: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The groups in use, as (starts, groups), and each coordinate's place among their columns."""
    edges = np.zeros(len(starts), np.intp)
    places = np.empty(len(columns), np.uint32)
    groups = np.zeros(len(columns) + _BATCH, np.int32)
    count = 0
    for row in range(len(starts) - 1):
        last = -1
        for n in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            group = columns[n] // GROUP
            count += group != last
            groups[count - 1] = last = group
            places[n] = (count - 1) * GROUP + columns[n] % GROUP
        edges[row + 1] = count
    return edges, groups[: count + _BATCH], places


@helper
def _placed(values: np.ndarray, places: np.ndarray, groups: np.ndarray) -> np.ndarray:
    placed = np.zeros(len(groups) * GROUP, np.float32)
    for n in range(len(values)):
        placed[places[n]] = values[n]
    return placed


@helper
def _blank(factors: Factors, rows: int) -> np.ndarray:
    _, across, kinds = factors
    # An odd number of cache lines spreads a column over all cache sets.
    width = ((len(kinds) + across.shape[1] + _BATCH) // 2 | 1) * 2 * LANES
    return aligned_zeros(rows * width).reshape((rows, width))


@inlined
def _add_across(
    blurred: np.ndarray,
    row: int,
    across: np.ndarray,
    kinds: np.ndarray,
    groups: np.ndarray,
    first: int,
    stop: int,
    changes: np.ndarray,
) -> None:
    """Blur `changes`, on groups[first:stop], into a row."""
    length = across.shape[1] * LANES
    for n in range(first, stop):
        group = np.uintp(groups[np.uintp(n)])
        own = (n - first) * GROUP
        at = row * blurred.shape[1] + np.intp(group) * LANES
        source = kinds[group] * length * GROUP
        c0, c1 = splat(changes[np.uintp(own)]), splat(changes[np.uintp(own + 1)])
        c2, c3 = splat(changes[np.uintp(own + 2)]), splat(changes[np.uintp(own + 3)])
        for x in range(0, length, LANES):
            band = source + GROUP * x
            value = fma(c0, load(across, band), load(blurred, at + x))
            value = fma(c1, load(across, band + LANES), value)
            value = fma(c2, load(across, band + 2 * LANES), value)
            store(blurred, at + x, fma(c3, load(across, band + 3 * LANES), value))


@inlined
def _sum_down(
    blurred: np.ndarray,
    row: int,
    down: np.ndarray,
    middle: int,
    groups: np.ndarray,
    first: int,
    stop: int,
    line: np.ndarray,
) -> None:
    """G·image on groups[first:stop] of a row: column n gets line[2n] + line[2n + 1]."""
    width = blurred.shape[1]
    taps = down.shape[1]
    for n in range(first, stop, _BATCH):
        g0, g1 = groups[n] * LANES, groups[n + 1] * LANES
        g2, g3 = groups[n + 2] * LANES, groups[n + 3] * LANES
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
        at = row * width + middle
        for tap in range(2 * row * taps, 2 * (row + 1) * taps, 4):
            k = splat_pair(down, tap)
            a0, a1 = fma(k, load(blurred, at + g0), a0), fma(k, load(blurred, at + g1), a1)
            a2, a3 = fma(k, load(blurred, at + g2), a2), fma(k, load(blurred, at + g3), a3)
            at += width
            k = splat_pair(down, tap + 2)
            b0, b1 = fma(k, load(blurred, at + g0), b0), fma(k, load(blurred, at + g1), b1)
            b2, b3 = fma(k, load(blurred, at + g2), b2), fma(k, load(blurred, at + g3), b3)
            at += width
        at = (n - first) * LANES
        store(line, at, a0 + b0)
        store(line, at + LANES, a1 + b1)
        store(line, at + 2 * LANES, a2 + b2)
        store(line, at + 3 * LANES, a3 + b3)


@kernel
def gram_product(
    factors: Factors, starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """G·values at the same coordinates, the image being zero everywhere else."""
    down, across, kinds = factors
    rows = len(down)
    reach = down.shape[1] // 2 - 1
    middle = across.shape[1] // 2 * LANES
    edges, groups, places = _pack(starts, columns)
    blurred = _blank(factors, rows + down.shape[1])
    line = _blank(factors, 1)[0]
    image = _placed(values, places, groups)
    for row in range(-reach, rows):
        ahead = row + reach
        if ahead < rows:
            first = edges[ahead]
            stop = edges[ahead + 1]
            _add_across(
                blurred, ahead + reach, across, kinds, groups, first, stop, image[first * GROUP :]
            )
        if row >= 0:
            first = edges[row]
            stop = edges[row + 1]
            _sum_down(blurred, row, down, middle, groups, first, stop, line)
            product = image[first * GROUP : stop * GROUP]
            for n in range(len(product)):
                product[n] = line[2 * n] + line[2 * n + 1]
    return image[places]


@kernel
def row_sums(factors: Factors, starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each coordinate, the sum of its entries of G with the coordinates in its own row."""
    down, across, kinds = factors
    reach = down.shape[1] // 2 - 1
    middle = across.shape[1] // 2 * LANES
    edges, groups, places = _pack(starts, columns)
    blurred = _blank(factors, 1)
    sums = np.ones(len(columns), np.float32)
    ones = _placed(sums, places, groups)
    for row in range(len(down)):
        first = edges[row]
        stop = edges[row + 1]
        blurred[:] = 0
        _add_across(blurred, 0, across, kinds, groups, first, stop, ones[first * GROUP :])
        k, d = down[row, reach]
        for n in range(starts[row], starts[row + 1]):
            at = middle + 2 * columns[n]
            sums[n] = k * blurred[0, at] + d * blurred[0, at + 1]
    return sums


@kernel
def descend(
    factors: Factors,
    starts: np.ndarray,
    columns: np.ndarray,
    linear: np.ndarray,
    ridge: np.ndarray,
    steps: np.ndarray,
    momenta: np.ndarray,
    values: np.ndarray,
    previous: np.ndarray,
) -> None:
    """Lower ½ vᵀ(G + diag ridge)v - linearᵀv over v ≥ 0, updating `values` and `previous`.

    Each of `momenta` pays for one extrapolation and two sweeps, forward and back. That pair acts
    as a symmetric preconditioner, which is what lets momentum work. A row's coordinates move at
    once, so `steps` must be below 2 / (row_sums + ridge).
    """
    down, across, kinds = factors
    rows = len(down)
    reach = down.shape[1] // 2 - 1
    middle = across.shape[1] // 2 * LANES
    edges, groups, places = _pack(starts, columns)
    blurred = _blank(factors, rows + down.shape[1])
    line = _blank(factors, 1)[0]
    changes = _blank(factors, 1)[0]
    now = _placed(values, places, groups)
    last = _placed(previous, places, groups)
    linear = _placed(linear, places, groups)
    ridge = _placed(ridge, places, groups)
    steps = _placed(steps, places, groups)
    zero = np.float32(0)
    held = np.float32(0)
    for momentum in momenta:
        for turn in range(-reach, 2 * rows):
            # A row is extrapolated just before the forward sweep first reads it.
            ahead = turn + reach
            if ahead < rows:
                first = edges[ahead]
                stop = edges[ahead + 1]
                for n in range((stop - first) * GROUP):
                    at = np.uintp(first * GROUP + n)
                    value = max(now[at] + momentum * (now[at] - last[at]), zero)
                    changes[n] = value - held * now[at]
                    last[at] = now[at]
                    now[at] = value
                _add_across(blurred, ahead + reach, across, kinds, groups, first, stop, changes)
            if turn >= 0:
                row = min(turn, 2 * rows - 1 - turn)
                first = edges[row]
                stop = edges[row + 1]
                _sum_down(blurred, row, down, middle, groups, first, stop, line)
                for n in range((stop - first) * GROUP):
                    at = np.uintp(first * GROUP + n)
                    product = line[2 * n] + line[2 * n + 1] + ridge[at] * now[at]
                    value = max(now[at] + (linear[at] - product) * steps[at], zero)
                    changes[n] = value - now[at]
                    now[at] = value
                _add_across(blurred, row + reach, across, kinds, groups, first, stop, changes)
        held = np.float32(1)  # `blurred` starts empty, so the first extrapolation fills it.
    for n in range(len(values)):
        values[n] = now[places[n]]
        previous[n] = last[places[n]]

"""Between a fine image and the half-pixel grid, by a binomial filter of six taps on each axis.

Every PSF is wider than this filter, so the data see no more of a fine image than it leaves, and
the PSF's blurs can work on a quarter of the samples. Images are held by phase, as in `resample`:
(4H, 4, W) and (2H, 2, W). Half-pixel sample j takes the fine samples 2j - 1 to 2j + 4, and the
sum is kept. The fine image's first and last rows of camera pixels must be empty.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, MAX_LANES, Lanes, aligned_zeros, load, splat, store

VARIANCE = 5 / 4 / 4**2  # in camera pixels²
_END = 1 / 16
_NEXT = 5 / 16
_MIDDLE = 10 / 16


@inlined
def new_lines(width: int) -> np.ndarray:
    """Room for the phases of one row, with zeros on either side of each."""
    return aligned_zeros(4 * (width + MAX_LANES) + MAX_LANES)


@inlined
def _line(phase: int, width: int) -> int:
    return MAX_LANES + phase * (width + MAX_LANES)


@inlined
def _six(a: Lanes, b: Lanes, c: Lanes, d: Lanes, e: Lanes, f: Lanes) -> Lanes:
    return splat(_END) * (a + f) + splat(_NEXT) * (b + e) + splat(_MIDDLE) * (c + d)


@inlined
def _three(end: Lanes, middle: Lanes, beside: Lanes) -> Lanes:
    return splat(_END) * end + splat(_MIDDLE) * middle + splat(_NEXT) * beside


@inlined
def halve_row(root: np.ndarray, row: int, lines: np.ndarray, half: np.ndarray) -> None:
    """One row of `half`, from the square of `root`."""
    width = root.shape[2]
    down = 4 * width
    last = len(root) - 1
    r0, r1 = max(2 * row - 1, 0) * down, 2 * row * down
    r4, r5 = min(2 * row + 3, last) * down, min(2 * row + 4, last) * down
    r2, r3 = r1 + down, min(2 * row + 2, last) * down
    for phase in range(4):
        for x in range(0, width, LANES):
            at = phase * width + x
            a, b, c = load(root, at + r0), load(root, at + r1), load(root, at + r2)
            d, e, f = load(root, at + r3), load(root, at + r4), load(root, at + r5)
            store(lines, _line(phase, width) + x, _six(a * a, b * b, c * c, d * d, e * e, f * f))
    for x in range(0, width, LANES):
        p0, p1, p2, p3 = _line(0, width), _line(1, width), _line(2, width), _line(3, width)
        b, c, d = load(lines, p1 + x), load(lines, p2 + x), load(lines, p3 + x)
        e = load(lines, p0 + x + 1)
        first = _six(load(lines, p3 + x - 1), load(lines, p0 + x), b, c, d, e)
        second = _six(b, c, d, e, load(lines, p1 + x + 1), load(lines, p2 + x + 1))
        store(half, 2 * row * width + x, first)
        store(half, (2 * row + 1) * width + x, second)


@inlined
def spread_down(one: np.ndarray, other: np.ndarray, row: int, lines: np.ndarray) -> None:
    """The adjoint's first half, for a fine row and the sum of two images. `spread` finishes it."""
    width = one.shape[2]
    odd = row % 2
    middle = (row // 2 - 1 + odd) * 2 * width
    toward = (2 * odd - 1) * 2 * width
    for phase in range(2):
        for x in range(0, width, LANES):
            at = middle + phase * width + x
            total = _three(
                load(one, at + toward) + load(other, at + toward),
                load(one, at) + load(other, at),
                load(one, at - toward) + load(other, at - toward),
            )
            store(lines, _line(phase, width) + x, total)


@inlined
def spread(lines: np.ndarray, x: int, width: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The four phases of the fine row, from pixel x on."""
    p0, p1 = _line(0, width) + x, _line(1, width) + x
    a, b, c = load(lines, p0 - 1), load(lines, p1 - 1), load(lines, p0)
    d, e = load(lines, p1), load(lines, p0 + 1)
    return _three(a, b, c), _three(d, c, b), _three(b, c, d), _three(e, d, c)


@kernel
def halve_square(root: np.ndarray, half: np.ndarray) -> None:
    lines = new_lines(root.shape[2])
    for row in range(len(half)):
        halve_row(root, row, lines, half)

"""One step of Nesterov's method on the root u of an image that cannot be negative.

Each kernel lowers f(s) + g(s) in place, where s is what the data see of u².

state : u, s and the velocity.
slopes : the gradients of f and g by s.
steps : (H, W). Where it is zero, u stays.
"""

import numpy as np

from .halving import halve_row, new_lines, spread, spread_down
from .jit import inlined, kernel
from .roughness import roughness_row
from .simd import LANES, Lanes, aligned_zeros, larger, load, prefetch, smaller, splat, store

LONGEST_STEP = 0.3  # of u: far from the fit, a likelihood is nothing like a parabola
LEAST_ROOT = 1e-7  # Its fourth power is still a normal float32.
Pair = tuple[np.ndarray, np.ndarray]
Three = tuple[np.ndarray, np.ndarray, np.ndarray]


@inlined
def _move(
    state: Three, at: int, by_square: Lanes, by_root: Lanes, step: Lanes, carry: Lanes
) -> Lanes:
    root, _, velocity = state
    own = load(root, at)
    longest = splat(LONGEST_STEP)
    zero = splat(0.0)
    pull = step * by_root
    fall = step * (own + own) * by_square + pull
    # The bound keeps the sign, and so the optimum.
    most = longest * own + larger(pull, zero - pull)
    fall = larger(smaller(fall, most), zero - most)
    speed = carry * load(velocity, at) - fall
    value = larger(own + carry * speed - fall, larger(longest * own, splat(LEAST_ROOT)))
    store(velocity, at, speed)
    store(root, at, value)
    return value


@kernel
def camera_step(state: Three, slopes: Pair, steps: np.ndarray, momentum: float) -> None:
    """All images are (H, W), and s is u²."""
    for at in range(0, steps.size, LANES):
        by_square = load(slopes[0], at) + load(slopes[1], at)
        value = _move(state, at, by_square, splat(0.0), load(steps, at), splat(momentum))
        store(state[1], at, value * value)


@kernel
def fine_step(
    state: Three, slopes: Pair, steps: np.ndarray, momentum: float, weights: np.ndarray
) -> None:
    """u is a fine image, and s is u² on the half-pixel grid, as in `halving`.

    It lowers the `roughness` of these weights too. Fine images outgrow the cache, so all is done
    in one sweep.
    """
    root, half, velocity = state
    rows, _, width = root.shape
    spread_slope = new_lines(width)
    squares = new_lines(width)
    carry = splat(momentum)
    by_root = aligned_zeros(2 * 4 * width).reshape((2, 4, width))
    for row in range(4, rows + 3):
        if row < rows - 4:
            roughness_row(root, weights, row, by_root)
            spread_down(slopes[0], slopes[1], row, spread_slope)
            for x in range(0, width, LANES):
                step = load(steps, row // 4 * width + x)
                by_square = spread(spread_slope, x, width)
                ahead = (row + 6) * width + x
                prefetch(slopes[0], ahead)
                prefetch(slopes[1], ahead)
                prefetch(half, ahead)
                for phase in range(4):
                    at = phase * width + x
                    prefetch(root, 4 * (row + 3) * width + at)
                    prefetch(velocity, 4 * (row + 2) * width + at)
                    pull = load(by_root, row % 2 * 4 * width + at)
                    _move(state, 4 * row * width + at, by_square[phase], pull, step, carry)
        if row % 2 == 0:  # Its six rows are done.
            halve_row(root, row // 2 - 2, squares, half)

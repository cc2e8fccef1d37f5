"""One step of Nesterov's method on the root u of an image that cannot be negative.

Each kernel lowers f(s) + g(s) + h(u) in place, where s is what the data see of u².

state : u, s and the velocity.
gradients : those of f and g by s, and that of h by u.
steps : (H, W). Where it is zero, u stays.
"""

import numpy as np

from .halving import halve_row, new_lines, spread, spread_down
from .jit import inlined, kernel
from .simd import LANES, Lanes, larger, load, smaller, splat, store

LONGEST_STEP = 0.3  # of u: far from the fit, a likelihood is nothing like a parabola
LEAST_ROOT = 1e-7  # Its fourth power is still a normal float32.
Three = tuple[np.ndarray, np.ndarray, np.ndarray]


@inlined
def _move(arrays: Three, at: int, by_square: Lanes, step: Lanes, carry: Lanes) -> Lanes:
    root, velocity, by_root = arrays
    own, longest, zero = load(root, at), splat(LONGEST_STEP), splat(0.0)
    pull = step * load(by_root, at)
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
def camera_step(state: Three, gradients: Three, steps: np.ndarray, momentum: float) -> None:
    """All images are (H, W), and s is u²."""
    (root, square, velocity), (one, other, by_root) = state, gradients
    for at in range(0, root.size, LANES):
        by_square, step = load(one, at) + load(other, at), load(steps, at)
        value = _move((root, velocity, by_root), at, by_square, step, splat(momentum))
        store(square, at, value * value)


@kernel
def fine_step(state: Three, gradients: Three, steps: np.ndarray, momentum: float) -> None:
    """u is a fine image, and s is u² on the half-pixel grid, as in `halving`."""
    (root, half, velocity), (one, other, by_root) = state, gradients
    rows, _, width = root.shape
    arrays, carry = (root, velocity, by_root), splat(momentum)
    slopes, squares = new_lines(width), new_lines(width)
    for row in range(4, rows + 3):
        if row < rows - 4:
            spread_down(one, other, row, slopes)
            for x in range(0, width, LANES):
                at, step = 4 * row * width + x, load(steps, row // 4 * width + x)
                by_square = spread(slopes, x, width)
                for phase in range(4):
                    _move(arrays, at + phase * width, by_square[phase], step, carry)
        if row % 2 == 0:  # Its six rows are done, and still in the cache.
            halve_row(root, row // 2 - 2, squares, half)

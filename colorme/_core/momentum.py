"""One step of Nesterov's method on the root u of an image that cannot be negative."""

import numpy as np

from .jit import kernel
from .simd import LANES, larger, load, smaller, splat, store

LONGEST_STEP = 0.3  # of u: far from the fit, a likelihood is nothing like a parabola
LEAST_ROOT = 1e-7  # Its fourth power is still a normal float32.


@kernel
def momentum_step(
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    gradients: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: np.ndarray,
    momentum: float,
) -> None:
    """Lower f(u²) + g(u²) + h(u), in place.

    state : u, u² and the velocity. They are (p·H, p, W), held by phase as in `resample`.
    gradients : those of f and g by u², and that of h by u.
    steps : (H, W). Where it is zero, u stays.
    """
    (root, square, velocity), (one, other, by_root) = state, gradients
    rows, phases, width = root.shape
    carry, least, longest, zero = (
        splat(momentum),
        splat(LEAST_ROOT),
        splat(LONGEST_STEP),
        splat(0.0),
    )
    for row in range(rows):
        for phase in range(phases):
            line, step_line = (row * phases + phase) * width, row // phases * width
            for x in range(0, width, LANES):
                at = line + x
                own, step = load(root, at), load(steps, step_line + x)
                pull = step * load(by_root, at)
                fall = step * (own + own) * (load(one, at) + load(other, at)) + pull
                # The bound keeps the sign, and so the optimum.
                most = longest * own + larger(pull, zero - pull)
                fall = larger(smaller(fall, most), zero - most)
                speed = carry * load(velocity, at) - fall
                value = larger(own + carry * speed - fall, larger(longest * own, least))
                store(velocity, at, speed)
                store(root, at, value)
                store(square, at, value * value)

"""Steps on the root u of the variance, under a penalty on its differences.

Fine images have `PHASES` samples to a camera pixel, held by phase as in `resample`. Weights and
step sizes are camera images. The outermost camera pixels are not moved.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, Lanes, larger, load, smaller, splat, store

PHASES = 4
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
LONGEST_STEP = 0.3  # of u: far from the fit, the likelihood is nothing like a parabola
_LEAST_ROOT = 1e-7  # Its fourth power is still a normal float32.


@inlined
def _fine(row: int, phase: int, width: int) -> int:
    """The offset of a fine row's phase, which may be that of the pixel before or after."""
    return (row * PHASES + phase % PHASES) * width + phase // PHASES


@inlined
def _edges(
    root: np.ndarray, weights: np.ndarray, row: int, phase: int, x: int, n: int, own: Lanes
) -> Lanes:
    """The penalty's gradient from the two edges of one direction."""
    (dy, dx), width = DIRECTIONS[n], root.shape[2]
    ahead = load(weights, (row // PHASES * 4 + n) * width + x)
    behind = load(weights, ((row - dy) // PHASES * 4 + n) * width + x + (phase - dx) // PHASES)
    forward = own - load(root, _fine(row + dy, phase + dx, width) + x)
    return ahead * forward + behind * (own - load(root, _fine(row - dy, phase - dx, width) + x))


@kernel
def momentum_step(
    root: np.ndarray,
    gradients: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    steps: np.ndarray,
    momentum: float,
    velocity: np.ndarray,
    moved: np.ndarray,
) -> None:
    """One Nesterov step on f(u²) + ½ Σ weights·(differences of u)², from `root` into `moved`.

    gradients : two parts of that of f by u². The second is overwritten with the square of `moved`.
    weights : (H, 4, W), of the edges that leave a pixel's samples in each of `DIRECTIONS`.
    steps : (H, W). Where it is zero, u stays.
    """
    (held, gradient), width, carry = gradients, root.shape[2], splat(momentum)
    least, longest = splat(_LEAST_ROOT), splat(LONGEST_STEP)
    for row in range(PHASES, len(root) - PHASES):
        for phase in range(PHASES):
            for x in range(0, width, LANES):
                at = _fine(row, phase, width) + x
                own = load(root, at)
                slope = (own + own) * (load(held, at) + load(gradient, at))
                rough = _edges(root, weights, row, phase, x, 0, own)
                slope = slope + _edges(root, weights, row, phase, x, 1, own)
                rough = rough + _edges(root, weights, row, phase, x, 2, own)
                slope = slope + _edges(root, weights, row, phase, x, 3, own)
                fall = (slope + rough) * load(steps, row // PHASES * width + x)
                fall = larger(smaller(fall, longest * own), splat(0.0) - longest * own)
                speed = carry * load(velocity, at) - fall
                value = larger(own + carry * speed - fall, larger(longest * own, least))
                store(velocity, at, speed)
                store(moved, at, value)
                store(gradient, at, value * value)


@kernel
def structure_tensor(root: np.ndarray, tensor: np.ndarray) -> None:
    """tensor (4, H, W): each pixel's sums of u_y², u_x², u_y·u_x and u², by Roberts' cross."""
    _, height, width = tensor.shape
    half = splat(0.5)
    for y in range(1, height - 1):
        for x in range(0, width, LANES):
            yy = xx = yx = level = splat(0.0)
            for row in range(PHASES * y, PHASES * (y + 1)):
                for phase in range(PHASES):
                    own = load(root, _fine(row, phase, width) + x)
                    falling = load(root, _fine(row + 1, phase + 1, width) + x) - own
                    rising = load(root, _fine(row + 1, phase, width) + x)
                    rising = rising - load(root, _fine(row, phase + 1, width) + x)
                    down, right = half * (falling + rising), half * (falling - rising)
                    yy, xx, yx = yy + down * down, xx + right * right, yx + down * right
                    level = level + own * own
            for n, total in enumerate((yy, xx, yx, level)):
                store(tensor, (n * height + y) * width + x, total)

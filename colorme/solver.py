"""Iteratively reweighted ℓ1 by coordinate descent, on the Gram form of the covariance fit:

    minimise over r ≥ 0, s ≥ 0:   ½ rᵀ(G + diag ρ) r - (c - s·e)ᵀ r + ½ P s² - τ s + Σ φ_i(r_i)

where e_i = ‖ψ_i‖², P counts the pixels and τ = tr R. Without a noise term, s = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._core.descent import descend
from .gram import Coordinates, Gram

# Neighbouring columns are nearly parallel, so full coordinate steps overshoot and defeat momentum.
_RELAXATION = 0.3
_LONGEST_ROUND = 8  # pairs of sweeps between two looks at the optimality conditions


@dataclass(frozen=True)
class UniformNoise:
    """The terms e, τ and P of white noise of one unknown variance."""

    overlap: np.ndarray
    trace: float
    pixels: float


@dataclass(frozen=True)
class Problem:
    """Images on the fine grid: c, ρ, and the `scale` against which a slope counts as small."""

    gram: Gram
    correlation: np.ndarray
    ridge: np.ndarray
    scale: np.ndarray
    noise: UniformNoise | None = None


@dataclass(frozen=True)
class Solution:
    """`violation` is the largest breach of the optimality conditions, relative to the scale."""

    variance: np.ndarray
    noise: float
    violation: float
    sweeps: int


def solve(
    problem: Problem,
    weight: np.ndarray,
    *,
    cel0: bool = False,
    start: np.ndarray | None = None,
    tolerance: float = 1e-4,
    max_sweeps: int = 20_000,
    watch: Callable[[np.ndarray], None] | None = None,
) -> Solution:
    """Minimise with φ_i = weight_i·r_i or, if `cel0`, the CEL0 penalty of that slope at zero.

    Each round fixes the weights and s, then lowers that weighted-ℓ1 problem on a working set.
    As it majorises the objective, the objective never rises. `watch` sees r after each round.
    """
    gram, noise = problem.gram, problem.noise
    curvature = gram.norms() + problem.ridge
    # G has no negative entry, so a pixel whose correlation is below its weight never enters.
    possible = problem.correlation > weight
    if start is not None:
        possible |= start > 0
    flat = np.flatnonzero(possible & (curvature > 1e-9))
    candidates = Coordinates.of(flat, gram.shape)

    def take(image: np.ndarray) -> np.ndarray:
        return image.ravel()[flat].astype(np.float32)

    def as_image(values: np.ndarray) -> np.ndarray:
        image = np.zeros(gram.shape, np.float32)
        image.ravel()[flat] = values
        return image

    correlation, ridge, scale = map(take, (problem.correlation, problem.ridge, problem.scale))
    weight, curvature = take(weight), take(curvature)
    overlap = take(noise.overlap) if noise else np.zeros(0, np.float32)
    values = np.zeros(len(flat), np.float32) if start is None else take(start)
    previous, pull = values.copy(), gram.times(candidates, values) + ridge * values
    relaxation, top_momentum = _RELAXATION, _top_momentum(float(problem.ridge.max()))
    sweeps, age, pairs, level = 0, 0, 1, 0.0
    while True:
        linear = correlation - (np.maximum(weight - curvature * values, 0) if cel0 else weight)
        if noise:
            level = max(0.0, (noise.trace - float(overlap.astype(float) @ values)) / noise.pixels)
            linear -= level * overlap
        slope = linear - pull
        violation = float((np.where(values > 0, abs(slope), slope) / scale).max(initial=0))
        if violation <= tolerance or sweeps >= max_sweeps:
            return Solution(as_image(values), level, violation, sweeps)

        index = np.flatnonzero((values > 0) | (slope > 0))
        working = candidates.subset(index)
        ages = age + np.arange(pairs)
        moved, trail = values[index], previous[index]
        descend(
            gram.bands_y, gram.bands_x, gram.reach, working.starts, working.columns,
            linear[index], ridge[index], relaxation / curvature[index],
            np.minimum(ages / (ages + 3), top_momentum).astype(np.float32), moved, trail,
        )  # fmt: skip
        sweeps += 2 * pairs
        trial = np.zeros_like(values)
        trial[index] = moved
        trial_pull = gram.times(candidates, trial) + ridge * trial
        # Exact for a quadratic, and free of the rounding in a difference of two objectives.
        mean_slope = linear[index] - (pull[index] + trial_pull[index]) / 2
        gain = (moved - values[index]).astype(float) @ mean_slope
        if gain < 0 and (age or pairs > 1):
            age, pairs, previous = 0, 1, values.copy()
            continue
        values, pull = trial, trial_pull
        previous = np.zeros_like(values)
        previous[index] = trail
        age, pairs = age + pairs, min(2 * pairs, _LONGEST_ROUND)
        if watch:
            watch(as_image(values))


def _top_momentum(ridge: float) -> float:
    rate = np.sqrt(0.4 * _RELAXATION * ridge / (1 + ridge))
    return float((1 - rate) / (1 + rate))

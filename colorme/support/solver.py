"""Iteratively reweighted ℓ1 by coordinate descent, on the Gram form of the covariance fit:

    minimise over r ≥ 0, s ≥ 0:   ½ rᵀ(G + diag ρ) r - (c - s·e)ᵀ r + ½ P s² - τ s + Σ φ_i(r_i)

where e_i = ‖ψ_i‖², P counts the pixels and τ = tr R. Without a noise term, s = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.descent import descend, row_sums
from ..optics.gram import Coordinates, Gram

_WORKING_MARGIN = 0.15  # of its weight: how close a pixel is to entering, to be watched
_FIRST_CHECKS = 14  # sweeps between the first looks at every pixel, while r still moves far
_SETTLED = 0.3  # of the tolerance
_FEW = 0.05  # of the working set: so few unsettled pixels leave whole regions settled
_LONGEST_ROUND = 8  # pairs of sweeps between two looks at the optimality conditions


@dataclass(frozen=True)
class UniformNoise:
    """The terms e, τ and P of white noise of one unknown variance."""

    overlap: np.ndarray
    trace: float
    pixels: float


@dataclass(frozen=True)
class Problem:
    """Images on the fine grid: c, ρ, and the `scale` against which a gradient counts as small."""

    gram: Gram
    correlation: np.ndarray
    ridge: np.ndarray
    scale: np.ndarray
    noise: UniformNoise | None = None


@dataclass(frozen=True)
class Solution:
    """`violation` is the largest violation of the optimality conditions, relative to the scale."""

    variance: np.ndarray
    noise: float
    violation: float
    sweeps: int


def solve(
    problem: Problem,
    weight: np.ndarray,
    *,
    tolerance: float,
    cel0: bool = False,
    start: np.ndarray | None = None,
    max_sweeps: int = 20_000,
    callback: Callable[[np.ndarray], None] | None = None,
) -> Solution:
    """Minimise with φ_i = weight_i·r_i or, if `cel0`, the CEL0 penalty of that slope at zero.

    Each round fixes the weights and s, then lowers that weighted-ℓ1 problem on a working set.
    As it majorises the objective, the objective never rises. `callback` sees r after each round.
    """
    shape = problem.gram.shape
    curvature = problem.gram.norms() + problem.ridge
    # G has no negative entry, so a pixel whose correlation is below its weight never enters.
    possible = problem.correlation > weight
    if start is not None:
        possible |= start > 0
    flat = np.flatnonzero(possible & (curvature > 1e-9))
    images = [problem.correlation, problem.ridge, problem.scale, weight, curvature]
    images += [problem.noise.overlap] if problem.noise else []
    terms = np.stack([image.ravel()[flat] for image in images], dtype=np.float32)
    everything = _Pixels(problem, cel0, flat, Coordinates.of(flat, shape), terms)
    values = np.zeros(len(flat), np.float32)
    if start is not None:
        values[:] = start.ravel()[flat]
    sweeps = 0
    previous = values.copy()
    n_momentum = 0
    while True:
        linear, level = everything.linear(values)
        product = everything.product(values) if values.any() else np.zeros_like(values)
        neg_grad = linear - product
        violation = float(everything.violations(values, neg_grad).max(initial=0))
        if violation <= tolerance or sweeps >= max_sweeps:
            return Solution(everything.image(values), level, violation, sweeps)
        # Most pixels are far from entering, and need no look until the others have settled.
        index = np.flatnonzero((values > 0) | (neg_grad > -_WORKING_MARGIN * everything.weight))
        budget = min(
            max_sweeps - sweeps, _FIRST_CHECKS if sweeps < 2 * _FIRST_CHECKS else max_sweeps
        )
        state = values[index], previous[index], product[index]
        values[index], previous[index], used, n_momentum = _rounds(
            everything.subset(index), state, n_momentum, tolerance, budget, callback
        )
        sweeps += used


@dataclass(frozen=True)
class _Pixels:
    """The problem on some fine pixels, the others being zero."""

    problem: Problem
    cel0: bool
    flat: np.ndarray
    where: Coordinates
    terms: np.ndarray

    ridge = property(lambda self: self.terms[1])
    weight = property(lambda self: self.terms[3])
    curvature = property(lambda self: self.terms[4])

    def subset(self, index: np.ndarray) -> "_Pixels":
        where = self.where.subset(index)
        return _Pixels(self.problem, self.cel0, self.flat[index], where, self.terms.take(index, 1))

    def linear(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """c - s·e - w, with the weights and the noise level s that suit these values; and s."""
        weight = np.maximum(self.weight - self.curvature * values, 0) if self.cel0 else self.weight
        noise = self.problem.noise
        if noise is None:
            return self.terms[0] - weight, 0.0
        level = max(0.0, (noise.trace - float(self.terms[5].astype(float) @ values)) / noise.pixels)
        return self.terms[0] - weight - level * self.terms[5], level

    def product(self, values: np.ndarray) -> np.ndarray:
        return self.problem.gram.times(self.where, values) + self.ridge * values

    def violations(self, values: np.ndarray, neg_grad: np.ndarray) -> np.ndarray:
        return np.where(values > 0, abs(neg_grad), neg_grad) / self.terms[2]

    def near(self, marked: np.ndarray) -> np.ndarray:
        """The pixels that share a square with a marked one, or lie in the next square."""
        squares, shape = self._squares
        hit = np.zeros(shape, bool)
        hit.ravel()[squares[marked]] = True
        hit[1:-1] |= hit[:-2] | hit[2:]
        hit[:, 1:-1] |= hit[:, :-2] | hit[:, 2:]
        return hit.ravel()[squares]

    @cached_property
    def _squares(self) -> tuple[np.ndarray, tuple[int, int]]:
        height, width = self.problem.gram.shape
        side = math.ceil(self.problem.gram.reach / 2)
        shape = height // side + 3, width // side + 3
        return (self.flat // (width * side) + 1) * shape[1] + self.where.columns // side + 1, shape

    def image(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self.problem.gram.shape, np.float32)
        image.ravel()[self.flat] = values
        return image


def _rounds(
    pixels: _Pixels,
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    n_momentum: int,
    tolerance: float,
    budget: int,
    callback: Callable[[np.ndarray], None] | None,
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """`state` is the values, those before them, and their product with the Hessian.

    Gives the first two anew, the sweeps used and the steps since momentum restarted.
    """
    gram = pixels.problem.gram
    top_momentum = _top_momentum(pixels.ridge / pixels.curvature)
    values, previous, product = state
    sweeps = 0
    while True:
        linear, _ = pixels.linear(values)
        neg_grad = linear - product
        violations = pixels.violations(values, neg_grad)
        if sweeps and (sweeps >= budget or violations.max() <= tolerance):
            return values, previous, sweeps, n_momentum
        free = (values > 0) | (neg_grad > 0)
        unsettled = violations > _SETTLED * tolerance
        # The last sweeps go to a few slow places. The other pixels are fixed meanwhile.
        local = np.count_nonzero(unsettled) < _FEW * np.count_nonzero(free)
        index = np.flatnonzero(free & pixels.near(unsettled) if local else free)
        working = pixels.where.subset(index)
        moved = values[index]
        lagged = previous[index]
        ridge = pixels.ridge[index]
        target = linear[index]
        if local:
            target = neg_grad[index] + gram.times(working, moved) + ridge * moved
        counts = n_momentum + np.arange(min(n_momentum + 1, _LONGEST_ROUND))
        # Neighbouring columns are nearly parallel, so full steps overshoot and defeat momentum.
        row_sum = row_sums(gram.factors, working.starts, working.columns)
        steps = 1 / (pixels.curvature[index] + row_sum)
        descend(
            gram.factors, working.starts, working.columns, target, ridge, steps,
            np.minimum(counts / (counts + 3), top_momentum).astype(np.float32), moved, lagged,
        )  # fmt: skip
        sweeps += 2 * len(counts)
        trial = values.copy()
        trial[index] = moved
        trial_product = pixels.product(trial)
        # Exact for a quadratic, and free of the rounding in a difference of two objectives.
        mean_neg_grad = linear[index] - (product[index] + trial_product[index]) / 2
        if n_momentum and (moved - values[index]).astype(float) @ mean_neg_grad < 0:
            n_momentum = 0
            previous = values.copy()
            continue
        values = trial
        product = trial_product
        previous = trial.copy()
        previous[index] = lagged
        n_momentum += len(counts)
        if callback:
            callback(pixels.image(values))


def _top_momentum(ridge_shares: np.ndarray) -> float:
    """The least ridge sets the slowest rate of convergence, and with it the best momentum."""
    rate = np.sqrt(0.18 * ridge_shares.min())
    return float((1 - rate) / (1 + rate))

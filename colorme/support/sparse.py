"""Step 1 on one tile: the fine pixels that blink, and their variance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.lags import MAX_LAG
from ..noise.variance import noise_guess, own_variance
from ..optics.forward import ForwardModel
from ..optics.gram import Gram
from ..optics.imaging import Imaging
from ..optics.morphology import dilated
from ..optics.optics import Optics
from ..optics.tiles import trim
from ..settings import Settings
from .points import merge_neighbours
from .solver import Problem, Solution, UniformNoise, solve
from .thresholds import DETECTION_Z

_RIDGE_IN_NOISE = 45.0  # how many times the ridge grows where the signal is only just significant
_START_TOLERANCE = 0.2  # of the tolerance
_DYNAMIC_RANGE = 1e-9  # of a tile's peak: below it lies the rounding error of the covariance


@dataclass(frozen=True)
class TileSupport:
    """`variance` and `centroids` are on the fine grid with its margin, `noise` on the camera's.

    noise : each pixel's variance that blinking does not explain.
    centroids : where the emitter lies in each merged fine pixel, as row + 1j·column in [0, 1).
    """

    variance: np.ndarray
    noise: np.ndarray
    centroids: np.ndarray | None
    converged: bool


def lags_needed(optics: Optics, settings: Settings) -> int:
    """L, beyond which pairs hold under 1% of the evidence for an emitter.

    The published model takes every pair, so with its uniform noise L makes the rest negligible.
    """
    sigmas = 4.5 if settings.noise == "uniform" else 2.8
    return min(max(math.ceil(sigmas * optics.psf_sigma), settings.variant.least_lag), MAX_LAG)


def find_tile_support(
    lags: np.ndarray, degrees_of_freedom: int, optics: Optics, margin: int, settings: Settings
) -> TileSupport:
    q = settings.upsample
    total = own_variance(lags).astype(float)
    imaging = ForwardModel.of(optics).imaging(total.shape, q, margin)
    # Working in units of the largest variance makes the result free of the counts' units.
    unit = float(total.max()) or 1.0
    problem, weight = build_problem(
        lags / np.float32(unit), degrees_of_freedom, imaging, optics, settings
    )
    variance, runs = _minimise(problem, weight, settings)
    variance *= np.float32(unit)
    if settings.noise == "uniform":
        noise = np.full(total.shape, runs[-1].noise * unit)
    else:
        noise = np.maximum(total - imaging.blur(variance, power=2), 0)
    centroids = None
    if settings.merge:
        distance = settings.merge * q * max(optics.fwhm) / optics.pixel_size
        variance, centroids = merge_neighbours(variance, distance)
    converged = all(run.violation <= settings.tolerance for run in runs)
    return TileSupport(variance, noise, centroids, converged)


def build_problem(
    lags: np.ndarray, degrees_of_freedom: int, imaging: Imaging, optics: Optics, settings: Settings
) -> tuple[Problem, np.ndarray]:
    """The problem in units where ‖a_i‖² = 1, and its ℓ1 weights."""
    max_lag = lags.shape[1] - 1
    diagonal = settings.noise != "per-pixel"
    total = lags[:, 0, max_lag].astype(float)
    gram = Gram(imaging, max_lag, diagonal)
    correlation = imaging.covariance_adjoint(lags, diagonal) / gram.unit
    # Penalties fade with the evidence, or light from outside the frame would pile up on its edge.
    coverage = gram.coverage()
    uniform = None
    if settings.noise == "uniform":
        overlap = imaging.blur_adjoint(np.ones(total.shape), power=2) / gram.unit
        uniform = UniformNoise(overlap, total.sum() / gram.unit, total.size / gram.unit)
    floor = _DYNAMIC_RANGE * max(float(correlation.max()), 1.0)
    assert settings.ridge is not None
    ridge = settings.ridge * coverage
    if settings.weights == "global":
        norms = np.sqrt(gram.norms())
        scale = norms * max(float((correlation / np.maximum(norms, 1e-6)).max()), floor)
        weight = math.sqrt(settings.lam) * scale
    else:
        noise = noise_guess(lags, optics)
        signal = correlation
        if diagonal:
            signal = correlation - imaging.blur_adjoint(noise, power=2) / gram.unit
        peak = coverage * (
            _local_peak(signal / np.maximum(coverage, 1e-6), imaging, optics) + floor
        )
        spread = imaging.blur_adjoint(noise, power=2) ** 2
        if not diagonal:
            spread = np.maximum(spread - imaging.blur_adjoint(noise**2, power=4), 0)
        noise_floor = DETECTION_Z * np.sqrt(2 / degrees_of_freedom * spread) / gram.unit
        # The noise threshold falls to 0.3 where the signal is well over it, or it would thin faint
        # lines.
        threshold = np.clip(1 - 2.3 * (signal / (noise_floor + floor) - 1), 0.3, 1)
        weight = np.maximum(math.sqrt(settings.lam) * peak, threshold * noise_floor)
        scale = np.maximum(peak, noise_floor)
        ridge = ridge * (1 + _RIDGE_IN_NOISE * (noise_floor / np.maximum(scale, 1e-30)) ** 2)
    scale = np.maximum(scale, floor) / np.clip(coverage, 1e-3, 1)
    return Problem(gram, correlation, ridge, scale, uniform), weight


def default_ridge(degrees_of_freedom: int, upsample: int) -> float:
    """More with few frames. r falls as 1/q², so the factor q² keeps its effect the same in nm."""
    return (0.02 + 1.7 / (degrees_of_freedom + 50)) * (max(upsample, 3.5) / 4) ** 2


def with_defaults(settings: Settings, optics: Optics, degrees_of_freedom: int) -> Settings:
    """Choose `ridge` and `cel0_share` where they are None."""
    ridge = default_ridge(degrees_of_freedom, settings.variant.solver_upsample or settings.upsample)
    # A wider PSF gathers more of a line into c, so a smaller share of it means the same r.
    return replace(
        settings,
        ridge=ridge if settings.ridge is None else settings.ridge,
        cel0_share=settings.cel0_share or 0.22 / optics.psf_sigma,
    )


def _local_peak(signal: np.ndarray, imaging: Imaging, optics: Optics) -> np.ndarray:
    """The smoothed maximum of the signal within about a PSF width."""
    q = imaging.y.upsample
    margin = imaging.y.margin
    inside = trim(signal, margin * q)
    rows = inside.reshape(imaging.y.pixels, q, -1).max(axis=1)
    peak = np.maximum(np.maximum.reduce([rows[:, n::q] for n in range(q)]), 0)
    peak = dilated(peak, 2 * max(1, round(1.5 * optics.psf_sigma)) + 1)
    return imaging.blur_adjoint(peak) / np.maximum(imaging.blur_adjoint(np.ones_like(peak)), 1e-30)


def _minimise(
    problem: Problem, weight: np.ndarray, settings: Settings
) -> tuple[np.ndarray, list[Solution]]:
    """ℓ1, then CEL0 from it, then the restarts. Gives r and every run of the solver."""
    runs: list[Solution] = []

    # CEL0 is not convex, so tiles agree only as far as the points that they start from do.
    first = _START_TOLERANCE if settings.tiled and settings.penalty == "cel0" else 1

    def run(weight: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        runs.append(
            solve(
                problem,
                weight,
                cel0=start is not None,
                start=start,
                tolerance=settings.tolerance * (first if start is None else 1),
                max_sweeps=settings.max_sweeps,
            )
        )
        return runs[-1].variance

    variance = run(weight)
    if settings.penalty == "l1":
        return variance, runs
    assert settings.cel0_share is not None
    entry = np.where(variance > 0, settings.cel0_share * weight, weight)
    found = [run(entry, variance)]
    for _ in range(settings.restarts):
        if np.count_nonzero(found[-1]) < 2:
            break
        found.append(run(entry, _midpoints(found[-1])))
    # The mean of the runs is positive on the union of their supports, and fits as they do.
    return np.mean(found, axis=0), runs


def _midpoints(variance: np.ndarray) -> np.ndarray:
    """Move each point half way to its nearest neighbour."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    points = np.argwhere(variance)
    nearest = points[KDTree(points).query(points, k=2)[1][:, 1]]
    seed = np.zeros_like(variance)
    np.add.at(seed, tuple(np.rint((points + nearest) / 2).astype(int).T), variance[tuple(points.T)])
    return seed

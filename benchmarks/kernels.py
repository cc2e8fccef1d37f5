"""The kernels beside SGEMM, and the support solver beside a NumPy FISTA."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import colorme
from colorme._core import vecchia
from colorme._core.lags import accumulate_lags
from colorme.covariance.trends import trend_basis
from colorme.optics.forward import ForwardModel
from colorme.optics.imaging import Imaging
from colorme.optics.optics import check_optics
from colorme.optics.phases import zeros
from colorme.refine.padded_grid import PaddedGrid
from colorme.refine.tile_model import TileModel
from colorme.settings import choose
from colorme.support.solver import Problem, solve
from colorme.support.sparse import build_problem

_TIME_LIMIT = 60  # seconds


def best_time(task: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def kernel_rates(frames: np.ndarray) -> Iterator[tuple[str, str]]:
    """On one core. Only distinct lags count as work; conversion and detrending count as time."""
    matrix = np.ones((2048, 2048), np.float32)
    with threadpool_limits(1):
        sgemm = 2 * 2048**3 / best_time(lambda: matrix @ matrix)
    height, width = frames.shape[1:]

    def share(rate: float) -> str:
        return f"{rate / sgemm:.0%} ({rate / 1e9:.0f} of {sgemm / 1e9:.0f} GFLOP/s)"

    for lag in (4, 5):
        sums = np.zeros((height, lag + 1, 2 * lag + 1, width), "f4")
        mean = np.zeros((height, width))
        task = partial(accumulate_lags, frames, trend_basis(frames, True), 0, height, sums, mean)
        count = 2 * lag * (lag + 1) + 1
        rate = 2 * count * frames.size / best_time(task, 20)
        yield f"covariance kernel / SGEMM, {count} lags", share(rate)
    grid = PaddedGrid(np.ones((144, 144), bool), 3)
    optics = check_optics(100, 229)
    forward = ForwardModel.of(optics)
    model = TileModel(grid, optics, (forward.for_covariance, forward.defocused), 4)
    noise = zeros(*grid.shape) + 1
    midpoints = tuple(zeros(2 * grid.shape[0], 2, grid.shape[1]) + 1 for _ in range(2))
    sample = zeros(grid.shape[0], len(vecchia.LAGS), grid.shape[1]) + 0.1
    seconds = best_time(
        partial(model.condition, midpoints, noise, model.new_filters(), sample), 200
    )
    yield "likelihood kernel / SGEMM", share(likelihood_operations() * 144**2 / seconds)


def likelihood_operations() -> int:
    """For one pixel, without the arithmetic on known zeros and ones that the compiler drops."""
    size = vecchia.SIZE
    pairs = vecchia.SIZE * (vecchia.SIZE + 1) // 2
    model = 3 * pairs + 2 * size
    factors = sum(2 * j + (j < i) for i in range(size) for j in range(i + 1)) + 3 * size
    substitutions = 3 * (size - 1) * (size - 2) + size - 1
    products = 2 * size**2 + 5 * size
    gradient = 3 * pairs - 2 * size + 4 * pairs + size
    return model + factors + substitutions + products + gradient


def dense_factors(bands: np.ndarray, reach: int) -> np.ndarray:
    size = bands.shape[1]
    matrices = np.zeros((2, size, size + bands.shape[2]))
    for row in range(size):
        matrices[:, row, row : row + bands.shape[2]] = bands[:, row]
    return np.ascontiguousarray(matrices[:, :, reach : reach + size])


def fista_time(problem: Problem, weight: np.ndarray, reached: np.ndarray) -> float:
    """Seconds for FISTA with adaptive restart to get the objective down to that of `reached`."""
    gram = problem.gram
    linear = problem.correlation - weight
    (ky, dy), (kx, dx) = (
        dense_factors(bands, gram.reach) for bands in (gram.bands_y, gram.bands_x)
    )

    def product(r: np.ndarray) -> np.ndarray:
        return ky @ r @ kx + dy @ r @ dx + problem.ridge * r

    def objective(r: np.ndarray) -> float:
        return float(np.vdot(r, product(r) / 2 - linear))

    # Row sums bound G from above. One step for all would hold FISTA back at the border.
    goal = objective(reached.astype(float))
    step = 1 / (product(np.ones_like(linear)) + 1e-9)
    r = ahead = np.zeros_like(linear)
    age = 0
    spent = 0.0
    while objective(r) > goal and spent < _TIME_LIMIT:
        start = time.perf_counter()
        for _ in range(10):
            new = np.maximum(ahead + step * (linear - product(ahead)), 0)
            change = new - r
            age = 0 if np.vdot(ahead - new, change) > 0 else age + 1
            r = new
            ahead = new + age / (age + 3) * change
        spent += time.perf_counter() - start
    return spent


def solver_ratios(movie: np.ndarray) -> Iterator[tuple[str, str]]:
    """The weighted-ℓ1 problem, both on one core."""
    optics = check_optics(100, 229)
    lags = colorme.accumulate(movie, max_lag=3).lags
    imaging = Imaging.of(movie.shape[1:], optics.sigma, 4, 3)
    for ridge in (0.025, 0):
        problem, weight = build_problem(
            lags / lags.max(), len(movie), imaging, optics, choose("structures", {"ridge": ridge})
        )
        with threadpool_limits(1):
            run = partial(solve, problem, weight, tolerance=colorme.OPTIONS["tolerance"].default)
            ours = best_time(run)
            theirs = fista_time(problem, weight, run().variance)
        figures = f"{theirs / ours:.0f}× ({theirs:.2f} s, {ours:.3f} s)"
        figures = "over " * (theirs >= _TIME_LIMIT) + figures
        yield f"NumPy FISTA / support solver, ridge {ridge}", figures

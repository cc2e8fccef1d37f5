import dense
import kernels
import numpy as np
import pytest

import colorme
from colorme import simulate
from colorme.intensity.patches import BlendedPatches
from colorme.intensity.quadratic import solve_intensity
from colorme.optics.imaging import Imaging
from colorme.optics.optics import check_optics
from colorme.settings import choose
from colorme.support.solver import solve
from colorme.support.sparse import build_problem

SHAPE = (7, 8)
OPTICS = check_optics(100, 229)


def small_problem(**options):
    """The solver's problem, its weights, and the same objective's dense terms in (r, s)."""
    movie = simulate.movie(simulate.points(SHAPE, 8, rng=1), SHAPE, 300, rng=1).movie / 100
    settings = choose("structures", {"upsample": 3, **options})
    imaging = Imaging.of(SHAPE, OPTICS.sigma, 3)
    matrix = np.cov(movie.reshape(300, -1).T)
    problem, weight = build_problem(dense.to_lags(matrix, SHAPE, 4), 299, imaging, OPTICS, settings)
    columns, used = dense.khatri_rao(imaging, 4, settings.noise != "per-pixel")
    identity = np.eye(len(matrix))[used] * (settings.noise == "uniform")
    columns = np.column_stack([columns, identity])
    hessian = columns.T @ columns / problem.gram.unit + np.diag([*problem.ridge.ravel(), 0])
    return problem, weight, hessian, columns.T @ matrix[used] / problem.gram.unit


@pytest.mark.parametrize("noise", ["per-pixel", "uniform", "none"])
@pytest.mark.parametrize("ridge", [0, 0.03])
def test_weighted_l1_reaches_the_dense_minimum(noise, ridge):
    problem, weight, hessian, linear = small_problem(noise=noise, ridge=ridge)
    linear = linear - [*weight.ravel(), 0]
    best = dense.nonnegative_minimum(hessian, linear)
    solution = solve(problem, weight, tolerance=3e-6)
    found = np.array([*solution.variance.ravel(), solution.noise])
    assert solution.violation <= 3e-6
    values = [x @ hessian @ x / 2 - linear @ x for x in (found, best)]
    assert values[0] == pytest.approx(values[1], rel=1e-6)
    assert solution.noise == pytest.approx(best[-1], rel=2e-3)
    if ridge:
        np.testing.assert_allclose(found, best, atol=3e-3 * best.max())


@pytest.mark.parametrize("noise", ["per-pixel", "uniform"])
@pytest.mark.parametrize("ridge", [0, 0.03])
def test_the_cel0_objective_never_rises(noise, ridge):
    problem, weight, hessian, linear = small_problem(noise=noise, ridge=ridge, weights="global")
    curvature = hessian.diagonal()[:-1]
    entry = weight.ravel()
    values = []

    def watch(variance):
        r = variance.ravel().astype(float)
        s = max(0, (linear[-1] - hessian[-1, :-1] @ r) / hessian[-1, -1]) if problem.noise else 0
        penalty = (
            entry**2 / (2 * curvature) - curvature / 2 * np.minimum(r - entry / curvature, 0) ** 2
        )
        x = np.append(r, s)
        values.append(x @ hessian @ x / 2 - linear @ x + penalty.sum())

    start = solve(problem, weight, tolerance=1e-4).variance
    watch(start)
    solution = solve(problem, weight, tolerance=1e-4, cel0=True, start=start, callback=watch)
    assert len(values) > 3 and values[-1] < values[0]
    assert np.diff(values).max() <= 1e-7 * abs(values[0])
    assert np.count_nonzero(solution.variance) <= np.count_nonzero(start)


def dense_laplacian(places, weights):
    adjacent = (abs(places[:, None] - places).max(axis=2) == 1) * np.outer(weights, weights)
    return np.diag(adjacent.sum(axis=1)) - adjacent


def test_paper_intensities_are_the_joint_minimum_over_x_and_b(frames):
    crop = frames[:, 4:16, 8:22]
    result = colorme.reconstruct(crop, 100, 229, preset="paper", mu=0.02)
    design = dense.psi(Imaging.of(crop.shape[1:], OPTICS.sigma, 4))[:, result.support.ravel()]
    design = np.column_stack([design, np.ones(len(design))])
    places = np.argwhere(result.support)
    hessian = design.T @ design + 0.04 * np.pad(
        dense_laplacian(places, np.ones(len(places))), (0, 1)
    )
    best = dense.nonnegative_minimum(hessian, design.T @ crop.mean(axis=0).ravel())
    np.testing.assert_allclose(
        result.intensity[result.support], best[:-1], atol=5e-3 * best[:-1].max()
    )
    np.testing.assert_allclose(result.background, best[-1], rtol=1e-3)


def test_guided_intensities_match_a_dense_solution():
    rng = np.random.default_rng(0)
    imaging = Imaging.of(SHAPE, (0.9, 1.1), 3, 1)
    variance = rng.random(imaging.fine_shape) * (rng.random(imaging.fine_shape) < 0.3)
    light = imaging.blur(variance) + rng.normal(0, 1, SHAPE)
    found = solve_intensity(
        variance, light, np.full(SHAPE, 2.0), np.full(SHAPE, 0.01), imaging, 6, 1e-6
    )
    places = np.argwhere(variance)
    guide = variance[variance > 0]
    patches = np.unique(places // 6, axis=0, return_inverse=True)[1].ravel()
    sharing = np.eye(patches.max() + 1)[patches]
    design = dense.psi(imaging)[:, variance.ravel() > 0] * guide @ sharing
    hessian = design.T @ design + 0.02 * sharing.T @ dense_laplacian(places, guide) @ sharing
    best = guide * (sharing @ dense.nonnegative_minimum(hessian, design.T @ light.ravel()))
    np.testing.assert_allclose(found[variance > 0], best, atol=5e-3 * best.max())


@pytest.mark.parametrize("side", [3, 4, 6])
def test_blended_patches_are_bilinear_and_their_images_the_dense_ones(side):
    rng = np.random.default_rng(0)
    imaging = Imaging.of(SHAPE, (0.9, 1.1), 3, 1)
    support = rng.random(imaging.fine_shape) < 0.3
    support[: 2 * side, :side] = False
    places = np.argwhere(support)
    guide = rng.random(support.sum())
    blended = BlendedPatches(imaging, *places.T, guide, side)
    centres = np.transpose(blended.corners) + (side - 1) / 2
    tents = np.maximum(1 - abs(places[:, None] - centres) / side, 0).prod(axis=2)
    sharing = guide[:, None] * tents / tents.sum(axis=1, keepdims=True)
    design = dense.psi(imaging)[:, support.ravel()] @ sharing
    factors = rng.random(len(centres))
    np.testing.assert_allclose(blended.design().toarray(), design, atol=1e-3 * design.max())
    np.testing.assert_allclose(blended.intensities(factors), sharing @ factors)


def test_running_out_of_sweeps_is_said(frames):
    with pytest.warns(colorme.ColormeWarning, match="did not converge"):
        assert not colorme.reconstruct(frames, 100, 229, max_sweeps=4).estimates["converged"]


def test_an_osqp_failure_is_an_error(frames, monkeypatch):
    import osqp

    setup = osqp.OSQP.setup
    monkeypatch.setattr(
        osqp.OSQP, "setup", lambda *args, **options: setup(*args, **options | {"max_iter": 1})
    )
    with pytest.raises(colorme.SolverError, match="OSQP"):
        colorme.reconstruct(frames, 100, 229)


def test_the_solvers_benchmark_gives_its_rows(frames):
    rows = dict(kernels.solver_ratios(frames[:, 8:16, 8:16]))
    assert [name.split(", ")[1] for name in rows] == ["ridge 0.025", "ridge 0"]

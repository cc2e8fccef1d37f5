"""The terms and the solver, each apart from the other."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import optimize

import colorme
from colorme import metrics, simulate
from colorme.noise.variance import noise_guess
from colorme.optics.optics import check_optics
from colorme.refine import refine, tile
from colorme.refine.initial_estimates import make_initial_estimates
from colorme.refine.nesterov import Nesterov, Unknown


@pytest.fixture
def refinement(frames):
    """After two rounds, with some haze and glow."""
    covariance = colorme.accumulate(frames, max_lag=4)
    optics = check_optics(100, 229)
    usable = np.ones(frames.shape[1:], bool)
    lags = covariance.lags
    initial = make_initial_estimates(
        covariance.mean, lags[:, :2, 3:6], usable, 144, optics.psf_sigma
    )
    noise = noise_guess(lags, optics)
    statistics = refine.TileStatistics(lags, usable, 150, 144, 80)
    made = refine.Refinement(statistics, initial, refine.InitialVariances(noise, noise), optics, 3)
    made.solve(0.03, 2, 4)
    made.point["defocused_light"] = Unknown(0.01 * made.grid.free)
    return made


@pytest.mark.parametrize(
    "term, name",
    [
        ("covariance", "emitters"),
        ("covariance", "defocused_variance"),
        ("mean", "emitters"),
        ("mean", "defocused_light"),
        ("roughness", "emitters"),
    ],
)
def test_each_gradient_is_that_of_its_value(refinement, term, name):
    term = getattr(refinement, term)
    point = refinement.point
    here = point[name].root if term is refinement.roughness else point[name].square
    gradient = term.gradient(point)[name].copy()
    step = 0.03 * here * np.sign(gradient) * np.random.default_rng(0).random(here.shape)
    step = step.astype("f4")
    ahead, behind = (
        term.value({**point, name: Mock(root=here + sign * step, square=here + sign * step)})
        for sign in (1, -1)
    )
    assert np.vdot(gradient, step) == pytest.approx((ahead - behind) / 2, rel=0.01)


def test_a_round_lowers_the_objective_and_a_long_one_reaches_its_minimum(refinement):
    solver = Nesterov(
        refinement.solver.terms, refinement.roughness, refinement.point, refinement.grid.free
    )
    solver.round(0)
    for term in solver.parts:
        term.refit = Mock(return_value=term.refit(solver.point))
    values = [solver.value()]
    for steps in (16, 80, 400, 400):
        solver.round(steps)
        values.append(solver.value())
    falls = -np.diff(values)
    assert falls[:3].min() > 0 and abs(falls[3]) < 0.005 * falls.sum()


def test_the_defocused_light_s_steps_stay_stable_where_it_grows_from_nothing(refinement):
    term = refinement.mean
    grid = refinement.grid
    point = {**refinement.point, "defocused_light": Unknown(0 * grid.free)}
    for _ in range(3):
        bound = term.refit(point)["defocused_light"]
    grown = np.sqrt(term.white) * grid.free
    scale = np.sqrt(4 * grown / bound)

    def slope(light):
        changed = {**point, "defocused_light": Mock(square=(light + 0 * grid.free).astype("f4"))}
        return term.gradient(changed)["defocused_light"].copy()

    direction = np.random.default_rng(0).normal(size=grid.shape)
    for _ in range(30):
        small = 0.1 * grown.max() / abs(scale * direction).max()
        change = slope(small * scale * direction) - slope(-small * scale * direction)
        direction = scale * change / (2 * small * np.linalg.norm(direction))
    assert 0.05 < np.linalg.norm(direction) < 4 / 3  # Nesterov's limit


class Squares:
    """½‖Ax - y‖²."""

    every = 1

    def __init__(self, matrix, target, curvature):
        self.matrix = matrix
        self.target = target
        self.curvature = curvature

    def residual(self, point):
        return self.matrix @ point["x"].square.ravel() - self.target

    def refit(self, point):
        return {"x": np.full((2, 16), self.curvature, "f4")}

    def value(self, point):
        return (self.residual(point) ** 2).sum() / 2

    def gradient(self, point):
        return {"x": (self.residual(point) @ self.matrix).reshape(2, 16).astype("f4")}


def test_the_solver_reaches_the_optimum_of_terms_that_it_does_not_know():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, 32)) / 8
    target = rng.normal(size=60) / 4
    terms = [Squares(matrix[:40], target[:40], 7), Squares(matrix[40:], target[40:], 4)]
    solver = Nesterov(terms, None, {"x": Unknown(np.full((2, 16), 0.1))}, np.ones((2, 16), "f4"))
    solver.round(1500)
    best = optimize.nnls(matrix, target)[0]
    assert 0 < np.count_nonzero(best) < 32
    np.testing.assert_allclose(solver.point["x"].square.ravel(), best, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("dye", ["bright", "dim", "still", "sparse"])
@pytest.mark.parametrize("shape", [simulate.filaments, simulate.mitochondria])
def test_a_run_four_times_as_long_changes_little(monkeypatch, shape, dye):
    scene = simulate.movie(shape(rng=41), frames=300, rng=41, **simulate.DYES[dye])
    covariance = colorme.accumulate(scene.movie)
    usual = colorme.reconstruct(covariance, 100, 229).intensity
    monkeypatch.setattr(tile, "ROUNDS", 4 * tile.ROUNDS)
    long = colorme.reconstruct(covariance, 100, 229).intensity
    errors = [metrics.image_error(image, scene.truth()) for image in (usual, long)]
    assert 0 < abs(errors[1] - errors[0]) < 0.02

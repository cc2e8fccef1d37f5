"""The refinement's kernels against dense twins."""

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colorme._core import roughness, vecchia, whiten
from colorme.optics import phases
from colorme.optics.operators import Imaging
from colorme.optics.psf import check_optics
from colorme.support.canvas import Canvas
from colorme.support.likelihood import _CAUTION, Likelihood
from colorme.support.outline import regrid

SHAPE = (7, 9)
grids = st.sampled_from([phases.CAMERA, phases.HALF, phases.FINE])
seeds = st.integers(0, 1000).map(np.random.default_rng)


def plain(image):
    return phases.interleaved(image) if image.ndim == 3 else image


def random_image(grid, shape, rng):
    image = rng.random((len(grid) * shape[0], len(grid), shape[1]), np.float32)
    return image if len(grid) > 1 else image[:, 0]


@given(grids, grids, st.floats(0.2, 4), st.floats(0.2, 4), st.sampled_from([16, 64]), seeds)
def test_a_blur_is_its_matrices_and_has_its_adjoint(source, target, rows, columns, width, rng):
    blur = phases.Blur(source, target, (rows, columns))
    image, other = (random_image(grid, (5, width), rng) for grid in (source, target))
    down = dense.gaussian_matrix(5, source, target, rows)
    expected = down @ plain(image) @ dense.gaussian_matrix(width, source, target, columns).T
    np.testing.assert_allclose(plain(blur(image)), expected, atol=1e-5 * expected.max())
    assert np.vdot(blur(image), other) == pytest.approx(np.vdot(image, blur.adjoint(other)), 1e-4)


def small_likelihood(max_lag=4):
    """A likelihood, its midpoints, and the dense Σ and R."""
    rng, optics = np.random.default_rng(0), check_optics(100, (229, 260))
    canvas, size = Canvas(np.ones(SHAPE, bool), 2), np.prod(SHAPE)
    sample = np.cov(rng.normal(size=(size, 200)) + rng.normal(size=200)) / 10
    lags = dense.to_lags(sample, SHAPE, max_lag)
    likelihood = Likelihood(canvas, lags, np.full(SHAPE, 0.05), optics)
    variance = canvas.place_fine(rng.random((44, 52)) ** 8)
    haze = canvas.free * rng.random(canvas.shape, np.float32)
    core, wide = likelihood.layers
    return likelihood, variance, (core.inner(variance), wide.inner(haze)), sample, optics


def test_the_midpoint_model_is_the_covariance_of_the_emitters():
    likelihood, variance, midpoints, _, optics = small_likelihood()
    psi = dense.psi(Imaging.of(SHAPE, np.multiply(optics.sigma, _CAUTION), 4, 2))
    exact = psi * likelihood.canvas.take_fine(variance).ravel() @ psi.T
    modelled = dense.layered_covariance(likelihood, (midpoints[0], 0 * midpoints[1]))
    near = modelled != 0
    np.testing.assert_allclose(modelled[near], exact[near], atol=0.01 * exact.max())


@pytest.mark.parametrize("max_lag", [2, 3, 4])
def test_the_likelihood_and_its_gradient_match_the_dense_ones(max_lag):
    likelihood, _, midpoints, sample, _ = small_likelihood(max_lag)
    inside, noise = likelihood.canvas.region(), likelihood.noise[likelihood.canvas.region()].ravel()
    stencil = [(y, x) for y, x in vecchia.STENCIL if -((max_lag + 1) // 2) <= x <= max_lag // 2]

    def value(midpoints):
        model = dense.layered_covariance(likelihood, midpoints) + np.diag(noise)
        return dense.vecchia_terms(model, sample, SHAPE, stencil)

    gradients = [gradient.copy() for gradient in likelihood.gradient(midpoints)]
    precision, surprise = (likelihood.filters[:, n][inside] for n in (-2, -1))
    np.testing.assert_allclose(surprise - np.log(precision), value(midpoints), atol=1e-3)
    for n, gradient in enumerate(gradients):
        step = np.random.default_rng(n).normal(size=gradient.shape) * 1e-5
        ahead, behind = (
            value([part + sign * step * (m == n) for m, part in enumerate(midpoints)]).sum()
            for sign in (1, -1)
        )
        assert np.vdot(gradient, step) == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_whitening_is_a_triangular_matrix_and_the_force_a_gradient():
    rng, box, inside = np.random.default_rng(0), (2, 8, 2, 10), np.s_[2:8, 2:10]
    filters = rng.normal(size=(10, vecchia.SIZE + 1, 16)).astype("f4")
    target, gain, light, precision, errors, force = np.zeros((6, 10, 16), "f4")
    target[inside], gain[inside], light[inside], precision[inside] = rng.random((4, 6, 8))

    def predicted(image):
        return image + sum(
            filters[:, n] * np.roll(image, np.negative(step), (0, 1))
            for n, step in enumerate(vecchia.STENCIL[:-1])
        )

    def huber_loss(light):
        size = abs(predicted(target - gain * light)) * np.sqrt(precision)
        return np.where(size < 1, size**2 / 2, size - 0.5).sum()

    whiten.predict(filters, target, box, errors)
    np.testing.assert_allclose(errors[inside], predicted(target)[inside], atol=1e-5)
    whiten.huber_force(filters, (precision, np.sqrt(precision)), (target, gain, light), box, force)
    step = 1e-6 * rng.normal(size=light.shape)
    fall = (huber_loss(light - step) - huber_loss(light + step)) / 2
    assert np.vdot(force, step) == pytest.approx(fall, rel=1e-4)


def test_a_step_follows_the_gradient_of_the_roughness():
    rng = np.random.default_rng(0)
    root, gradient, velocity = (1 + rng.random((3, 24, 64))).astype("f4")
    velocity, weights = velocity / 100, rng.random((6, 4, 16), np.float32)
    slope = 2 * root * (gradient - 0.5)
    for n, step in enumerate(roughness.DIRECTIONS):
        edge = np.kron(weights[:, n], np.ones((4, 4))) * (
            root - np.roll(root, np.negative(step), (0, 1))
        )
        slope += edge - np.roll(edge, step, (0, 1))
    speed = 0.5 * velocity - 0.01 * slope
    root_in, squared, carried, moved = map(phases.by_phase, (root, gradient, velocity, root))
    roughness.momentum_step(
        root_in,
        (0 * squared - 0.5, squared),
        weights,
        np.full((6, 16), 0.01, "f4"),
        0.5,
        carried,
        moved,
    )
    expected, inner = root + 0.5 * speed - 0.01 * slope, np.s_[4:-4, 4:-4]
    for found, wanted in ((moved, expected), (squared, expected**2), (carried, speed)):
        np.testing.assert_allclose(plain(found)[inner], wanted[inner], atol=1e-5)


def test_the_structure_tensor_of_a_plane():
    rows, columns = np.mgrid[:24, :64]
    root, tensor = 1 + 0.2 * rows + 0.1 * columns, np.zeros((4, 6, 16), "f4")
    roughness.structure_tensor(phases.by_phase(root), tensor)
    expected = [16 * 0.04, 16 * 0.01, 16 * 0.02, (root[8:12, 20:24] ** 2).sum()]
    np.testing.assert_allclose(tensor[:, 2, 5], expected, rtol=1e-4)


@pytest.mark.parametrize("q", [1, 2, 3, 5, 8])
def test_regridding_keeps_the_light_and_its_place(q):
    image = np.zeros((24, 28), "f4")
    image[8:16, 12:16] = 1
    other = regrid(image, 4, q)
    assert other.shape == (6 * q, 7 * q) and other.sum() == pytest.approx(32)
    centre = np.average(np.argwhere(other >= 0) + 0.5, 0, other.ravel()) / q
    np.testing.assert_allclose(centre, (3, 3.5), atol=1e-5)

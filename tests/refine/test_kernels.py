"""The refinement's kernels against dense twins."""

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colorme._core import halving, momentum, roughness, vecchia, whiten
from colorme.optics import phases
from colorme.optics.forward import ForwardModel
from colorme.optics.optics import check_optics
from colorme.optics.phases import regrid
from colorme.refine.nesterov import Unknown
from colorme.refine.padded_grid import PaddedGrid
from colorme.refine.tile_model import TileModel

SHAPE = (7, 9)
grids = st.sampled_from([phases.CAMERA, phases.HALF, phases.FINE])
seeds = st.integers(0, 1000).map(np.random.default_rng)


def plain(image):
    return phases.interleaved(image) if image.ndim == 3 else image


def random_image(grid, shape, rng):
    image = rng.random((len(grid) * shape[0], len(grid), shape[1]), np.float32)
    return image if len(grid) > 1 else image[:, 0]


@given(grids, grids, st.floats(0.2, 4), st.floats(0.2, 4), st.sampled_from([16, 48, 112]), seeds)
def test_a_blur_is_its_matrices_and_has_its_adjoint(source, target, rows, columns, width, rng):
    blur = phases.Blur(source, target, (rows, columns))
    image, other = (random_image(grid, (5, width), rng) for grid in (source, target))
    down = dense.gaussian_matrix(5, source, target, rows)
    expected = down @ plain(image) @ dense.gaussian_matrix(width, source, target, columns).T
    np.testing.assert_allclose(plain(blur(image)), expected, atol=1e-5 * expected.max())
    assert np.vdot(blur(image), other) == pytest.approx(np.vdot(image, blur.adjoint(other)), 1e-4)


def small_model(max_lag=4, count=2):
    """The model, the emitters' variance, the midpoints, and the optics."""
    rng = np.random.default_rng(0)
    optics = check_optics(100, (229, 260))
    grid = PaddedGrid(np.ones(SHAPE, bool), 2)
    forward = ForwardModel.of(optics)
    third = ForwardModel.of(check_optics(100, 400)).defocused
    components = (forward.for_covariance, forward.defocused, third)[:count]
    model = TileModel(grid, optics, components, max_lag)
    variance = grid.place_fine(rng.random((44, 52)) ** 8)
    images = Unknown(variance).square, *(grid.free * rng.random((2, *grid.shape), np.float32))
    midpoints = tuple(one.midpoint(image) for one, image in zip(components, images, strict=False))
    return model, variance, midpoints, optics


def test_the_midpoint_model_is_the_covariance_of_the_emitters():
    model, variance, midpoints, optics = small_model()
    psi = dense.psi(ForwardModel.of(optics).refined_imaging(SHAPE, 4, 2))
    exact = psi * model.grid.take_fine(variance).ravel() @ psi.T
    modelled = dense.model_covariance(model, (midpoints[0], 0 * midpoints[1]))
    near = modelled != 0
    np.testing.assert_allclose(modelled[near], exact[near], atol=0.01 * exact.max())


@pytest.mark.parametrize("max_lag, count", [(2, 2), (3, 2), (4, 2), (4, 1), (4, 3)])
def test_the_likelihood_and_its_gradient_match_the_dense_ones(max_lag, count):
    model, _, midpoints, _ = small_model(max_lag, count)
    rng = np.random.default_rng(0)
    grid = model.grid
    size = np.prod(SHAPE)
    filters = model.new_filters()
    sample = np.cov(rng.normal(size=(size, 200)) + rng.normal(size=200)) / 10
    lags = dense.to_lags(sample, SHAPE, 4)
    placed = np.stack([grid.place(lags[:, dy, 4 + dx]) for dy, dx in vecchia.LAGS], axis=1)
    stencil = [(y, x) for y, x in vecchia.STENCIL if -((max_lag + 1) // 2) <= x <= max_lag // 2]

    def value(midpoints):
        matrix = dense.model_covariance(model, midpoints) + 0.05 * np.eye(size)
        return dense.vecchia_terms(matrix, sample, SHAPE, stencil)

    gradients = model.condition(midpoints, 0.05 * grid.has_data, filters, placed)[:count]
    precision, surprise = (filters[:, n][grid.region()] for n in (-2, -1))
    np.testing.assert_allclose(surprise - np.log(precision), value(midpoints), atol=1e-3)
    for n, gradient in enumerate(gradients):
        step = np.random.default_rng(n).normal(size=gradient.shape) * 1e-5
        ahead, behind = (
            value([part + sign * step * (m == n) for m, part in enumerate(midpoints)]).sum()
            for sign in (1, -1)
        )
        assert np.vdot(gradient, step) == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_whitening_is_a_triangular_matrix_and_the_force_a_gradient():
    rng = np.random.default_rng(0)
    rows = (3, 9)
    inside = np.s_[3:9, 2:10]
    filters = rng.normal(size=(12, vecchia.SIZE + 1, 16)).astype("f4")
    target, precision, errors, force = np.zeros((4, 12, 16), "f4")
    target[inside], precision[inside] = rng.random((2, 6, 8))

    def predicted(image):
        return image + sum(
            filters[:, n] * np.roll(image, np.negative(step), (0, 1))
            for n, step in enumerate(vecchia.STENCIL[:-1])
        )

    def huber_loss(residual):
        size = abs(predicted(residual)) * np.sqrt(precision)
        return np.where(size < 1, size**2 / 2, size - 0.5).sum()

    whiten.predict(filters, target, rows, errors)
    np.testing.assert_allclose(errors[inside], predicted(target)[inside], atol=1e-5)
    whiten.huber_gradient(filters, (precision, np.sqrt(precision)), target, rows, force)
    step = 1e-6 * rng.normal(size=target.shape) * (precision > 0)
    fall = (huber_loss(target + step) - huber_loss(target - step)) / 2
    assert np.vdot(force, step) == pytest.approx(fall, rel=1e-4)


def fine_image(rng):
    """Six rows of 32 camera pixels, of which the outer ones are empty."""
    return np.pad(rng.random((16, 120), np.float32), 4)


@given(seeds)
def test_halving_is_a_binomial_filter_that_keeps_the_light(rng):
    root = fine_image(rng)
    half = phases.zeros(12, 2, 32)
    halving.halve_square(phases.by_phase(root), half)
    expected = dense.halving_matrix(6) @ root**2 @ dense.halving_matrix(32).T
    np.testing.assert_allclose(plain(half), expected, atol=1e-5)
    assert half.sum() == pytest.approx((root**2).sum(), rel=1e-5)


def stepped(root, velocity, by_square, by_root, steps):
    """The root and the velocity after a step with a momentum of a half."""
    most = 0.3 * root + abs(steps * by_root)
    fall = np.clip(steps * (2 * root * by_square + by_root), -most, most)
    speed = 0.5 * velocity - fall
    return np.maximum(root + 0.5 * speed - fall, 0.3 * root), speed


@given(st.sampled_from([0.01, 10]), seeds)
def test_a_step_is_nesterovs_within_its_bounds(length, rng):
    root, velocity, one, other = rng.random((4, 3, 16), np.float32) - 0.5
    root, steps, square = root + 1, length * rng.random((3, 16), np.float32), 0 * root
    expected, speed = stepped(root, velocity, one + other, 0, steps)
    momentum.camera_step((root, square, velocity), (one, other), steps, 0.5)
    for found, wanted in ((root, expected), (square, expected**2), (velocity, speed)):
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)


@given(st.sampled_from([0.01, 10]), seeds)
def test_a_fine_step_goes_through_the_halving_and_its_adjoint(length, rng):
    root = fine_image(rng)
    velocity = fine_image(rng)
    by_root = phases.zeros(24, 4, 32)
    weights = np.pad(rng.random((3, 4, 31), np.float32), ((0, 0), (1, 1), (0, 1)))
    roughness.roughness_gradient(phases.by_phase(root), weights, by_root)
    by_root = plain(by_root)
    one, other = (random_image(phases.HALF, (6, 32), rng) - 0.5 for _ in range(2))
    steps = np.pad(length * rng.random((4, 30), np.float32), 1)
    down = dense.halving_matrix(6)
    across = dense.halving_matrix(32)
    by_square = down.T @ plain(one + other) @ across
    expected, speed = stepped(root, velocity, by_square, by_root, np.kron(steps, np.ones((4, 4))))
    state = phases.by_phase(root), 0 * one, phases.by_phase(velocity)
    momentum.fine_step(state, (one, other), steps, 0.5, weights)
    half = down @ expected**2 @ across.T
    for found, wanted in zip(state, (expected, half, speed), strict=True):
        np.testing.assert_allclose(plain(found), wanted, rtol=1e-4, atol=1e-4)


@given(seeds)
def test_the_tensor_and_the_roughness_are_those_of_the_bilinear_surface(rng):
    root = rng.random((24, 64))
    step = np.pad(rng.normal(size=(16, 56)), 4)
    weights = np.pad(rng.random((3, 4, 15), np.float32), ((0, 0), (1, 1), (0, 1)))

    def tensors(root):
        parts = np.concatenate([dense.cell_tensors(root), [root**2]])
        return parts.reshape(4, 6, 4, 16, 4).sum(axis=(2, 4))

    def penalty(root):
        return (weights * tensors(root)[:3]).sum(axis=(1, 2)) @ (1, 1, 2)

    tensor = np.zeros((4, 6, 16), "f4")
    gradient = phases.zeros(24, 4, 16)
    roughness.structure_tensor(phases.by_phase(root), tensor)
    np.testing.assert_allclose(tensor[:, 1:-1, :-1], tensors(root)[:, 1:-1, :-1] / 16, atol=1e-5)
    roughness.roughness_gradient(phases.by_phase(root), weights, gradient)
    expected = (penalty(root + step) - penalty(root - step)) / 2
    assert np.vdot(plain(gradient), step) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("q", [1, 2, 3, 5, 8])
def test_regridding_keeps_the_light_and_its_place(q):
    image = np.zeros((24, 28), "f4")
    image[8:16, 12:16] = 1
    other = regrid(image, 4, q)
    assert other.shape == (6 * q, 7 * q) and other.sum() == pytest.approx(32)
    centre = np.average(np.argwhere(other >= 0) + 0.5, 0, other.ravel()) / q
    np.testing.assert_allclose(centre, (3, 3.5), atol=1e-5)

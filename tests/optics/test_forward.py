"""The forward model's operators, against the simulator's lens and dense twins."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from colorme import simulate
from colorme._core import halving
from colorme._core.vecchia import LAGS
from colorme.optics import phases
from colorme.optics.forward import ForwardModel
from colorme.optics.information import FREQUENCIES, RATIOS, information_table, seen_transfer
from colorme.optics.optics import Optics
from colorme.optics.psf import Psf

seeds = st.integers(0, 1000).map(np.random.default_rng)
shares = st.sampled_from([0, 0.25, 0.5, 0.75, 1])
waves = st.floats(-0.1, 0.1)


def optics_of(fwhm, diffraction=1, fluctuation=10, **parameters):
    psf = Psf(tuple(np.broadcast_to(fwhm, 2) / 100), diffraction).having(parameters)
    return replace(Optics.of(psf, 100), fluctuation=fluctuation)


def filmed_spot(fwhm, size, **lens):
    """Of one emitter at the centre of the middle pixel, for each photon."""
    quiet = {"photons": 3e9, "background": 0, "snr": None, "steady": 1, "bleach_time": 1e9} | lens
    place = [[size / 2 + 0.5] * 2]
    scene = simulate.movie(place, (size, size), 1, psf="diffraction", fwhm=fwhm, rng=0, **quiet)
    return scene.movie[0] / scene.photons[0]


@given(st.integers(1, 3), st.integers(1, 9), seeds)
def test_a_tabulated_filter_is_its_matrices(count, reach, rng):
    tables = rng.normal(size=(count, 2, 2 * reach + 1))
    tabulated = phases.TabulatedFilter(phases.HALF, phases.CAMERA, tuple(map(tuple, tables)))
    image = rng.random((10, 2, 16), np.float32)
    expected = sum(
        dense.tabulated_matrix(5, down)
        @ phases.interleaved(image)
        @ dense.tabulated_matrix(16, across).T
        for down, across in tables
    )
    np.testing.assert_allclose(tabulated(image), expected, atol=1e-4)


@given(shares, st.floats(150, 400), st.floats(150, 400), waves, waves, seeds)
def test_every_operator_has_its_adjoint(diffraction, rows, columns, coma, oblique, rng):
    faults = {"coma_y": coma, "oblique_astigmatism": oblique, "defocus": 0.05}
    model = ForwardModel.of(optics_of((rows, columns), diffraction, **faults))
    camera = rng.random((6, 16), np.float32)
    half = rng.random((12, 2, 16), np.float32)
    for operator, image in (
        (model.for_mean.mean, half),
        (model.for_mean.wings or model.for_mean.mean, half),
        (model.for_covariance.midpoint, half),
        (model.defocused.mean, camera),
        (model.defocused.midpoint, camera),
        (model.fine, rng.random((24, 4, 16), np.float32)),
    ):
        other = rng.random(operator(image).shape, np.float32)
        back = np.vdot(image, operator.adjoint(other))
        assert np.vdot(operator(image), other) == pytest.approx(back, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("fwhm", [200, 229, 320])
def test_the_mean_operator_draws_the_core_and_three_rings_of_the_simulators_lens(fwhm):
    optics = optics_of(fwhm)
    emitter = phases.zeros(64, 2, 32)
    emitter[32, 0, 16] = optics.core_flux
    in_focus = ForwardModel.of(optics).for_mean
    drawn = in_focus.mean(emitter) + in_focus.wings(emitter)
    # The operator leaves out the blur of the half-pixel grid, and that of its caution.
    left = halving.VARIANCE + 0.16**2
    frequencies = np.fft.fftfreq(32)
    spot = filmed_spot(fwhm, 32)
    sharper = np.exp(2 * np.pi**2 * left * (frequencies[:, None] ** 2 + frequencies**2))
    expected = np.fft.ifft2(np.fft.fft2(spot) * sharper).real
    near = np.hypot(*(np.indices(spot.shape) - 16)) < 3.5 * fwhm / 100
    np.testing.assert_allclose(drawn[near], expected[near], atol=0.002 * expected.max())
    gaussian = ForwardModel.of(Optics(100, (fwhm, fwhm))).for_mean.mean(emitter)
    assert abs(gaussian - expected)[near].max() > 0.02 * expected.max()


def test_the_wings_complete_the_core_to_the_simulators_lens():
    optics = optics_of(280)
    rows, columns = np.indices((96, 96)) - 48
    core = optics.core_flux * optics.core.density(rows, columns)
    spot = filmed_spot(280, 96)
    whole = core + ForwardModel.of(optics).wings(core)
    assert abs(whole - spot).max() < 0.25 * abs(core - spot).max()
    far = (np.hypot(rows, columns) < 11) & (np.hypot(rows, columns) > 4)
    assert whole[far].sum() == pytest.approx(spot[far].sum(), rel=0.05)
    gaussian = ForwardModel.of(optics_of(280, 0)).wings(core)
    assert abs(gaussian).max() < 1e-3 * core.max()


@pytest.mark.parametrize("diffraction", [0, 1])
@pytest.mark.parametrize("row, column", [(8, 8), (14, 16), (18, 22)])
def test_the_information_on_a_grating_is_that_of_the_dense_covariance(diffraction, row, column):
    """½·tr(Σ⁻¹·∂Σ·Σ⁻¹·∂Σ), on a torus that holds whole periods."""
    optics = optics_of(300, diffraction)
    side = 24
    frequencies = np.fft.fftfreq(2 * side, 1 / 2)
    spot = 4 * np.fft.ifft2(seen_transfer(optics, frequencies[:, None], frequencies)).real
    pixels = np.ndindex(side, side)
    psi = np.array([np.roll(spot, (2 * y, 2 * x), (0, 1)).ravel() for y, x in pixels])
    phase = 2 * np.pi * FREQUENCIES[column] / 3 * np.tile(np.arange(2 * side) / 2, 2 * side)
    covariance = RATIOS[row] / 4 * psi @ psi.T + np.eye(side**2)
    change = np.linalg.solve(covariance, RATIOS[row] / 4 * psi * np.cos(phase) @ psi.T)
    expected = np.trace(change @ change) / 2 / side**2
    assert information_table(optics)[row, column] == pytest.approx(expected, rel=0.05)


@given(st.floats(150, 300), shares)
def test_the_covariance_sees_nothing_that_repeats_from_pixel_to_pixel(fwhm, diffraction):
    midpoint = ForwardModel.of(optics_of(fwhm, diffraction)).for_covariance.midpoint
    lattice = np.zeros((32, 2, 16), np.float32)
    lattice[::2, 0] = 4
    np.testing.assert_allclose(midpoint(lattice)[14:18, :, 7:9], 4, rtol=2e-3)


def test_a_lopsided_psf_has_its_covariance_and_not_its_mirror_images():
    optics = optics_of(260, fluctuation=0, coma_x=0.08, oblique_astigmatism=0.05, defocus=0.05)
    component = ForwardModel.of(optics).for_covariance
    table = optics.psf.image(16, 1 / 2) / optics.core_flux
    exact = np.array(
        [np.roll(table, lag, (0, 1)) * np.roll(table, np.negative(lag), (0, 1)) for lag in LAGS]
    )
    emitter = phases.zeros(34, 2, 32)
    emitter[16, 0, 8] = 1
    midpoint = phases.interleaved(component.midpoint(emitter))[:33, :33]
    midpoint = ndimage.gaussian_filter(midpoint, 2 * halving.VARIANCE**0.5)
    modelled = component.falloff[:, None, None] * midpoint
    error = np.linalg.norm(modelled - exact) / np.linalg.norm(exact)
    assert error < 0.2
    mirrored = np.linalg.norm(modelled[:, ::-1, ::-1] - exact) / np.linalg.norm(exact)
    assert mirrored > 1.15 * error

"""The forward model's operators, against the simulator's lens and dense twins."""

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colorme import simulate
from colorme._core import halving
from colorme.optics import phases
from colorme.optics.forward import ForwardModel
from colorme.optics.gaussian import Lens
from colorme.optics.information import FREQUENCIES, RATIOS, information_table, seen_transfer
from colorme.optics.optics import Optics

seeds = st.integers(0, 1000).map(np.random.default_rng)
shares = st.sampled_from([0, 0.25, 0.5, 0.75, 1])


def filmed_spot(fwhm, size):
    """Of one emitter at the centre of the middle pixel, for each photon."""
    quiet = {"photons": 3e9, "background": 0, "snr": None, "steady": 1, "bleach_time": 1e9}
    place = [[size / 2 + 0.5] * 2]
    scene = simulate.movie(place, (size, size), 1, psf="diffraction", fwhm=fwhm, rng=0, **quiet)
    return scene.movie[0] / scene.photons[0]


@given(st.integers(1, 3), st.integers(1, 9), seeds)
def test_a_tabulated_filter_is_its_matrices(count, reach, rng):
    halves = rng.normal(size=(count, 2, reach + 1))
    tables = np.concatenate([halves[..., :0:-1], halves], axis=-1)
    tabulated = phases.TabulatedFilter(phases.HALF, phases.CAMERA, tuple(map(tuple, tables)))
    image = rng.random((10, 2, 16), np.float32)
    expected = sum(
        dense.tabulated_matrix(5, down)
        @ phases.interleaved(image)
        @ dense.tabulated_matrix(16, across).T
        for down, across in tables
    )
    np.testing.assert_allclose(tabulated(image), expected, atol=1e-4)


@given(shares, st.floats(150, 400), st.floats(150, 400), seeds)
def test_every_operator_has_its_adjoint(diffraction, rows, columns, rng):
    model = ForwardModel.of(Optics(100, (rows, columns), diffraction=diffraction))
    camera = rng.random((6, 16), np.float32)
    half = rng.random((12, 2, 16), np.float32)
    for operator, image in (
        (model.in_focus.mean, half),
        (model.in_focus.midpoint, half),
        (model.defocused.mean, camera),
        (model.defocused.midpoint, camera),
        (model.fine, rng.random((24, 4, 16), np.float32)),
    ):
        other = rng.random(operator(image).shape, np.float32)
        back = np.vdot(image, operator.adjoint(other))
        assert np.vdot(operator(image), other) == pytest.approx(back, rel=1e-4)


@pytest.mark.parametrize("diffraction", [0, 0.5, 1])
def test_a_lens_has_its_width_its_light_and_its_transfer_function(diffraction):
    lens = Lens(3.0, 4.0, diffraction)
    peak = lens.density(0, 0)
    assert [lens.density(1.5, 0), lens.density(0, 2.0)] == pytest.approx([peak / 2] * 2, rel=1e-3)
    places = np.fft.fftfreq(512, 1 / 512)
    frequencies = np.fft.fftfreq(512)
    transfer = np.fft.fft2(lens.density(places[:, None], places)).real
    np.testing.assert_allclose(
        transfer, lens.transfer(frequencies[:, None], frequencies), atol=0.01
    )


@pytest.mark.parametrize("fwhm", [200, 229, 320])
def test_the_mean_operator_draws_the_core_and_three_rings_of_the_simulators_lens(fwhm):
    optics = Optics(100, (fwhm, fwhm), diffraction=1)
    emitter = phases.zeros(64, 2, 32)
    emitter[32, 0, 16] = optics.lens.core_flux
    in_focus = ForwardModel.of(optics).in_focus
    drawn = in_focus.mean(emitter) + in_focus.outer_rings(emitter)
    # The operator leaves out the blur of the half-pixel grid, and that of its caution.
    left = halving.VARIANCE + 0.16**2
    frequencies = np.fft.fftfreq(32)
    spot = filmed_spot(fwhm, 32)
    sharper = np.exp(2 * np.pi**2 * left * (frequencies[:, None] ** 2 + frequencies**2))
    expected = np.fft.ifft2(np.fft.fft2(spot) * sharper).real
    near = np.hypot(*(np.indices(spot.shape) - 16)) < 3.5 * fwhm / 100
    np.testing.assert_allclose(drawn[near], expected[near], atol=0.002 * expected.max())
    gaussian = ForwardModel.of(Optics(100, (fwhm, fwhm))).in_focus.mean(emitter)
    assert abs(gaussian - expected)[near].max() > 0.02 * expected.max()


def test_the_wings_complete_the_core_to_the_simulators_lens():
    optics = Optics(100, (280, 280), diffraction=1)
    rows, columns = np.indices((96, 96)) - 48
    core = optics.lens.core_flux * optics.core.density(rows, columns)
    spot = filmed_spot(280, 96)
    whole = core + ForwardModel.of(optics).wings(core)
    assert abs(whole - spot).max() < 0.25 * abs(core - spot).max()
    far = (np.hypot(rows, columns) < 11) & (np.hypot(rows, columns) > 4)
    assert whole[far].sum() == pytest.approx(spot[far].sum(), rel=0.05)
    assert not ForwardModel.of(Optics(100, (280, 280))).wings(core).any()


@pytest.mark.parametrize("diffraction", [0, 1])
@pytest.mark.parametrize("row, column", [(8, 8), (14, 16), (18, 22)])
def test_the_information_on_a_grating_is_that_of_the_dense_covariance(diffraction, row, column):
    """½·tr(Σ⁻¹·∂Σ·Σ⁻¹·∂Σ), on a torus that holds whole periods."""
    optics = Optics(100, (300, 300), diffraction=diffraction)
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
    midpoint = ForwardModel.of(Optics(100, (fwhm, fwhm), diffraction=diffraction)).in_focus.midpoint
    lattice = np.zeros((32, 2, 16), np.float32)
    lattice[::2, 0] = 4
    np.testing.assert_allclose(midpoint(lattice)[14:18, :, 7:9], 4, rtol=2e-3)

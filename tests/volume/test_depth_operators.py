"""The volume's kernels and operators, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import stacks
from hypothesis import given
from hypothesis import strategies as st

from colorme._core.layers import mix_spectra, scaled_step
from colorme.optics.bead_stack import bead_in_depth
from colorme.optics.depth import DepthPsf, cubic_weights
from colorme.optics.psf import Psf
from colorme.optics.pupil import Pupil
from colorme.volume.bleaching import possible_bleaching
from colorme.volume.guide import binned, in_detail
from colorme.volume.imaging import Spots, StackImaging
from colorme.volume.layers import Layers
from colorme.volume.misfit import Misfit

LENS = DepthPsf(Psf.of_objective(Pupil(1.35, 1.515), 6), 100)
LAYERS = Layers.of(np.arange(0, 601, 100.0), np.array([0, 200, 630]), LENS.axial_fwhm)
DEEP = LENS.having({"sample_index": 1.34, "height": 3000})
TILTED = Spots(DEEP.having({"coma_x": 0.05, "spherical": 0.03}), LAYERS, (0.2, -0.1), 0.1)
SEEDS = st.integers(0, 999)


@given(SEEDS, st.integers(1, 20), st.sampled_from([1, -1]))
def test_mixing_spectra(seed, width, sign):
    rng = np.random.default_rng(seed)
    transfer = rng.normal(size=(3, 4, 2, width)).astype("f4")
    entries = rng.integers(-1, 4, (2, 5))
    rows = np.array([0, 1, 5])
    spectra = rng.normal(size=(5, 6, 2 * width)).astype("f4").view("c8")
    out = np.zeros((2, 6, width), "c8")
    mix_spectra(transfer, sign, entries, rows, spectra, out)
    matrices = (transfer[:, :, 0] + sign * 1j * transfer[:, :, 1])[:, entries] * (entries >= 0)[
        ..., None
    ]
    expected = np.einsum("rijx,jrx->irx", matrices, spectra[:, rows])
    np.testing.assert_allclose(out[:, rows], expected, atol=1e-5)
    assert not out[:, 2:5].any()


@given(SEEDS)
def test_the_scaled_step(seed):
    rng = np.random.default_rng(seed)
    ahead, light, penalty, lengths = rng.uniform(0.1, 1, (4, 37)).astype("f4")
    descent = rng.normal(size=37).astype("f4")
    new = np.maximum(ahead * np.clip(1 + lengths * (descent - penalty), 0.5, 2), 0.15)
    after = new * (1 + 0.6 * (np.clip(new / light, 0.5, 2) - 1))
    scaled_step(ahead, light, descent, penalty, lengths, 0.6, 0.15)
    np.testing.assert_allclose([light, ahead], [new, after], rtol=1e-5)


@given(SEEDS, st.integers(5, 12), st.integers(5, 12), st.integers(1, 3))
def test_blurring_has_its_adjoint(seed, height, width, upsample):
    rng = np.random.default_rng(seed)
    imaging = StackImaging(TILTED, (height, width), upsample, 3)
    light = rng.random(imaging.fine_shape, "f4")
    frames = rng.random((3, height, width), "f4")
    back = np.stack([*imaging.blur_adjoint(frames)])
    forward = np.sum(imaging.blur(light) * frames, dtype=float)
    assert np.sum(light * back, dtype=float) == pytest.approx(forward, rel=1e-4)


@given(SEEDS, st.sampled_from([None, 0.5]))
def test_whitening_has_its_adjoint_and_ignores_an_offset(seed, sampling):
    rng = np.random.default_rng(seed)
    weights, one, other = rng.random((3, 3, 11, 14), "f4")
    misfit = Misfit(weights, TILTED, sampling)
    forward = np.vdot(misfit.whitened(one), other)
    assert np.vdot(one, misfit.adjoint(other)) == pytest.approx(forward, abs=1e-2)
    np.testing.assert_allclose(misfit.whitened(one + 5), misfit.whitened(one), atol=1e-3)


@pytest.mark.parametrize("planes, sampling", [(5, None), (40, None), (40, 0.5)])
def test_the_gradients_standard_error_is_that_of_noise(planes, sampling):
    foci = 200.0 * np.arange(planes)
    spots = Spots(LENS, Layers.of(foci, foci, LENS.axial_fwhm))
    weights = np.full((planes, 48, 48), 3, "f4")
    misfit = Misfit(weights, spots, sampling)
    imaging = StackImaging(spots, (48, 48), 1, 8)
    noise = np.random.default_rng(0).standard_normal(weights.shape, "f4") / weights
    gradient = np.stack([*imaging.blur_adjoint(misfit.adjoint(misfit.whitened(noise)))])
    scores = (gradient / misfit.standard_errors(imaging))[spots.layers.kept, 20:44, 20:44]
    assert scores.std() == pytest.approx(1, abs=0.15)


def imaged(psf, upsample=2):
    """The three planes' images of a voxel at 200 nm, and their pixels' places about it."""
    imaging = StackImaging(Spots(psf, LAYERS), (15, 16), upsample, 16)
    light = np.zeros(imaging.fine_shape, "f4")
    light[LAYERS.kept.start + 2, 23 * upsample + 1, 22 * upsample] = 1
    rows, columns = np.arange(15) - 6.5 - 1.5 / upsample, np.arange(16) - 5.5 - 0.5 / upsample
    return imaging.blur(light), ((LAYERS.foci[:, None, None] - 200) / 100, rows[:, None], columns)


@pytest.mark.parametrize("upsample", [2, 3])
def test_a_voxel_is_imaged_as_the_diffraction_integral_says(upsample):
    frames, places = imaged(LENS, upsample)
    expected = stacks.lens()(*places)
    np.testing.assert_allclose(frames, expected, atol=0.04 * expected.max())


def test_a_voxel_deep_in_water_is_imaged_as_the_integral_says():
    frames, places = imaged(
        replace(LENS.having({"sample_index": 1.333, "height": 5000}), middle=200)
    )
    expected = stacks.in_water(50)(*places)
    np.testing.assert_allclose(frames, expected, atol=0.1 * expected.max())


@pytest.mark.slow
def test_a_raw_bead_is_used_as_it_is():
    lens = stacks.lens(aberrated=True)
    raw = np.rint(np.roll(lens.bead()[2:], (3, -2), (1, 2)) * 1e5 + 100)
    psf = bead_in_depth(raw, 100, LENS)
    assert psf.axial_fwhm == pytest.approx(lens.axial_fwhm, rel=0.08)
    frames, places = imaged(psf)
    np.testing.assert_allclose(frames, lens(*places), atol=0.06 * frames.max())


def test_cubic_weights_follow_a_parabola():
    grid, places = np.arange(-4.0, 5), np.array([-2.3, 0, 0.5, 1.9])
    np.testing.assert_allclose(cubic_weights(grid, places) @ grid**2, places**2, atol=1e-5)


def test_true_depths_are_shorter_in_water_and_the_same_when_mounted():
    places = np.array([0, 500, 1000.0])
    np.testing.assert_allclose(LENS.true_depths(places), places, atol=2)
    for psf in (DEEP, DEEP.mirrored()):
        assert 750 < psf.true_depths(places)[-1] < 1000 * 1.34 / 1.515


def test_detail_keeps_each_pixels_light():
    light, floor = np.random.default_rng(0).random((2, 5, 6), "f4") + 0.1
    guide = np.random.default_rng(1).random((10, 12), "f4").round()
    np.testing.assert_allclose(binned(in_detail(light, guide, floor), 2), light, rtol=1e-5)


def planes_that_lose(share, noise):
    frames = np.linspace(3, 97, 16)
    curves = 1 - share * (frames / 100 - 0.5) + np.random.default_rng(0).normal(0, noise, (10, 16))
    return [{"frames": 100, "light": {"frames": frames, "mean": one}} for one in curves]


def test_bleaching_adds_up_unless_it_is_chance_or_a_light_sheets():
    planes = planes_that_lose(0.05, 0.005)
    expected = np.exp(-0.05 * (np.arange(10) + 0.5))
    in_order, in_sweeps = possible_bleaching([*planes[:-1], None], None, True)
    np.testing.assert_allclose(in_order.gains, expected[:-1], rtol=0.03)
    np.testing.assert_allclose(in_sweeps.gains, expected[0], rtol=0.01)
    (sheet,) = possible_bleaching(planes, None, False)
    np.testing.assert_allclose(sheet.gains, expected[0], rtol=0.01)
    (chance,) = possible_bleaching(planes_that_lose(0, 0.02), None, True)
    assert (chance.gains == 1).all()

"""The volume's kernels and operators, against plain NumPy."""

import numpy as np
import pytest
import stacks
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from colorme._core.layers import mix_spectra, scaled_step
from colorme.optics.bead_stack import bead_psf
from colorme.optics.depth import LensPsf, centre_of_peak
from colorme.volume.bleaching import possible_bleaching
from colorme.volume.guide import binned, in_detail
from colorme.volume.imaging import Spots, StackImaging
from colorme.volume.layers import Layers
from colorme.volume.misfit import Misfit

LENS = LensPsf(1.35, 600, 1.5)
LAYERS = Layers.of(np.array([1, 1, 0, 1], bool), 200, 2, LENS.axial_fwhm)
TILTED = Spots.of(LENS.departed({"coma_x": 0.05, "spherical": 0.03}), LAYERS, 100)
SEEDS = st.integers(0, 999)


@given(SEEDS, st.integers(1, 20))
def test_mixing_spectra(seed, width):
    rng = np.random.default_rng(seed)
    transfer = rng.normal(size=(3, 4, 2, width)).astype("f4")
    entries = rng.integers(-1, 4, (2, 5))
    rows = np.array([0, 1, 5])
    spectra = rng.normal(size=(5, 6, 2 * width)).astype("f4").view("c8")
    out = np.zeros((2, 6, width), "c8")
    mix_spectra(transfer, entries, rows, spectra, out)
    matrices = (transfer[:, :, 0] + 1j * transfer[:, :, 1])[:, entries] * (entries >= 0)[..., None]
    expected = np.einsum("rijx,jrx->irx", matrices, spectra[:, rows])
    np.testing.assert_allclose(out[:, rows], expected, atol=1e-5)
    assert not out[:, 2:5].any()


@given(SEEDS)
def test_the_scaled_step(seed):
    rng = np.random.default_rng(seed)
    ahead, light, penalty = rng.uniform(0.1, 1, (3, 37)).astype("f4")
    descent = rng.normal(size=37).astype("f4")
    new = np.maximum(ahead * np.clip(1 + 0.7 * (descent - penalty), 0.5, 2), 0.15)
    after = new * (1 + 0.6 * (np.clip(new / light, 0.5, 2) - 1))
    moved = np.sum((after - ahead) ** 2 / ahead)
    assert scaled_step(ahead, light, descent, penalty, 0.7, 0.6, 0.15) == pytest.approx(moved, 1e-4)
    np.testing.assert_allclose([light, ahead], [new, after], rtol=1e-5)


@given(SEEDS, st.integers(5, 12), st.integers(5, 12), st.integers(1, 3))
def test_blurring_has_its_adjoint(seed, height, width, upsample):
    rng = np.random.default_rng(seed)
    imaging = StackImaging(TILTED, LAYERS, (height, width), upsample, 3)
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


@pytest.mark.parametrize("upsample", [2, 3])
def test_a_voxel_is_imaged_as_the_diffraction_integral_says(upsample):
    imaging = StackImaging(Spots.of(LENS, LAYERS, 100), LAYERS, (15, 16), upsample, 16)
    light = np.zeros(imaging.fine_shape, "f4")
    light[LAYERS.kept.start + 2, 23 * upsample + 1, 22 * upsample] = 1
    within = (np.arange(5) + 0.5) / 5
    rows = (np.arange(15)[:, None] + within).ravel() - 7 - 1.5 / upsample
    columns = (np.arange(16)[:, None] + within).ravel() - 6 - 0.5 / upsample
    rings = (np.arange(200) + 0.5) / 200
    waves = special.j0(2 * np.pi * 1.35 / 6 * np.hypot(rows[:, None], columns)[..., None] * rings)
    for frame, defocus in zip(imaging.blur(light), (-2, 0, 4), strict=True):
        pupil = np.exp(2j * np.pi * defocus / 6 * np.sqrt(1.5**2 - (1.35 * rings) ** 2))
        density = np.pi * (1.35 / 6) ** 2 * abs(waves @ (pupil * rings) / 100) ** 2
        expected = density.reshape(15, 5, 16, 5).mean(axis=(1, 3))
        np.testing.assert_allclose(frame, expected, atol=0.01 * expected.max())


def test_aberrations_do_not_move_the_peak():
    spots = LENS.departed({"coma_y": 0.06, "spherical": 0.06}).spots(np.arange(-600, 601, 100))
    np.testing.assert_allclose(centre_of_peak(spots), np.array(spots.shape) // 2, atol=0.1)


def test_a_raw_bead_gives_its_depth_and_unit_light():
    raw = np.rint(np.roll(stacks.lens().bead()[2:], (3, -2), (1, 2)) * 1e5 + 100)
    psf = bead_psf(raw, 100, 100, 250)
    assert psf.axial_fwhm == pytest.approx(stacks.lens().axial_fwhm, rel=0.08)
    spots = psf.spots(np.arange(-600, 601, 100))
    np.testing.assert_allclose(centre_of_peak(spots), np.array(spots.shape) // 2, atol=0.1)
    assert spots[6].sum() == pytest.approx(1, abs=0.03)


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

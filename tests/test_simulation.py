import numpy as np
import pytest

import colorme
from colorme import metrics, simulate


@pytest.mark.parametrize("psf", ["gaussian", "airy"])
def test_an_emitter_has_its_place_width_and_photons(psf):
    scene = simulate.movie(
        [[40.3, 39.5]],
        (80, 80),
        40,
        fwhm=(1000, 800),
        psf=psf,
        photons=1e8,
        background=0,
        snr=None,
        rng=0,
    )
    mean = scene.movie.mean(axis=0)
    core = mean * (mean > 0.02 * mean.max())
    assert np.average(np.argwhere(core) + 0.5, 0, core[core > 0]) == pytest.approx(
        [40.3, 39.5], abs=0.03
    )
    for profile, width in ((mean[:, 39], 10), (mean[40], 8)):
        fine = np.interp(np.arange(0, 80, 0.01), np.arange(80), profile)
        assert (fine > fine.max() / 2).sum() / 100 == pytest.approx(width, rel=0.02)
    assert mean.sum() == pytest.approx(scene.truth().sum(), rel=1e-3)


def test_blinking_and_bleaching_follow_their_times():
    scene = simulate.movie(
        simulate.points((8, 8), 5000, rng=0) + 6,
        (20, 20),
        200,
        background=0,
        snr=None,
        bleach_time=200,
        rng=0,
    )
    expected = 5000 * 1000 / 3 * np.exp(-np.arange(1, 201) / 200)
    np.testing.assert_allclose(scene.movie.sum(axis=(1, 2)), expected, rtol=0.12)


def test_jaccard_matches_one_to_one_within_the_tolerance():
    truth, found = np.zeros((2, 40, 40), bool)
    truth[[20, 15, 2], [20, 15, 2]] = True
    found[[20, 21, 15], [21, 21, 17]] = True
    assert metrics.jaccard(found, truth) == 1 / 4
    assert metrics.jaccard(found, truth, tolerance=50) == 2 / 3
    assert metrics.jaccard(truth, truth) == 1
    assert metrics.jaccard(found & False, truth) == 0


def test_psnr_leaves_the_border_out():
    truth = np.zeros((34, 34))
    truth[0, 0] = 1000
    truth[17, 17] = 5
    assert metrics.psnr(0 * truth, truth) == pytest.approx(20)
    with pytest.raises(colorme.InputError, match="same fine grid"):
        metrics.psnr(truth[1:], truth)


def test_depth_widens_a_spot_and_a_measured_psf_is_used_as_it_is():
    def spot(**options):
        film = {"photons": 1e8, "background": 0, "snr": None, "rng": 0}
        mean = simulate.movie([[15.5, 15.5]], (31, 31), 10, **film | options).movie.mean(axis=0)
        return mean / mean.sum()

    focused = spot()
    blurred = spot(depth=400)
    assert blurred.max() == pytest.approx(focused.max() / 2, rel=0.1)
    stack = np.stack([blurred, focused, blurred])
    np.testing.assert_allclose(spot(psf=stack), focused, atol=1e-3)
    np.testing.assert_allclose(spot(psf=stack, depth=-50), blurred, atol=1e-3)


def test_the_image_error_is_relative_to_the_truth():
    truth = np.random.default_rng(0).random((40, 40))
    assert [metrics.image_error(k * truth, truth) for k in (0, 1, 1.25)] == pytest.approx(
        [1, 0, 0.25]
    )


def test_steady_light_spread_and_read_noise():
    def film(emitters=((4, 4),), **options):
        quiet = {"background": 0, "snr": None, "bleach_time": 1e9, "photons": 1e5}
        return simulate.movie(emitters, (8, 8), 2000, rng=0, **quiet | options)

    blinking, mixed = (film(steady=share).movie.sum(axis=(1, 2)) for share in (0, 0.8))
    assert mixed.mean() == pytest.approx(1e5 / 3, rel=0.03)
    assert mixed.std() == pytest.approx(0.2 * blinking.std(), rel=0.05)
    photons = film(np.full((2000, 2), 4), steady=1, spread=0.5, photons=3).photons
    assert (photons.mean(), np.log(photons).std()) == pytest.approx((1, 0.5), rel=0.05)
    assert film(photons=0, read_noise=1.6).movie.std() == pytest.approx(1.6, rel=0.02)
    with pytest.raises(colorme.SettingsError, match="steady"):
        film(steady=2)


def test_the_crest_of_soft_lines():
    profile = np.zeros(40)
    profile[[4, 5, 6, 7, 12, 30]] = 0.4, 1, 0.6, 0.1, 0.09, 0.01
    assert np.flatnonzero(metrics.crest(np.tile(profile, (3, 1)))[1]).tolist() == [5, 6, 30]


def test_no_emitters_leave_the_background():
    assert simulate.movie([], frames=20, rng=0).movie.mean() == pytest.approx(100, abs=0.5)


def lens_spot(size=48, **lens):
    """One emitter's share of light in each pixel, through a lens that is 4 pixels wide."""
    quiet = {"photons": 3e9, "background": 0, "snr": None, "steady": 1, "bleach_time": 1e9}
    place = [[size / 2 + 0.5] * 2]
    options = {"pixel_size": 50, "fwhm": 200, "psf": "diffraction", "rng": 0} | quiet | lens
    scene = simulate.movie(place, (size, size), 1, **options)
    return scene.movie[0] / scene.photons[0]


def test_a_lens_in_focus_is_an_airy_pattern_that_passes_nothing_beyond_its_cutoff():
    spot = lens_spot()
    airy = lens_spot(psf="airy")
    np.testing.assert_allclose(spot / spot.max(), airy / airy.max(), atol=0.004)
    assert 0.96 < spot.sum() < 0.99
    passed = abs(np.fft.fft(spot.sum(axis=0)))
    cutoff = 48 * 2 * 0.5145 / 4
    assert passed[int(0.8 * cutoff)] > 0.05 and passed[int(1.1 * cutoff) : 24].max() < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spherical", "astigmatism", "coma", "trefoil", "defocus"])
def test_an_aberration_lowers_the_peak_as_marechal_says(name):
    fine = {"pixel_size": 20}
    strehl = lens_spot(aberrations={name: 0.07}, **fine).max() / lens_spot(**fine).max()
    assert strehl == pytest.approx(np.exp(-((2 * np.pi * 0.07) ** 2)), abs=0.015)


def test_defocus_darkens_the_centre_where_the_rim_lags_by_a_wave():
    wavelength = 200 * 0.5 / 0.5145
    depth = wavelength / (1 - np.sqrt(1 - 0.5**2))
    lens = {"na": 0.5, "refractive_index": 1, "depth_step": 10}
    above = lens_spot(depth=depth, **lens)
    below = lens_spot(depth=-depth, **lens)
    assert above[24, 24] < 0.25 * above.max() and above.sum() > 0.95
    np.testing.assert_allclose(above, below, atol=1e-5)


@pytest.mark.parametrize(
    "lens, message",
    [
        ({"psf": "airy", "aberrations": {"coma": 0.1}}, "need psf='diffraction'"),
        ({"aberrations": {"tilt": 0.1}}, "no aberration 'tilt'.*spherical"),
        ({"na": 1.6}, "under refractive_index"),
        ({"psf": "lens"}, "'vectorial' or an array"),
    ],
)
def test_a_lens_that_cannot_be_is_refused(lens, message):
    with pytest.raises(colorme.SettingsError, match=message):
        lens_spot(**lens)


def test_a_share_of_diffraction_mixes_the_two_spots():
    quiet = {"photons": 1e9, "background": 0, "snr": None, "steady": 1, "bleach_time": 1e9}
    gaussian, mixed, airy = (
        simulate.movie([[12.3, 11.6]], (24, 24), 1, rng=0, **quiet, **lens).movie
        for lens in ({}, {"psf": "airy", "diffraction": 0.25}, {"psf": "airy"})
    )
    np.testing.assert_allclose(mixed, 0.75 * gaussian + 0.25 * airy, atol=1e-3 * airy.max())
    with pytest.raises(colorme.SettingsError, match="from 0 to 1"):
        simulate.movie([[1, 1]], psf="airy", diffraction=2)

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
    truth[0, 0], truth[17, 17] = 1000, 5
    assert metrics.psnr(0 * truth, truth) == pytest.approx(20)
    with pytest.raises(colorme.InputError, match="same fine grid"):
        metrics.psnr(truth[1:], truth)


def test_depth_widens_a_spot_and_a_measured_psf_is_used_as_it_is():
    def spot(**options):
        film = {"photons": 1e8, "background": 0, "snr": None, "rng": 0}
        mean = simulate.movie([[15.5, 15.5]], (31, 31), 10, **film | options).movie.mean(axis=0)
        return mean / mean.sum()

    focused, blurred = spot(), spot(depth=400)
    assert blurred.max() == pytest.approx(focused.max() / 2, rel=0.1)
    stack = np.stack([blurred, focused, blurred])
    np.testing.assert_allclose(spot(psf=stack), focused, atol=1e-3)
    np.testing.assert_allclose(spot(psf=stack, depth=-50), blurred, atol=1e-3)


def test_the_image_error_is_relative_to_the_truth():
    truth = np.random.default_rng(0).random((40, 40))
    assert [metrics.image_error(k * truth, truth) for k in (0, 1, 1.25)] == pytest.approx(
        [1, 0, 0.25]
    )

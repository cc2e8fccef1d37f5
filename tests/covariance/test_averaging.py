"""Slow, dim blinking, as from a fast camera."""

import numpy as np
import pytest
import rivals

import colorme
from colorme import metrics, simulate
from colorme.covariance import sums_of
from colorme.covariance.averaging import most_average
from colorme.motion.drift import Drift


def film(on_time, photons, frames=2000, **more):
    filming = simulate.DYES["dim"] | {
        "photons": photons,
        "on_time": on_time,
        "off_time": 2 * on_time,
    }
    return simulate.movie(simulate.filaments(rng=6), frames=frames, rng=6, **filming | more)


@pytest.fixture(scope="module")
def slow():
    return film(30, 5)


@pytest.mark.slow
@pytest.mark.parametrize("on_time, frames, least", [(30, 2000, 8), (200, 3000, 16)])
def test_slow_blinking_shows_and_gives_the_psf(on_time, frames, least):
    scene = film(on_time, 5, frames)
    result = colorme.reconstruct(scene.movie, 100)
    assert (
        least <= result.estimates["average"] <= 4 * least and result.estimates["frames"] == frames
    )
    assert result.verdict == "sound" and "averaged" in result.estimates["mended"][0]
    assert result.fwhm == pytest.approx(229, rel=0.05)
    plain = rivals.richardson_lucy(result.mean, 229, 50)
    errors = [metrics.image_error(image, scene.truth()) for image in (result.intensity, plain)]
    assert errors[0] < 0.8 * errors[1]


def test_the_option_overrides_it_and_units_stay(slow):
    one, ten = (colorme.reconstruct(slow.movie, 100, 229, average=n) for n in (1, 10))
    assert (one.estimates["average"], ten.estimates["average"]) == (1, 10)
    np.testing.assert_allclose(ten.mean, slow.movie.mean(axis=0), rtol=1e-4)
    assert ten.noise_variance == pytest.approx(one.noise_variance, rel=0.05)
    by_hand = colorme.reconstruct(
        slow.movie.reshape(-1, 10, 40, 40).mean(axis=1), 100, 229, average=1
    )
    assert ten.variance.sum() == pytest.approx(by_hand.variance.sum(), rel=0.03)
    assert metrics.image_error(ten.intensity, by_hand.intensity) < 0.05


def test_a_stored_covariance_holds_the_averages(slow, tmp_path):
    colorme.accumulate(slow.movie[:995], average=10).save(tmp_path / "slow.npz")
    stored = colorme.Covariance.load(tmp_path / "slow.npz")
    by_hand = colorme.accumulate(slow.movie[:990].reshape(-1, 10, 40, 40).mean(axis=1), average=1)
    np.testing.assert_allclose(stored.lags, by_hand.lags, atol=0.01)
    assert stored.frames == 995
    with pytest.raises(colorme.SettingsError, match="average=4 acts while.*accumulate"):
        colorme.reconstruct(stored, 100, 229, average=4)


def test_too_few_averages_are_refused_with_a_number_that_works(slow):
    with pytest.raises(colorme.SettingsError, match="average.* to 9 or less"):
        colorme.reconstruct(slow.movie[:95], 100, 229, average=16)
    assert colorme.reconstruct(slow.movie[:95], 100, 229, average=9, resolution=True).support.any()


def test_blank_frames_stay_out_of_the_averages(slow):
    movie = slow.movie.copy()
    movie[[5, 900, 901]] = 0
    whole, holed = (colorme.accumulate(one) for one in (slow.movie, movie))
    assert holed.lags.sum() == pytest.approx(whole.lags.sum(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["lamp", "bleaching", "drift", "brisk"])
def test_nothing_else_passes_for_slow_blinking(change):
    more = {
        "lamp": {"steady": 1},
        "bleaching": {"steady": 1},
        "drift": {"steady": 1, "drift": (0, 0.4)},
    }
    movie = film(1, 20, 1000, **more.get(change, {})).movie
    times = np.arange(len(movie))[:, None, None]
    gain = {"lamp": 1 + 0.05 * np.sin(times / 40), "bleaching": np.exp(-times / 700)}.get(change, 1)
    estimates = colorme.reconstruct(movie * gain, 100, 229).estimates
    assert estimates["average"] == 1 and estimates["blinks"] == (change == "brisk")


def test_drift_limits_the_average_to_half_a_pixel_in_a_block(slow, monkeypatch):
    """2 pixels in 2,000 frames are half a pixel in 500, which 64 averages of 7 stay within."""
    sums = sums_of(colorme.accumulate(slow.movie, average=1))
    assert most_average(sums) == 125
    path = Drift(np.array([0, 1999]), np.array([[0.0, 0.0], [0.0, 2.0]]), significant=True)
    monkeypatch.setattr(sums, "measure_drift", lambda: path)
    assert most_average(sums) == 7

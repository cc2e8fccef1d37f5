import re

import faults
import numpy as np
import pytest
import scenes
from scipy import ndimage

import colorme
from colorme import metrics, simulate
from colorme.covariance.corrections.spikes import remove_spikes
from colorme.noise.mask import inpainted


def error(result):
    return metrics.image_error(result.intensity, faults.scene().truth())


@pytest.fixture(scope="module")
def clean():
    return colorme.reconstruct(faults.clean(), 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", faults.MENDED)
def test_a_fault_is_mended_and_named(clean, name):
    movie, options, words = faults.MENDED[name]
    result = colorme.reconstruct(movie(), 100, **options)
    assert re.search(words, " ".join(result.estimates["mended"]))
    assert error(result) < error(clean) + 0.05
    assert (result.verdict, result.reasons) == ("sound", [])


@pytest.mark.slow
@pytest.mark.parametrize("name", faults.NAMED)
def test_a_fault_that_stays_is_named_and_not_vouched_for(name):
    movie, options, words = faults.NAMED[name]
    result = colorme.reconstruct(movie(), 100, 229, resolution=name == "denoised", **options)
    assert re.search(words, " ".join(result.reasons))
    assert result.verdict == ("not to be used" if name in faults.RUINOUS else "doubtful")
    assert (result.resolution is None) == (result.verdict == "not to be used")
    assert (result.period is None) == (result.resolution is None)
    assert dict(result.summary())["verdict"].startswith(result.verdict)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pixels, verdict", [(0.2, "sound"), (1.2, "doubtful"), (4, "not to be used")]
)
def test_drift_is_judged_by_its_size(pixels, verdict):
    scene = simulate.movie(simulate.filaments(rng=3), frames=450, drift=(0, pixels), rng=3)
    result = colorme.reconstruct(scene.movie, 100, 229, drift="warn")
    assert result.verdict == verdict
    assert verdict == "sound" or "drifted" in result.reasons[0]


def test_a_spike_is_replaced_by_the_frames_on_either_side():
    hit = faults.clean()[:64]
    hit[20, 5, 30] = 9000
    mended, times = remove_spikes(hit)
    assert times == [20] and mended[20, 5, 30] == hit[[19, 21], 5, 30].mean()
    assert np.count_nonzero(mended != hit) <= 5


def test_a_masked_pixel_takes_the_value_of_the_nearest_usable_one():
    image = np.arange(12.0).reshape(2, 6)
    usable = np.ones((2, 6), bool)
    usable[:, :2] = False
    np.testing.assert_array_equal(inpainted(image, usable), image[:, [2, 2, 2, 3, 4, 5]])


def test_a_line_that_leaves_the_frame_is_no_bead():
    movie = simulate.movie(simulate.filaments(rng=0), frames=700, rng=0).movie
    assert colorme.reconstruct(movie, 100).warnings == []


def test_things_that_move_are_named_when_the_psf_is_measured_too():
    assert "Something moves" in " ".join(
        colorme.reconstruct(faults.NAMED["vesicles"][0](), 100).reasons
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", scenes.SHAPES)
def test_a_clean_movie_draws_no_warning(name):
    result = colorme.reconstruct(
        simulate.movie(scenes.SHAPES[name](9), frames=200, rng=9).movie, 100
    )
    assert (result.verdict, result.warnings) == ("sound", [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5, 6, 10])
def test_rare_blinks_are_neither_spikes_nor_drift_nor_dark_frames(seed):
    emitters = simulate.points(count=10, rng=seed)
    scene = simulate.movie(emitters, frames=1000, on_time=0.5, off_time=100, snr=None, rng=seed)
    assert colorme.reconstruct(scene.movie, 100, 229, preset="points").warnings == []


def test_bleaching_to_almost_nothing_is_not_a_shutter():
    fading = np.exp(-np.arange(400) / 70)[:, None, None]
    movie = np.random.default_rng(0).poisson(20 * fading * faults.scene().movie + 5)
    assert colorme.reconstruct(movie, 100, 229).estimates["dark_frames"] == []


@pytest.mark.parametrize("gain, level", [(0.3, 500), (0.2, 0)])
def test_a_channel_of_another_brightness_on_alternate_frames(gain, level):
    movie = faults.clean()
    movie[1::2] = gain * faults.scene(8).movie[1::2] + level + faults.OFFSET
    assert "0::2" in colorme.reconstruct(movie, 100, 229).reasons[0]


def test_shared_noise_is_not_blamed_on_the_magnification():
    noise = np.random.default_rng(0).normal(100, 5, (300, 40, 40))
    result = colorme.reconstruct(ndimage.gaussian_filter(noise, (0, 0.5, 0.5)), 100, 110)
    assert "share" in result.reasons[0] and "magnification" not in " ".join(result.warnings)


@pytest.mark.slow
def test_windows_align_to_the_first_frame():
    scene = simulate.movie(simulate.filaments(rng=3), frames=450, drift=(0, 3), rng=3)
    for result in colorme.time_lapse(scene.movie, 100, 229, window=150, drift="correct"):
        overlaps = [np.vdot(np.roll(result.intensity, n, 1), scene.truth()) for n in range(-9, 10)]
        assert abs(np.argmax(overlaps) - 9) <= 1


def test_a_correction_that_does_not_help_is_undone(monkeypatch):
    from colorme.motion.drift import Drift

    wrong = Drift(np.array([0, 399]), np.array([[0, 0], [2.0, 2.0]]), True)
    monkeypatch.setattr("colorme.covariance.sums.Sums.measure_drift", lambda _: wrong)
    result = colorme.reconstruct(faults.clean(), 100, 229)
    assert "does not surely sharpen" in result.reasons[0] and error(result) < 0.25


def test_dark_frames_that_were_added_by_hand_are_named():
    covariance = colorme.Covariance().add(faults.MENDED["a late shutter"][0]())
    assert "0–69 are dark" in " ".join(colorme.reconstruct(covariance, 100, 229).reasons)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"pixel_size": 6500}, "pixel pitch"),
        ({"pixel_size": 6.5}, "pixel pitch"),
        ({"offset": 65_000}, "offset"),
    ],
)
def test_impossible_numbers(frames, options, words):
    assert words in colorme.reconstruct(frames, **{"pixel_size": 100} | options).reasons[0]


def test_a_frame_narrower_than_the_psfs_reach_is_judged_too(frames):
    assert colorme.reconstruct(frames[:, :12], 100, 1200).verdict == "doubtful"


def test_one_support_fraction(result):
    assert result.estimates["support_fraction"] == result.support.mean()

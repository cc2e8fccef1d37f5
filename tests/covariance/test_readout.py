"""A readout that smears, and noise that is shared for other reasons."""

import faults
import numpy as np
import pytest
from scipy import ndimage

import colorme
from colorme import metrics, simulate
from colorme.covariance import sums_of
from colorme.covariance.corrections.crosstalk import find_crosstalk
from colorme.covariance.fine_noise import fine_noise

CARPET = np.random.default_rng(0).uniform(-3, 43, (6000, 2))  # It leaves no pixel dark.
TURNS = {
    "rightward": lambda frames: frames,
    "leftward": lambda frames: frames[..., ::-1],
    "downward": lambda frames: frames.swapaxes(-1, -2),
    "upward": lambda frames: frames.swapaxes(-1, -2)[..., ::-1, :],
}


def film(emitters, frames=100, **filming):
    return simulate.movie(emitters, frames=frames, **{"snr": None, "rng": 4, **filming})


@pytest.mark.slow
@pytest.mark.parametrize("way", TURNS)
def test_smear_is_undone_whichever_way_it_runs(way):
    scene = film(simulate.mesh(rng=4), photons=100)
    turn = TURNS[way]
    clean, mended = (
        colorme.reconstruct(turn(movie), 100)
        for movie in (scene.movie, faults.smeared(scene.movie, 0.2))
    )
    errors = [metrics.image_error(one.intensity, turn(scene.truth())) for one in (clean, mended)]
    assert errors[1] < errors[0] + 0.02 and mended.verdict == "sound"
    assert mended.estimates["smear"]["along"] == ("rows" if way[0] in "rl" else "columns")
    assert mended.fwhm == pytest.approx(229, rel=0.03) and clean.estimates["smear"] is None


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_the_frames_come_back_where_no_pixel_is_dark(dtype):
    movie = film(CARPET, photons=30).movie * 10
    found = colorme.accumulate(faults.smeared(movie, 0.2).astype(dtype))
    clean = colorme.accumulate(movie)
    np.testing.assert_allclose(found.mean[:, 3:], clean.mean[:, 3:], rtol=0.005)
    mended, right = (one.lags[:, 0, 5:8].mean(axis=(0, 2)) for one in (found, clean))
    np.testing.assert_allclose(mended, right, atol=0.02 * right[0])


def test_padding_is_kept_apart_from_the_filter():
    movie = faults.smeared(faults.clean(), 0.2)
    movie[..., :3] = 0
    result = colorme.reconstruct(movie, 100)
    assert result.estimates["masked_pixels"] == 144 and result.verdict == "sound"
    assert abs(result.mean[:, 3:7] - faults.clean().mean(axis=0)[:, 3:7]).mean() < 2


@pytest.mark.parametrize("fwhm", [150, (150, 190), (200, 229), (229, 300)])
def test_very_bright_blinking_under_an_oval_psf_is_no_smear(fwhm):
    assert find_crosstalk(fine_noise(film(CARPET, 64, fwhm=fwhm).movie)) is None


@pytest.mark.slow
def test_a_smeared_still_sample_does_not_pass_for_blinking():
    scene = simulate.movie(simulate.mesh(rng=1), frames=2000, rng=1, **simulate.DYES["still"])
    for share in (0.02, 0.2):
        result = colorme.reconstruct(faults.smeared(scene.movie, share), 100, 229)
        assert result.estimates["blinks"] is False


@pytest.mark.parametrize("photons", [30, 1000])
def test_short_windows_of_dense_brisk_blinking_are_not_called_denoised(photons):
    movie = film(CARPET, 20, photons=photons, on_time=0.2, off_time=0.4).movie
    assert "share" not in " ".join(colorme.reconstruct(movie, 100, 229).warnings)


def test_nor_are_those_of_a_bright_mesh_under_a_sharp_psf():
    emitters = simulate.mesh(rng=10_153)
    filming = simulate.DYES["unequal"]
    movie = simulate.movie(emitters, frames=20, fwhm=200, rng=10_153, **filming).movie
    assert colorme.reconstruct(movie, 100).verdict == "sound"


@pytest.mark.slow
@pytest.mark.parametrize("frames", [20, 200])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda movie: ndimage.median_filter(movie, (1, 3, 3)),
        lambda movie: ndimage.gaussian_filter(movie, (0, 0.6, 0.6)),
        lambda movie: np.rint(ndimage.gaussian_filter(movie, (0, 1.5, 1.5))),
        lambda movie: ndimage.shift(movie, (0, 0.3, 0.4), order=1, mode="nearest"),
        lambda movie: ndimage.shift(movie, (0, 0.3, 0.4), order=3, mode="nearest"),
    ],
    ids=["median", "gaussian", "rounded", "linear", "cubic"],
)
def test_registered_and_denoised_frames_are_still_caught(spoil, frames):
    result = colorme.reconstruct(spoil(faults.clean()[:frames]), 100, 229)
    assert result.verdict == "not to be used" and "registered" in result.reasons[0]


def test_frames_that_were_registered_along_one_axis_are_no_smear():
    shifts = np.linspace(0, 1, 400)
    frames = [
        ndimage.shift(f, (0, x), order=1, mode="nearest")
        for f, x in zip(faults.clean(), shifts, strict=True)
    ]
    result = colorme.reconstruct(np.array(frames), 100, 229)
    assert result.verdict == "not to be used" and "in place of registering" in result.reasons[0]
    windows = colorme.time_lapse(np.array(frames), 100, 229, window=40, step=180)
    assert [one.verdict for one in windows][1] == "not to be used"


def test_windows_share_what_the_whole_movie_tells_of_the_readout():
    movie = faults.smeared(faults.clean()[:256, :32, :32], 0.09)
    assert sums_of(colorme.accumulate(movie[:20])).log.crosstalk is None
    found = [
        one.estimates["smear"] for one in colorme.time_lapse(movie, 100, 229, window=20, step=100)
    ]
    assert found[0]["correlation"] == pytest.approx(0.09, abs=0.02) and found == found[:1] * 3

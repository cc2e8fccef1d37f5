"""PSF width, drift, resolution and the warnings on trust."""

import numpy as np
import pytest
from scipy import ndimage

import colorme
from colorme import metrics, simulate
from colorme.motion import drift

EMITTERS = simulate.filaments(rng=12)


@pytest.mark.slow
@pytest.mark.parametrize("fwhm", [180, 229, 290, 350, (200, 280)])
@pytest.mark.parametrize(
    "emitters", [EMITTERS, simulate.points(rng=0)], ids=["filaments", "points"]
)
def test_the_width_is_measured(emitters, fwhm):
    result = colorme.reconstruct(simulate.movie(emitters, fwhm=fwhm, rng=1).movie, 100)
    assert result.fwhm == pytest.approx(fwhm, rel=0.05)
    assert result.estimates["fwhm_origin"] == "measured from the movie"


def test_no_width_is_guessed_from_noise():
    with pytest.raises(colorme.InputError, match="cannot be measured.*--fwhm"):
        colorme.reconstruct(np.random.default_rng(0).poisson(100, (300, 40, 40)), 100)


def test_a_width_from_the_aperture(frames):
    """At a high aperture, the light's polarisation widens the spot beyond an Airy pattern's."""
    low, high = (colorme.reconstruct(frames, 100, na=na, wavelength=580).fwhm for na in (0.5, 1.3))
    assert low == pytest.approx(0.5145 * 580 / 0.5, rel=0.02)
    assert high == pytest.approx(1.13 * 0.5145 * 580 / 1.3, rel=0.01)


def test_doubtful_optics_draw_warnings(frames):
    with pytest.warns(colorme.ColormeWarning, match="disagrees with the 2[23]. nm"):
        colorme.reconstruct(frames, 100, 320)
    with pytest.warns(colorme.ColormeWarning, match="undersampled"):
        colorme.reconstruct(frames, 200, 229)


@pytest.mark.parametrize("ceiling", [1023, 900])
def test_saturation_draws_a_warning(frames, ceiling):
    with pytest.warns(colorme.ColormeWarning, match=f"saturated.*{ceiling}"):
        colorme.reconstruct(np.minimum(frames, ceiling), 100, 229)


def test_faint_blinking_draws_a_warning():
    movie = simulate.movie(EMITTERS, photons=100, background=20_000, snr=None, rng=0).movie
    assert colorme.reconstruct(movie, 100, 229).verdict == "sound"
    with pytest.warns(colorme.ColormeWarning, match="too little blinking and light.* 400 frames"):
        assert colorme.reconstruct(movie[:100], 100, 229).support.any()


def test_the_residual_shows_light_that_does_not_blink(frames, result):
    movie = frames.astype(float)
    lit = ndimage.gaussian_filter(result.mean - result.background, 1)
    row, column = np.unravel_index(lit[3:-3, 3:-3].argmin(), (18, 24))
    bead = simulate.movie(
        [[row + 3.5, column + 3.5]], (24, 30), 50, photons=6e4, background=0, snr=None, rng=0
    )
    spoilt = colorme.reconstruct(movie + bead.movie.mean(axis=0), 100, 229)
    assert result.estimates["residual"] < 0.05 < spoilt.estimates["residual"]
    assert np.unravel_index(spoilt.residual.argmax(), (24, 30)) == (row + 3, column + 3)


@pytest.mark.slow
@pytest.mark.parametrize("travel", [(0.9, 1.2), (-1.5, 0), (4, -3)])
def test_drift_is_reported_and_removed(travel):
    scene = simulate.movie(EMITTERS, drift=travel, rng=2)
    with pytest.warns(colorme.ColormeWarning, match="drifted"):
        smeared = colorme.reconstruct(scene.movie, 100, 229, drift="warn")
    sharp = colorme.reconstruct(scene.movie, 100, 229)
    assert (
        metrics.jaccard(metrics.crest(smeared.intensity), scene.truth())
        < 0.7
        <= metrics.jaccard(metrics.crest(sharp.intensity), scene.truth())
    )
    np.testing.assert_allclose(
        sharp.estimates["drift"]["shifts"][-1], np.multiply(travel, 100), atol=25
    )
    assert "--drift correct" in smeared.reasons[0]
    assert sharp.verdict == "sound"
    assert "that was corrected" in sharp.estimates["mended"][0]


def test_drift_is_measured_on_frames_larger_than_a_thumbnail():
    shape = (140, 270)
    scene = simulate.movie(simulate.points(shape, 2000, rng=0), shape, 256, drift=(1, -2), rng=0)
    path = colorme.accumulate(scene.movie, drift="ignore")._sums.measure_drift()
    assert path.significant
    np.testing.assert_allclose(path.shifts[-1], (1, -2), atol=0.15)


def test_correcting_drift_does_not_turn_noise_into_signal():
    beads = simulate.points(count=30, rng=0)
    movie = simulate.movie(
        beads, drift=(0.9, 1.2), on_time=1e9, bleach_time=1e9, photons=500, rng=0
    ).movie
    result = colorme.reconstruct(movie, 100, 229, drift="correct", only_blinking=True)
    assert result.estimates["drift"]["corrected"]
    assert result.support.mean() < 0.001 and not result.estimates["blinks"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "make, options",
    [
        (simulate.filaments, {}),
        (simulate.filaments, {"on_time": 20, "off_time": 400, "bleach_time": 300}),
        (simulate.points, {"on_time": 10, "off_time": 100}),
        (simulate.line_pair, {}),
    ],
)
def test_blinking_is_not_taken_for_drift(make, options, seed):
    movie = simulate.movie(make(rng=seed), rng=seed, **options).movie
    path = colorme.accumulate(movie)._sums.measure_drift()
    assert path is None or not path.significant


def test_a_drift_that_cannot_be_measured_is_said_so_and_is_no_doubt():
    noise = np.random.default_rng(0).poisson(100, (300, 40, 40))
    result = colorme.reconstruct(noise, 100, 229)
    assert dict(result.summary())["drift"].startswith("not measured: too little signal")
    assert not any("drift" in text.lower() for text in result.warnings)


def test_moving_an_image_back():
    def wave(shift):
        rows, columns = np.mgrid[:30, :34] + np.reshape(shift, (2, 1, 1))
        return np.sin(rows / 2) * np.cos(columns / 3)

    moved = drift.move_back(wave((0, 0)), np.array([1.3, -2.6]))
    np.testing.assert_allclose(moved[7:-7, 7:-7], wave((1.3, -2.6))[7:-7, 7:-7], atol=0.01)


def test_resolution_follows_the_quality_of_the_movie(tmp_path):
    good, poor = (
        colorme.reconstruct(
            simulate.movie(EMITTERS, frames=count, snr=snr, rng=3).movie, 100, 229, resolution=True
        )
        for count, snr in ((1000, 20), (100, 12))
    )
    assert 50 <= good.resolution < poor.resolution < 400
    assert good.agreement[good.support].mean() > max(0.8, poor.agreement[poor.support].mean())
    good.save(tmp_path / "out")
    np.testing.assert_array_equal(colorme.load(tmp_path / "out").agreement, good.agreement)


def test_light_that_is_left_unexplained_draws_a_warning(frames):
    stripes = 3000 * (np.arange(30) % 6 < 3)
    with pytest.warns(colorme.ColormeWarning, match="leaves .* unexplained"):
        colorme.reconstruct(frames + stripes, 100, 229)


def test_a_crowded_field_draws_a_warning():
    movie = simulate.movie(simulate.points(count=20_000, rng=0), rng=0).movie
    with pytest.warns(colorme.ColormeWarning, match="support fills"):
        colorme.reconstruct(movie, 100, 229, penalty="l1", refine=False)

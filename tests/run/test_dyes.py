"""From bright blinking to none: the picture only gets softer, and what is no sample stays out."""

import numpy as np
import pytest
import rivals
import scenes
import stacks
from scipy import ndimage

import colorme
from colorme import metrics, simulate

ROWS, COLUMNS = np.mgrid[:40, :40] + 0.5


def spot(row, column, sigma):
    return np.exp(-((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / (2 * sigma**2))


def film(dye, emitters=None, **filming):
    emitters = simulate.cell((40, 40), rng=41) if emitters is None else emitters
    return simulate.movie(emitters, frames=300, rng=41, **simulate.DYES[dye] | filming)


@pytest.mark.slow
@pytest.mark.parametrize("dye", simulate.DYES)
def test_every_dye_beats_deconvolution_and_keeps_its_light(dye):
    scene = film(dye)
    result = colorme.reconstruct(scene.movie, 100, 229)
    truth = scene.truth()
    plain = rivals.richardson_lucy(result.mean, 229, 50)
    assert metrics.image_error(result.intensity, truth) < 0.9 * metrics.image_error(plain, truth)
    assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert result.verdict == ("doubtful" if dye == "still" else "sound")


@pytest.mark.slow
def test_fading_blinking_has_no_cliff():
    errors = []
    for steady in (0, 0.5, 0.7, 0.8, 0.9, 0.95, 1):
        scene = film("switchable", steady=steady)
        image = colorme.reconstruct(scene.movie, 100, 229).intensity
        errors.append(metrics.image_error(image, scene.truth()))
    assert abs(np.diff(errors)).max() < 0.03 and errors[0] < errors[-1]


@pytest.mark.slow
def test_a_still_sample_is_called_a_deconvolution_and_needs_its_psf(tmp_path):
    movie = film("still").movie
    with pytest.raises(colorme.InputError, match="too little blinking shows.*--fwhm"):
        colorme.reconstruct(movie, 100)
    with pytest.warns(colorme.ColormeWarning, match="not super-resolved by blinking"):
        result = colorme.reconstruct(movie, 100, 229, out=tmp_path, report=True)
    assert result.estimates["blinks"] is False
    np.testing.assert_array_equal(result.support, result.variance > 0)
    assert "as no blinking showed" in (tmp_path / "report.html").read_text("utf-8")
    assert not colorme.reconstruct(movie, 100, 229, only_blinking=True).support.any()


def test_noise_that_neighbours_share_gives_no_psf():
    noise = np.random.default_rng(0).normal(0, 12, (300, 40, 40))
    movie = film("still", **scenes.LENS).movie + ndimage.gaussian_filter(noise, (0, 0.6, 0.6))
    with pytest.raises(colorme.InputError, match="cannot be measured"):
        colorme.reconstruct(movie, 100)
    assert colorme.reconstruct(movie, 100, 229).estimates["mean_frame_fwhm"] == [229, 229]


NO_SAMPLE = {
    "noise": 100 + 0 * ROWS,
    "a few photons": 0.1 + 0 * ROWS,
    "a slope": 100 + 50 * COLUMNS + ROWS**2,
    "a wide glow": 100 + 3000 * spot(12, 25, 9),
    "a narrow glow": 100 + 300 * spot(12, 25, 5),
    "a fixed pattern": np.random.default_rng(1).normal(1000, 20, (40, 40)),
    "hot pixels": 100 + 500 * (np.random.default_rng(1).random((40, 40)) < 0.01),
}


@pytest.mark.parametrize("name", NO_SAMPLE)
def test_what_is_no_sample_stays_empty(name):
    movie = np.random.default_rng(0).poisson(NO_SAMPLE[name], (200, 40, 40))
    with pytest.warns(colorme.ColormeWarning, match="support is empty: neither blinking nor"):
        result = colorme.reconstruct(movie, 100, 229)
    assert not result.intensity.any() and result.resolution is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 36])
def test_a_crossing_over_haze_is_no_bead_in_a_short_movie(seed):
    rng = np.random.default_rng(seed)
    dyes = stacks.winding_tubes(rng, 40, 14, (5, 19))
    result = colorme.reconstruct(stacks.film(dyes, rng, foci=[15], frames=20)[:, 0], 100, 250)
    assert result.residual.max() < 0.15 * np.ptp(result.mean)
    assert not any("beads" in text for text in result.warnings)


def test_a_still_bead_stays_out_over_haze():
    scene = film("switchable", simulate.line_pair(distance=2425, rng=0), photons=100)
    still = 300 * spot(20, 20, 1.01) + 500 * spot(20, 20, 6)
    movie = scene.movie + np.random.default_rng(0).poisson(still, scene.movie.shape)
    assert not colorme.reconstruct(movie, 100, 229).intensity[:, 48:112].any()


@pytest.mark.parametrize("height, sigma", [(300, 1.01), (3e4, 1.01), (500, 3.5)])
def test_a_still_bead_or_haze_stays_out_where_the_dyes_blink(height, sigma):
    scene = film("switchable", simulate.line_pair(distance=2425, rng=0), photons=100)
    still = np.random.default_rng(0).poisson(height * spot(20, 20, sigma), scene.movie.shape)
    result = colorme.reconstruct(scene.movie + still, 100, 229)
    assert not result.intensity[:, 48:112].any()
    clean = colorme.reconstruct(scene.movie, 100, 229)
    errors = [metrics.image_error(one.intensity, scene.truth()) for one in (result, clean)]
    assert errors[0] < errors[1] + 0.1  # A bright bead sways the prior's strength.
    if sigma < 2:
        assert result.verdict == "sound" and "such as beads" in result.warnings[0]
        assert np.unravel_index(result.residual.argmax(), (40, 40))[0] in (19, 20)


def test_a_still_haze_lends_little_light_to_the_line_that_crosses_it():
    scene = film("switchable", simulate.line_pair(distance=2425, rng=0), photons=100)
    still = np.random.default_rng(0).poisson(800 * spot(20, 9, 3.5), scene.movie.shape)
    under = np.s_[64:96, :64]
    result = colorme.reconstruct(scene.movie + still, 100, 229)
    lent = result.intensity[under].sum() - scene.truth()[under].sum()
    assert abs(lent) < 0.1 * still.mean(axis=0).sum()


def test_a_soft_picture_shows_no_blocks():
    movie = film("dim", scenes.SHAPES["sheets"](3), background=50 + 150 * spot(18, 22, 3)).movie
    result = colorme.reconstruct(movie, 100, 229)
    factor = np.where(result.support, result.intensity, np.nan) / np.maximum(result.variance, 1e-30)
    steps = np.nanmean(abs(np.diff(factor, axis=1))[:, :144].reshape(160, 9, 16), axis=(0, 1))
    assert steps.max() < 2 * np.median(steps)


def test_a_lone_line_is_drawn_as_its_neighbours_are():
    """The same lines, far apart and close together."""
    widths = []
    for distance in (2400, 400):
        movie = film("dim", simulate.line_pair(distance=distance, rng=0), **scenes.LENS).movie
        profile = colorme.reconstruct(movie, 100, 229).intensity[30:130, :80].mean(axis=0)
        widths.append(np.cov(np.arange(80), aweights=profile, ddof=0) ** 0.5)
    assert widths[0] == pytest.approx(widths[1], rel=0.25) and min(widths) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    "dye, frames, fwhm, psf",
    [
        ("bright", 200, 229, "gaussian"),
        ("faint", 300, 229, "gaussian"),
        ("bright", 200, 229, "diffraction"),
        ("dim", 100, 280, "diffraction"),
        ("still", 50, 229, "diffraction"),
        ("still", 50, 200, "diffraction"),
    ],
)
def test_the_resolution_is_stated_unasked_and_near_where_lines_separate(dye, frames, fwhm, psf):
    filming = simulate.DYES[dye] | {"frames": frames, "fwhm": fwhm, "psf": psf}
    movie = simulate.movie(simulate.filaments(rng=2), rng=2, **filming).movie
    result = colorme.reconstruct(movie, 100, fwhm)
    assert result.agreement is None and "two lines separate" in dict(result.summary())["resolution"]
    wider, closer = (scenes.dip(result.resolution / k, 2, **filming) for k in (0.75, 1.25))
    assert wider < 0.5 < closer

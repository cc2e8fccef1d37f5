"""Movies through a lens that diffracts: the PSF's shape, its true width and all its light."""

from functools import cache

import numpy as np
import pytest
import rivals
import scenes
import verdicts

import colorme
from colorme import metrics, simulate

DYES = simulate.DYES | {"still": simulate.DYES["still"] | {"photons": 100}}


@cache
def film(dye, psf="diffraction", **aberrations):
    filming = DYES[dye] | {"psf": psf, "aberrations": aberrations}
    return simulate.movie(scenes.SHAPES["cell"](21), frames=300, rng=21, **filming)


def over_deconvolution(result, scene):
    plain = rivals.richardson_lucy(result.mean, 229, 50, **scenes.LENS)
    ours, theirs = (metrics.image_error(one, scene.truth()) for one in (result.intensity, plain))
    return ours / theirs


def bead(**lens):
    quiet = {"photons": 1e7, "background": 0, "snr": None, "steady": 1}
    return simulate.movie([[16.4, 16.7]], (33, 33), 1, rng=0, **scenes.LENS | quiet | lens).movie[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "dye, most", [("switchable", 0.7), ("dim", 0.8), ("mostly steady", 0.9), ("still", 0.9)]
)
def test_every_dye_beats_deconvolution_with_the_true_psf_and_keeps_its_light(dye, most):
    scene = film(dye)
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert over_deconvolution(result, scene) < most
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("dye", ["switchable", "still"])
@pytest.mark.parametrize(
    "given, aberrations",
    [(206, {}), (252, {}), (229, {"spherical": 0.07}), (229, {"astigmatism": 0.07})],
)
def test_a_wrong_width_or_an_aberration_still_beats_deconvolution(dye, given, aberrations):
    scene = film(dye, **aberrations)
    assert over_deconvolution(colorme.reconstruct(scene.movie, 100, given), scene) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "psf, diffraction, name", [("gaussian", 0, "Gaussian"), ("diffraction", 1, "a lens")]
)
def test_blinking_shows_the_shape_and_the_true_width(psf, diffraction, name, tmp_path):
    result = colorme.reconstruct(film("bright", psf=psf).movie, 100, out=tmp_path, report=True)
    assert result.estimates["diffraction"] == diffraction
    assert result.fwhm == pytest.approx(229, rel=0.02)
    assert dict(result.summary())["PSF shape"].startswith(name)
    assert f"Its fitted shape was {name}" in (tmp_path / "report.html").read_text("utf-8")


def test_a_bright_mean_frame_corrects_a_wrong_width_and_says_so():
    result = colorme.reconstruct(film("still").movie, 100, 252)
    assert result.fwhm == 252
    assert result.estimates["mean_frame_fwhm"] == pytest.approx([229, 229], rel=0.04)
    assert "the mean frame shows" in dict(result.summary())["PSF width"]


def test_a_dark_fringe_of_two_lines_is_not_taken_for_the_cutoff():
    places = (simulate.line_pair(distance=400, rng=0) - 20) @ [1, 1j] * np.exp(0.5j)
    emitters = 20 + np.stack([places.real, places.imag], axis=1)
    scene = simulate.movie(emitters, frames=300, rng=1, **simulate.DYES["still"], **scenes.LENS)
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert result.estimates["mean_frame_fwhm"] == pytest.approx([229, 229], rel=0.03)


def test_a_lens_is_assumed_where_the_movie_cannot_tell():
    still = simulate.DYES["still"] | {"photons": 0.3}
    movie = simulate.movie(scenes.SHAPES["shells"](21), frames=30, rng=0, **still).movie
    assert colorme.reconstruct(movie, 100, na=1.3, wavelength=580).estimates["diffraction"] == 1


def test_a_bead_gives_the_shape_the_true_width_and_the_light():
    scene = film("mostly steady")
    result = colorme.reconstruct(scene.movie, 100, psf=bead())
    assert result.estimates["diffraction"] == 1
    assert result.fwhm == pytest.approx(229, rel=0.02)
    assert over_deconvolution(result, scene) < 0.9
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


@pytest.mark.parametrize("given", [{"fwhm": 229}, {"psf": bead()}], ids=["width", "bead"])
def test_very_bright_puncta_keep_their_light(given):
    """Here a covariance model with negative eigenvalues would diverge."""
    filming = simulate.DYES["bright"] | scenes.LENS | {"photons": 30_000}
    scene = simulate.movie(simulate.points(count=40, rng=2), frames=300, rng=2, **filming)
    result = colorme.reconstruct(scene.movie, 100, **given)
    assert metrics.image_error(result.intensity, scene.truth()) < 0.55
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.05)


def test_the_published_model_stays_gaussian():
    result = colorme.reconstruct(film("bright").movie, 100, refine=False)
    assert result.estimates["diffraction"] is None and result.fwhm < 0.95 * 229
    assert "PSF shape" not in dict(result.summary())


def test_windows_share_the_first_ones_shape():
    movie = np.concatenate([film("bright", psf=psf).movie for psf in ("gaussian", "diffraction")])
    windows = colorme.time_lapse(movie, 100, 229, window=300)
    assert [one.estimates["diffraction"] for one in windows] == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("fwhm", [165, 180])
def test_a_bright_sheet_on_coarse_pixels_gets_no_lattice(fwhm):
    filming = DYES["sparse"] | scenes.LENS
    scene = simulate.movie(scenes.SHAPES["sheets"](3), frames=1000, fwhm=fwhm, rng=3, **filming)
    intensity = colorme.reconstruct(scene.movie, 100, fwhm).intensity
    within_a_pixel = intensity.reshape(40, 4, 40, 4).mean(axis=(0, 2))
    assert within_a_pixel.std() < 0.05 * within_a_pixel.mean()


@pytest.mark.parametrize("dye, fwhm, width", [("switchable", 229, 2.2), ("mostly steady", 300, 3)])
def test_an_even_band_as_wide_as_the_psf_is_not_drawn_hollow(dye, fwhm, width):
    rng = np.random.default_rng(0)
    middles = rng.choice([-12, 0, 12], 3400)
    across = middles + rng.uniform(-width / 2, width / 2, 3400)
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    bands = 20 + np.column_stack([across, rng.uniform(-28, 28, 3400)]) @ turn
    scene = simulate.movie(bands, frames=200, fwhm=fwhm, rng=0, **DYES[dye] | scenes.LENS)
    result = colorme.reconstruct(scene.movie, 100, fwhm)
    curve = colorme.profile(result, (1700, 1600), (2300, 2400), thickness=2500).intensity
    assert curve[len(curve) // 2] > 0.75 * curve.max()


@pytest.mark.slow
def test_a_very_bright_mesh_on_coarse_pixels_does_not_diverge():
    outcome = verdicts.outcome(20518)
    assert outcome.conditions["fwhm"] == 150 and outcome.error < outcome.deconvolved


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [20111, 20008, 20441], ids=["in few frames", "under crosstalk", "creeping"]
)
def test_mitochondria_under_a_wide_psf_are_not_hollowed_by_false_aberrations(seed):
    outcome = verdicts.outcome(seed)
    assert outcome.conditions["fwhm"] == 400
    assert outcome.loss_at_best < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("seed", [20132, 20197], ids=["by chance", "after crosstalk"])
def test_a_stated_width_stands_where_faint_blinking_seems_far_narrower(seed):
    case, movie, _ = verdicts.draw(seed)
    result = colorme.reconstruct(movie, 100, case["fwhm"])
    assert result.estimates["mean_frame_fwhm"] == pytest.approx([400, 400], rel=0.04)


def test_a_thick_sample_does_not_pass_for_a_gaussian_psf(data):
    movie, truth = scenes.rendered_movie("mitochondria_deep", 500)
    assert scenes.correlation(colorme.reconstruct(movie, 100).intensity, truth) > 0.93


def test_bright_sparse_dyes_do_not_run_away_where_the_model_is_indefinite(monkeypatch):
    monkeypatch.setattr("colorme.refine.covariance_term.SHAPE_ERROR", 0.03)
    scene = simulate.movie(
        scenes.SHAPES["tubules"](4), frames=1000, rng=4, **DYES["sparse"] | scenes.LENS
    )
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert metrics.image_error(result.intensity, scene.truth()) < 0.3


@pytest.mark.parametrize("distance", [141.42, 151])
def test_chance_in_faint_blinking_does_not_merge_two_lines(distance):
    filming = DYES["mostly steady"] | scenes.LENS | {"frames": 100}
    assert scenes.dip(distance, 202, **filming) < 0.2


@pytest.mark.parametrize(("shape", "seed"), [("rings", 61), ("rings", 112), ("tubules", 92)])
def test_chance_in_faint_blinking_is_not_drawn_as_an_aberration(shape, seed):
    filming = DYES["mostly steady"] | scenes.LENS
    scene = simulate.movie(scenes.SHAPES[shape](seed), frames=300, rng=seed, **filming)
    result = colorme.reconstruct(scene.movie, 100, 229)
    assert metrics.image_error(result.intensity, scene.truth()) < 0.3
    assert not result.estimates["focus_nm"]

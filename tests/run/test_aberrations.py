"""Movies through aberrated lenses and out of focus, whose PSF the blinking shows."""

import csv
from functools import cache

import faults
import lenses
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import colorme
from colorme import metrics, simulate

OBJECTIVE = {"na": 1.4, "wavelength": 600}
COMA = lenses.OIL | {"aberrations": {"coma": 0.08}}


@cache
def through_coma(shape):
    return lenses.film(shape, 31, **lenses.BLINKING | COMA)


@cache
def at_depth(depth, seed=32):
    return lenses.film("tubules", seed, depth=depth, **lenses.BLINKING | lenses.OIL)


def light(result, scene):
    return lenses.light_of(result.intensity, scene.truth())


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["shells", "rings"])
def test_coma_is_drawn_well_with_a_bead_and_without(shape):
    alone, with_bead, deconvolved, *_ = lenses.scores(through_coma(shape), COMA)
    assert alone < 0.8 * deconvolved
    assert with_bead < 0.75 * deconvolved


@pytest.mark.slow
def test_coma_is_named_and_shown(tmp_path):
    scene = through_coma("shells")
    result = colorme.reconstruct(scene.movie, 100, out=tmp_path, report=True, **OBJECTIVE)
    assert result.estimates["aberrations"]["coma"] == pytest.approx(0.08, abs=0.02)
    assert "with coma of 0.0" in dict(result.summary())["PSF shape"]
    assert "<h2>PSF</h2>" in (tmp_path / "report.html").read_text("utf-8")
    psf = result.psf
    assert psf.sum() == pytest.approx(1)
    middle = len(psf) // 2
    left, right = psf[:, : middle - 8].sum(), psf[:, middle + 9 :].sum()
    assert abs(left - right) > 0.1
    np.testing.assert_array_equal(colorme.load(tmp_path).psf, psf)


def test_coma_is_found_though_the_sample_sways():
    quiet = {"photons": 1e6, "background": 0, "read_noise": 0}
    scene = lenses.film("rings", 31, **lenses.BLINKING | COMA | quiet)
    rng = np.random.default_rng(0)
    movie = rng.poisson(faults.swayed(scene.movie / 1e4, 10, 1, rng) + 50)
    result = colorme.reconstruct(movie, 100)
    assert result.estimates["sway"] > 5
    assert result.estimates["aberrations"]["coma"] == pytest.approx(0.08, abs=0.025)
    assert lenses.shape_error(result.intensity, scene.truth()) < 0.35


def test_a_stored_covariance_gives_the_same_psf(tmp_path):
    frames = through_coma("shells").movie
    colorme.accumulate(frames).save(tmp_path / "sums.npz")
    stored, direct = (colorme.reconstruct(one, 100) for one in (tmp_path / "sums.npz", frames))
    assert stored.estimates["aberrations"]["coma"] > 0.05
    np.testing.assert_allclose(stored.psf, direct.psf, atol=1e-3 * direct.psf.max())


def test_a_good_lens_in_focus_gets_no_word_against_it():
    result = colorme.reconstruct(at_depth(0).movie, 100, **OBJECTIVE)
    assert result.fwhm == pytest.approx(264, abs=3)
    assert result.estimates["aberrations"] == {}
    assert dict(result.summary())["focus"] == "no defocus shows"


def test_without_blinking_only_the_size_is_fitted():
    scene = lenses.film("shells", 33, **simulate.DYES["still"] | lenses.OIL)
    result = colorme.reconstruct(scene.movie, 100, **OBJECTIVE)
    assert result.estimates["focus_nm"] is None
    assert result.estimates["aberrations"] == {}
    assert result.estimates["mean_frame_fwhm"] == pytest.approx([264, 264], rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("given", ["nothing", "objective", "bead"])
def test_a_sample_out_of_focus_keeps_its_light_and_says_how_far(given):
    options = {"objective": OBJECTIVE, "bead": {"psf": lenses.bead_of(lenses.OIL)}}.get(given, {})
    sharp, soft = (colorme.reconstruct(at_depth(z).movie, 100, **options) for z in (0, 200))
    assert light(soft, at_depth(200)) == pytest.approx(light(sharp, at_depth(0)), rel=0.15)
    assert lenses.shape_error(soft.intensity, at_depth(200).truth()) < (0.3 if options else 0.37)
    # With nothing given, a smaller spot further from its focus fits nearly as well.
    assert 100 < soft.estimates["focus_nm"] < (300 if options else 500)


@pytest.mark.slow
@pytest.mark.parametrize("depth, given", [(350, OBJECTIVE), (450, {})])
def test_a_sample_far_out_of_focus_is_doubted(depth, given):
    scene = lenses.film("tubules", 32, depth=depth, **simulate.DYES["bright"] | lenses.OIL)
    result = colorme.reconstruct(scene.movie, 100, **given)
    assert "focus" in " ".join(result.warnings) and result.verdict == "doubtful"
    assert result.estimates["focus_nm"] != 0 or not given


def test_comparable_cells_share_their_lens_but_not_their_focus(tmp_path):
    cells = {"a": at_depth(0), "b": at_depth(200), "c": at_depth(0, 34)}
    for name, scene in cells.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", scene.movie)
    files = sorted(tmp_path.glob("*.tif"))
    colorme.reconstruct_files(files, tmp_path / "out", pixel_size=100, comparable=True, **OBJECTIVE)
    with open(tmp_path / "out/summary.csv", encoding="utf-8-sig") as file:
        foci = [float(row["focus_nm"]) for row in csv.DictReader(file)]
    assert foci == pytest.approx([0, 200, 0], abs=80)
    lights = [light(colorme.load(tmp_path / "out" / name), cells[name]) for name in cells]
    assert np.ptp(lights) < 0.12


def test_the_windows_of_a_series_follow_the_focus():
    movie = np.concatenate([at_depth(0).movie, at_depth(200).movie])
    first, second = colorme.time_lapse(movie, 100, window=300, drift="ignore", **OBJECTIVE)
    assert first.estimates["focus_nm"] == 0
    assert second.estimates["focus_nm"] == pytest.approx(200, abs=80)


def test_the_mean_frame_gives_the_light_that_scatters_far():
    spot = lenses.bead_of({"psf": "airy"}) - 50
    veiled = 0.8 * spot + 0.2 * ndimage.gaussian_filter(spot, 3)
    scene = lenses.film("tubules", 35, psf=np.maximum(veiled, 0), **simulate.DYES["mostly steady"])
    assert light(colorme.reconstruct(scene.movie, 100, 229), scene) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_a_psf_that_varies_over_the_frame_is_followed_whatever_the_workers(monkeypatch):
    movie, truth = lenses.tilted(1, 36, columns=6)
    result, again = (colorme.reconstruct(movie, 100, workers=count) for count in (1, 2))
    assert "varying over the frame" in dict(result.summary())["PSF shape"]
    np.testing.assert_array_equal(result.intensity, again.intensity)
    monkeypatch.setattr("colorme.steps.calibrate.local_psf", lambda overall, _: overall.psf)
    even = colorme.reconstruct(movie, 100)
    errors = [lenses.shape_error(one.intensity[:, :360], truth[:, :360]) for one in (result, even)]
    assert errors[0] < errors[1] - 0.03
    # Later windows and a batch borrow it, so it must not be one patch's.
    assert result.estimates["aberrations"] == even.estimates["aberrations"]
    assert result.estimates["focus_nm"] == even.estimates["focus_nm"]


def test_the_test_chart_is_filmed_through_the_fitted_psf():
    result = colorme.reconstruct(through_coma("shells").movie, 100)
    chart = colorme.film_chart(result)
    assert chart.result.estimates["aberrations"]["coma"] > 0.05
    assert metrics.image_error(chart.result.intensity, chart.truth) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["beads/blue", "beads/red_slanted"])
def test_a_real_beads_psf_is_found_from_the_movie(name, data):
    lens = lenses.real_lens(name)
    scene = lenses.film("shells", 37, **lenses.BLINKING | lens)
    alone, with_bead, deconvolved, *lights = lenses.scores(scene, lens)
    assert max(alone, with_bead) < 0.9 * deconvolved
    assert lights == pytest.approx([1, 1], abs=0.12)


def test_a_bead_with_heavy_wings_is_not_outweighed_by_the_prior():
    lens = lenses.OIL | {"aberrations": {"spherical": 0.1}}
    scene = lenses.film("rings", 33, **lenses.BLINKING | lens | {"steady": 0.9})
    result = colorme.reconstruct(scene.movie, 100, psf=lenses.bead_of(lens))
    assert lenses.shape_error(result.intensity, scene.truth()) < 0.35

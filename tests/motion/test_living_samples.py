"""Samples that move while they are filmed, under the default settings."""

from functools import cache
from pathlib import Path

import motion
import numpy as np
import pytest
import scenes
import tifffile
from lenses import BLINKING, shape_error
from studies import jittering

import colorme
from colorme import cli, simulate

FILMING = BLINKING | {"psf": "airy", "fwhm": 266}


def codes(result):
    return [one["code"] for one in result.estimates["findings"]]


@cache
def mover(nm, **dye):
    return motion.lone_mover(nm, 0, **FILMING | dye)


@cache
def drawn(nm):
    return colorme.reconstruct(mover(nm), 100, 266)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tubules", "mesh"])
def test_a_sample_that_deforms_is_drawn_as_the_still_one(name):
    films = [motion.flowing(name, nm, 1, **FILMING) for nm in (0, 300)]
    still, moved = (colorme.reconstruct(movie, 100, 266) for movie, _ in films)
    truth = films[1][1]
    assert shape_error(moved.intensity, truth) < shape_error(still.intensity, truth) + 0.07
    inner = np.s_[16:-16, 16:-16]
    assert moved.intensity[inner].sum() == pytest.approx(still.intensity[inner].sum(), rel=0.05)
    assert moved.verdict == "sound"


@pytest.mark.parametrize("nm", [150, 300, 600])
def test_a_lone_mover_is_one_thin_line_and_its_speed_is_stated(nm):
    assert motion.widths_of_the_mover(drawn(nm)) == pytest.approx(
        motion.widths_of_the_mover(drawn(0)), abs=20
    )
    assert drawn(nm).estimates["motion"]["nm_per_frame"] == pytest.approx(nm / 100, rel=0.15)
    assert codes(drawn(nm)) == ["flow", "windows"]


@pytest.mark.parametrize("steady", [0, 0.9])
def test_what_goes_too_far_is_drawn_from_the_middle_frames_and_is_no_band(steady):
    result = colorme.reconstruct(mover(2000, steady=steady), 100, 266)
    (peak,) = colorme.profile(result, (2000, 850), (2000, 2200)).peaks
    assert peak.centre == pytest.approx(650, abs=40)
    assert peak.width < 220
    assert np.mean(result.estimates["motion"]["brief_frames"]) == pytest.approx(50, abs=1)
    assert "moving_bands" not in codes(result)
    assert result.frames == (0, 100)


@pytest.mark.slow
def test_only_the_place_of_a_fast_vesicle_is_drawn_from_fewer_frames():
    filaments = simulate.filaments((64, 28), 4, rng=2)
    filaments = filaments[filaments[:, 1] < 28]
    vesicle = np.random.default_rng(0).normal((32, 48), 0.4, (150, 2))
    travel = np.vstack([0 * filaments, np.broadcast_to((20, 0), vesicle.shape)])
    filming = FILMING | {"shape": (64, 64)}
    emitters = np.vstack([filaments, vesicle])
    films = [motion.moving(emitters, travel * share, 0, **filming) for share in (0, 1)]
    still, moved = (colorme.reconstruct(movie, 100, 266) for movie, _ in films)
    ((_, _, left, _),) = moved.estimates["motion"]["brief"]
    assert left >= 28
    assert np.diff(moved.estimates["seen"]).min() >= 62
    spot = np.s_[120:136, 184:200]
    assert moved.intensity[spot].sum() == pytest.approx(films[1][1][spot].sum(), rel=0.15)
    errors = [shape_error(one.intensity[:, :112], films[1][1][:, :112]) for one in (still, moved)]
    assert errors[1] < errors[0] + 0.03


@pytest.mark.parametrize(("pixels", "frames"), [(3, (10, 25)), (12, (70, 95))])
def test_a_vesicle_that_dashes_is_one_spot_and_leaves_the_psf_as_it_is(pixels, frames):
    filaments = simulate.filaments((48, 20), 3, rng=2)
    gaussian = FILMING | {"psf": "gaussian"}
    still = simulate.movie(filaments[filaments[:, 1] < 20], (48, 48), 100, rng=0, **gaussian).movie
    rng = np.random.default_rng(0)
    path = np.interp(np.arange(100), frames, (24, 24 + pixels))[:, None, None]
    rows, columns = np.mgrid[:48, :48] + 0.5
    spot = np.exp(-((rows - path) ** 2 + (columns - 36) ** 2) / 2.93)
    light = np.ptp(still.mean(axis=0)) * rng.normal(3, 0.3, (100, 1, 1))
    result = colorme.reconstruct(still + rng.poisson(light * spot), 100, 266)
    (peak,) = colorme.profile(result, (3600, 1500), (3600, 4500)).peaks
    assert peak.width < 250
    assert result.estimates["measured_fwhm"] == pytest.approx([266, 266], rel=0.03)


def test_what_no_frames_can_follow_is_marked_and_its_readings_are_doubted(tmp_path):
    colorme.reconstruct(jittering(), 100, 229).save(tmp_path)
    result = colorme.load(tmp_path)
    assert "mover" in codes(result)
    assert result.verdict != "sound"
    assert result.blurred[48, 128]
    assert not result.blurred[:, :64].any()
    lines = {"across": [(2700, 1200), (3700, 1200)], "clear": [(100, 1200), (1200, 1200)]}
    doubted = {
        name: "too fast" in str(colorme.profile(result, *ends)) for name, ends in lines.items()
    }
    assert doubted == {"across": True, "clear": False}
    corners = [(2700, 700), (3700, 1700)]
    assert "too fast" in str(colorme.region_intensity(result, corners))
    (cells,) = colorme.measure_all(result, [colorme.Shape("box", "rectangle", corners)]).rows
    assert "too fast" in cells["warnings"]


def test_a_short_movies_drift_is_corrected():
    emitters = scenes.SHAPES["tubules"](2)
    films = [motion.moving(emitters, np.full(2, n), 2, 50, **FILMING) for n in (0, 1.8)]
    still, moved = (shape_error(colorme.reconstruct(m, 100, 266).intensity, t) for m, t in films)
    assert moved < still + 0.05


def test_with_drift_warn_a_flow_is_doubted_and_left():
    result = colorme.reconstruct(mover(300), 100, 266, drift="warn")
    assert "--drift correct" in " ".join(result.reasons)
    assert min(motion.widths_of_the_mover(result)) > 200


def test_a_stored_covariance_keeps_the_correction(tmp_path):
    colorme.accumulate(mover(300)).save(tmp_path / "c.npz")
    again = colorme.reconstruct(tmp_path / "c.npz", 100, 266)
    assert again.estimates["motion"] == drawn(300).estimates["motion"]
    assert motion.widths_of_the_mover(again) == pytest.approx(
        motion.widths_of_the_mover(drawn(300))
    )


def test_a_version_6_covariance_opens_with_its_motion():
    result = colorme.reconstruct(Path(__file__).parents[1] / "stored/covariance-6.npz", 100, 229)
    assert result.estimates["motion"]["corrected"]
    assert result.estimates["seen"] == [[1, 23], [0, 24]]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("on_time", [2, 30])
def test_sparse_dyes_that_take_turns_are_no_movers(seed, on_time):
    dye = simulate.DYES["sparse"] | {"on_time": on_time, "off_time": 100 * on_time}
    movie = simulate.movie(scenes.SHAPES["cell"](seed), frames=60, rng=seed, **dye).movie
    assert colorme.reconstruct(movie, 100, 229, upsample=2).estimates["motion"] is None


@pytest.mark.slow
def test_auto_takes_the_longest_window_that_the_motion_allows():
    def lengths(nm):
        windows = colorme.time_lapse(mover(nm), 100, 266, window="auto", upsample=2)
        return [np.ptp(one.frames) for one in windows]

    assert lengths(0) == lengths(300) == [100]
    assert lengths(900) == [50, 50]


@pytest.mark.slow
def test_the_living_cell_plays_without_flicker_and_its_still_parts_stay(tmp_path):
    colorme.write_samples(tmp_path)
    arguments = "reconstruct", tmp_path / "live.ome.tif", "--window", "auto", "-o", tmp_path / "out"
    assert cli.main([*map(str, arguments)]) == 0
    series = colorme.load(tmp_path / "out")
    assert series.verdict == "sound"
    assert not any("window auto" in text for one in series for text in one.warnings)
    assert "nm/s" in dict(series.summary())["motion"]
    pictures = tifffile.imread(tmp_path / "out/intensity.tif")
    assert len(pictures) > 2
    assert np.ptp(pictures.sum(axis=(1, 2))) < 0.02 * pictures[0].sum()
    assert scenes.correlation(pictures[0, 190:], pictures[-1, 190:]) > 0.95

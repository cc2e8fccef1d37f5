"""Whole cells: filled with label, faint, and thick."""

import re

import cells
import numpy as np
import pytest
import scenes
from scipy import ndimage

import colorme
from colorme import metrics, simulate

ROWS, COLUMNS = np.indices((40, 40))


def solve(movie, **options):
    return colorme.reconstruct(movie, 100, 229, **options)


def assert_even_and_whole(result, scene):
    truth = scene.truth()
    plain = scenes.enlarged(scene.movie.mean(axis=0) - 50)
    middle = tuple(slice(3 * size // 8, 5 * size // 8) for size in truth.shape)
    assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.1)
    assert result.intensity[middle].sum() == pytest.approx(truth[middle].sum(), rel=0.1)
    assert metrics.image_error(result.intensity, truth) < metrics.image_error(plain, truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dye, radius", [("mostly steady", 13), ("still", 24), ("switchable", 24), ("dim", 24)]
)
def test_a_filled_body_is_drawn_even_with_its_light(dye, radius):
    scene = cells.filled_disc(radius, dye, seed=1, psf="airy")
    result = solve(scene.movie)
    assert_even_and_whole(result, scene)
    assert result.estimates["background_share"] < 0.1


def test_a_body_wider_than_a_tile_has_no_seams():
    scene = cells.filled_disc(44, "mostly steady", seed=2, frames=30, density=3)
    tiled, whole = (solve(scene.movie, tile=tile) for tile in (32, 128))
    assert_even_and_whole(tiled, scene)
    assert metrics.image_error(tiled.intensity, whole.intensity) < 0.05


def test_a_body_without_mottle_is_known_by_its_edge():
    inside = np.hypot(*np.indices((256, 256)) - 128.0) < 96
    light = 40 * ndimage.gaussian_filter(inside * 1.0, 3.9).reshape(64, 4, 64, 4).mean(axis=(1, 3))
    result = solve(np.random.default_rng(0).poisson(50 + light, (50, 64, 64)))
    assert result.intensity.sum() == pytest.approx(light.sum(), rel=0.1)


def test_a_body_without_an_edge_is_known_by_its_mottle():
    dyes = np.random.default_rng(0).normal(32, 9, (5000, 2))
    scene = simulate.movie(dyes, (64, 64), 50, **simulate.DYES["still"], rng=0)
    assert solve(scene.movie).intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.1)


def test_a_step_between_the_halves_of_a_sensor_is_no_body():
    movie = np.random.default_rng(0).poisson(100 + 30 * (ROWS > 19), (100, 40, 40))
    assert not solve(movie).support[120:].any()


def test_a_fill_that_covers_the_frame_is_doubted_and_its_blinking_gives_most_of_its_light():
    dyes = np.random.default_rng(0).uniform(-4, 44, (14_000, 2))
    scene = simulate.movie(dyes, frames=200, **simulate.DYES["switchable"], rng=0)
    result = solve(scene.movie)
    assert "fills the frame" in " ".join(result.reasons)
    assert result.intensity.sum() == pytest.approx(scene.truth().sum(), rel=0.25)
    wider = solve(cells.filled_disc(24, "switchable", seed=0).movie)
    assert "fills the frame" not in " ".join(wider.reasons)


def test_a_thick_body_is_drawn_whole_without_holes():
    rng = np.random.default_rng(0)
    dyes = rng.uniform(0, 64, (60_000, 2))
    dyes = dyes[np.hypot(*(dyes - 32).T) < 24]
    filming = simulate.DYES["switchable"] | {"depth": rng.choice([0, 700, 1000], len(dyes))}
    result = solve(simulate.movie(dyes, (64, 64), 100, **filming, rng=0).movie)
    inside = ndimage.gaussian_filter(result.intensity, 4)[80:176, 80:176]
    assert inside.min() > 0.6 * inside.max()
    assert "comes from any depth" in dict(result.summary())["section"]


def test_the_share_of_the_light_that_went_to_the_background_is_stated():
    scene = simulate.movie(simulate.filaments(rng=0), frames=100, snr=None, rng=0)
    glow = np.exp(-((ROWS - 20) ** 2 + (COLUMNS - 20) ** 2) / 128)
    glow *= scene.truth().sum() / glow.sum()
    result = solve(scene.movie + np.random.default_rng(0).poisson(glow, scene.movie.shape))
    assert result.estimates["background_share"] == pytest.approx(0.5, abs=0.07)
    assert f"{result.estimates['background_share']:.0%}" in dict(result.summary())["background"]


@pytest.mark.parametrize("photons", [0.8, 2])
def test_faint_filaments_are_drawn_whole_and_doubted(photons):
    scene = cells.faint_filaments(photons, seed=1, psf="airy")
    result = solve(scene.movie)
    truth = scene.truth()
    smoothed = cells.smoothed_mean(scene.movie)
    assert scenes.correlation(result.intensity, truth) > scenes.correlation(smoothed, truth)
    assert truth[result.support].sum() > 0.7 * truth.sum()
    assert result.intensity.sum() == pytest.approx(truth.sum(), rel=0.3)
    assert "close to the noise" in " ".join(result.reasons)
    assert not solve(scene.movie, only_blinking=True).support.any()


def test_the_frames_that_a_faint_sample_is_told_to_take_lift_it_from_the_noise():
    reasons = " ".join(solve(cells.faint_filaments(0.8, 1).movie).reasons)
    advised = int(re.search(r"Record about ([\d,]+) frames", reasons)[1].replace(",", ""))
    longer = solve(cells.faint_filaments(0.8, 1, frames=advised).movie)
    assert "close to the noise" not in " ".join(longer.reasons)


@pytest.mark.parametrize("kind", ["columns", "blobs"])
def test_a_dim_pattern_or_glow_is_not_taken_for_faint_structures(kind):
    rng = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 5)
    level = 50 + {"columns": rng.normal(0, 1, 96), "blobs": 10 * blobs / blobs.std()}[kind]
    assert not solve(rng.poisson(level, (20, 96, 96))).support.any()


@pytest.mark.parametrize("dye", ["bright", "still"])
def test_a_line_fades_to_half_at_the_edge_of_the_stated_section(dye):
    depths, kept, result = cells.depth_response(dye)
    assert 2 * np.interp(-0.5, -kept, depths) == pytest.approx(result.section, rel=0.2)
    assert f"about {round(result.section, -1):.0f} nm" in dict(result.summary())["section"]


def test_a_low_aperture_gives_a_thicker_section_and_no_refinement_gives_none(frames):
    low, high = (colorme.reconstruct(frames, 100, na=na, wavelength=445 * na) for na in (0.5, 1.4))
    assert low.section > 2 * high.section
    assert solve(frames, refine=False).section is None

"""The test chart is filmed as the movie was, says that it is simulated, and is free unasked."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scenes
from PIL import Image

import colorme
from colorme import simulate

FILMS = simulate.DYES | {"slow": simulate.DYES["dim"] | {"on_time": 30, "off_time": 60}}


@cache
def filmed(dye, frames=300, counts_per_photon=1, **options):
    scene = simulate.movie(scenes.SHAPES["cell"](5), frames=frames, psf="airy", rng=5, **FILMS[dye])
    result = colorme.reconstruct(counts_per_photon * scene.movie, 100, 229, **options)
    return result, colorme.film_chart(result)


def across(chart, label):
    """The profile through the element that has this label."""
    x, y = next((x, y) for name, x, y in chart.labels if name.startswith(label))
    middle = np.array([x, y - 3.25 * np.mean(chart.result.fwhm)])
    reach = 700 * np.array([np.cos(np.radians(12)), np.sin(np.radians(12))])
    return colorme.profile(chart.result, middle - reach, middle + reach)


@pytest.mark.slow
@pytest.mark.parametrize("case", [("switchable",), ("dim",), ("sparse", 100), ("slow", 1000)])
def test_the_chart_blinks_as_strongly_and_as_long_as_the_movie(case):
    result, chart = filmed(*case)

    def blinking(one):
        # Beyond 100, what passes for noise is the model's own error.
        over_noise = min(one.estimates["fluctuation"], 100)
        over_light = one.variance.sum() / one.intensity.sum()
        return over_noise, over_light, one.estimates["independent_frames"]

    assert blinking(chart.result) == pytest.approx(blinking(result), rel=0.4)
    assert chart.result.resolution == pytest.approx(result.resolution, rel=0.15)
    assert chart.result.estimates["strength"] == result.estimates["strength"]
    assert chart.result.intensity.sum() == pytest.approx(chart.truth.sum(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("options, unit", [({}, 5), ({"gain": 5}, 1)])
def test_the_cameras_gain_changes_the_unit_alone(options, unit):
    plain = filmed("switchable")
    scaled = filmed("switchable", 300, 5, **options)
    assert scaled[0].estimates["noise_slope"] == pytest.approx(unit, rel=0.2)
    assert scaled[1].truth.sum() == pytest.approx(unit * plain[1].truth.sum(), rel=0.02)
    assert scaled[1].result.resolution == pytest.approx(plain[1].result.resolution, rel=0.03)


def test_a_better_movie_separates_more_of_the_chart():
    good = filmed("sparse", 100)[1]
    poor = filmed("faint", 20)[1]
    assert across(good, "pair 2").distances == pytest.approx([205], abs=20)
    assert len(across(poor, "pair 2").peaks) < 2
    assert "that blink" in str(good) and "do not blink" in str(poor)


def test_a_fixed_pattern_is_filmed_too():
    scene = simulate.movie(scenes.SHAPES["cell"](5), frames=300, rng=5, **FILMS["dim"])
    pattern = np.random.default_rng(0).normal(0, 3, (40, 40))
    chart = colorme.film_chart(colorme.reconstruct(scene.movie + pattern, 100, 229))
    assert chart.result.mean[:3].std() == pytest.approx(3, rel=0.25)


def test_the_results_settings_are_used():
    result, chart = filmed("switchable", preset="points", upsample=3)
    assert chart.result.points is not None
    assert chart.truth.shape == chart.result.intensity.shape == (3 * len(chart.result.mean),) * 2


@pytest.mark.slow
def test_a_wide_psf_is_filmed_on_larger_pixels():
    result = filmed("switchable")[0]
    finer = replace(result, pixel_size=25, _psf=result._psf.scaled(4))
    assert colorme.film_chart(finer).result.pixel_size == 50


def test_a_stored_result_gives_the_same_chart_which_says_that_it_is_simulated(tmp_path):
    result, chart = filmed("switchable")
    result.save(tmp_path / "out")
    colorme.film_chart(colorme.load(tmp_path / "out")).save(tmp_path / "chart.png")
    assert (tmp_path / "chart.png").read_bytes() == chart.png()
    assert str(chart).startswith("Simulated: 300 frames")
    with Image.open(tmp_path / "chart.png") as picture:
        assert picture.width > 1000
    with pytest.raises(colorme.OutputError, match="exists"):
        chart.save(tmp_path / "chart.png")
    with pytest.raises(colorme.SettingsError, match="PNG"):
        chart.save(tmp_path / "chart.jpg")


@pytest.mark.slow
def test_only_a_report_films_charts_and_one_for_each_channel(frames, tmp_path, monkeypatch):
    asked = []
    film_chart = colorme.film_chart
    spy = lambda result: asked.append(result) or film_chart(result)  # noqa: E731
    monkeypatch.setattr(colorme, "film_chart", spy, raising=False)
    movie = np.stack([frames, frames // 2], axis=1)
    options = {"time_axis": 0, "channel": "all", "window": 75}
    colorme.reconstruct_all(movie, 100, 229, out=tmp_path / "plain", **options)
    assert asked == []
    colorme.reconstruct_all(movie, 100, 229, out=tmp_path / "out", report=True, **options)
    assert [one.source["channel"] for one in asked] == [0, 1]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert len({*re.findall(r'<img src="([^"]*)" alt="Simulated', page)}) == 2


def test_a_result_that_cannot_have_a_chart_says_why_and_still_gets_its_report(tmp_path):
    noise = np.random.default_rng(0).poisson(50, (30, 24, 24))
    old = colorme.load(Path(__file__).parents[1] / "stored/result-1")
    for words, result in (("is empty", colorme.reconstruct(noise, 100, 229)), ("again", old)):
        with pytest.raises(colorme.InputError, match=words):
            colorme.film_chart(result)
        result.save(tmp_path / words, report=True)
        assert "There is no test chart" in (tmp_path / words / "report.html").read_text("utf-8")
    with pytest.raises(colorme.SettingsError, match="each channel"):
        colorme.film_chart(colorme.load(Path(__file__).parents[1] / "stored/series-1"))

import dataclasses
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import colorme

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
NAME = """<img src=x onerror="document.title='run'"> & $title.tif"""


needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")


@contextmanager
def opened(report):
    """The page, which must raise no error and ask for nothing else."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-shown]")
        yield page
        assert (errors, requests) == ([], [report.as_uri()])


@needs_browser
def test_the_report_works_in_a_browser(tmp_path, movie_file):
    result = colorme.reconstruct(movie_file.rename(tmp_path / NAME), fwhm=320, resolution=True)
    result.save(tmp_path / "out", report=True)
    with opened((tmp_path / "out/report.html").rename(tmp_path / "alone.html")) as page:
        assert page.title() == page.inner_text("h1") == f"colorme: {NAME}"
        assert page.inner_text("#verdict").startswith("Verdict: doubtful")
        assert page.locator("#warnings li").all_inner_texts() == result.warnings != []
        titles = ["Residual", "Bleaching", "Drift", "Ring correlation", "Agreement"]
        assert page.locator("figure h2").all_inner_texts() == titles
        assert "10.1109/ISBI48211" in page.inner_text("#methods")
        assert f"{result.estimates['ridge']:.3g}" in page.text_content("#settings")

        def bar():
            widths = [page.locator(name).bounding_box()["width"] for name in ("#bar", "#viewer")]
            return page.inner_text("#length"), round(widths[0] / widths[1], 2)

        assert bar() == ("500 nm", round(500 / 3000, 2))
        pictures = [page.locator("#viewer").screenshot()]
        for control, value in (("#contrast", "2"), ("#split", "90"), ("#zoom", "2")):
            page.locator(control).fill(value)
            pictures.append(page.locator("#viewer").screenshot())
        assert len(set(pictures)) == 4
        assert bar() == ("100 nm", round(100 / 750, 2))


@needs_browser
def test_a_profile_gives_the_width_and_the_colour_bar_the_counts(tmp_path, result):
    band = np.zeros_like(result.intensity)
    band[:, 60:68] = 40
    dataclasses.replace(result, intensity=band).save(tmp_path, report=True)
    with opened(tmp_path / "report.html") as page:
        box = page.locator("#view").bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 100)
        assert int(re.search(r"(\d+) nm", page.inner_text("#width"))[1]) == pytest.approx(
            200, abs=3
        )
        assert "40 counts a frame" in page.inner_text("#keys")


@needs_browser
def test_a_series_has_one_report_with_a_slider_and_a_composite(tmp_path, frames):
    movie = np.stack([frames, frames[:, ::-1]], axis=1)
    options = {"time_axis": 0, "channel": "all", "window": 75, "report": True}
    colorme.reconstruct_all(movie, 100, out=tmp_path, **options)
    with opened(tmp_path / "report.html") as page:
        assert page.locator(".key").count() == 2
        before = page.locator("#viewer").screenshot()
        page.locator("#time").fill("1")
        page.wait_for_selector("body[data-shown='2']")
        assert page.inner_text("#when").startswith("frames 75:150")
        assert page.locator("#viewer").screenshot() != before


def test_jupyter_shows_the_verdict_and_the_warnings(frames):
    result = colorme.reconstruct(frames, 100, 320)
    assert all(text in result._repr_html_() for text in ("doubtful", "disagrees", "<img"))

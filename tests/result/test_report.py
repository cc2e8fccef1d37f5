import shutil

import pytest
from playwright.sync_api import sync_playwright

import colorme

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
NAME = """<img src=x onerror="document.title='run'"> & $title.tif"""


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_the_report_works_in_a_browser(tmp_path, movie_file):
    result = colorme.reconstruct(movie_file.rename(tmp_path / NAME), fwhm=320, resolution=True)
    result.save(tmp_path / "out", report=True)
    alone = (tmp_path / "out/report.html").rename(tmp_path / "alone.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(alone.as_uri())
        assert page.title() == page.inner_text("h1") == f"colorme: {NAME}"
        assert page.locator("#warnings li").all_inner_texts() == result.warnings != []
        assert page.locator("figure h2").all_inner_texts() == [
            "Residual",
            "Bleaching",
            "Drift",
            "Resolution",
            "Agreement",
        ]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [
            120,
            30,
            30,
            120,
        ]

        def bar():
            share = (
                page.locator("#bar").bounding_box()["width"]
                / page.locator("#viewer").bounding_box()["width"]
            )
            return page.inner_text("#length"), round(share, 2)

        assert bar() == ("500 nm", round(500 / 3000, 2))
        pictures = [page.locator("#viewer").screenshot()]
        for control, value in (("#split", "90"), ("#zoom", "2")):
            page.locator(control).fill(value)
            pictures.append(page.locator("#viewer").screenshot())
        assert len(set(pictures)) == 3
        assert bar() == ("100 nm", round(100 / 750, 2))
        assert (errors, requests) == ([], [alone.as_uri()])

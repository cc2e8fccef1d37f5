import dataclasses
import io
import itertools
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from studies import QUICK, blank, burst_times, film, jittering, no_chart, rows_of, write_ome
from z_stacks import PLAIN, small, write_imagej

import colorme

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
NAME = """<img src=x onerror="document.title='run'"> & $title.tif"""


needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")


@contextmanager
def opened(report, **device):
    """The page, which must raise no error and ask for nothing else."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1280, "height": 800}, **device)
        requests = []
        errors = []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-shown]")
        yield page
        assert (errors, requests) == ([], [report.as_uri()])


@pytest.mark.slow
@needs_browser
def test_the_report_works_in_a_browser(tmp_path, movie_file):
    result = colorme.reconstruct(movie_file.rename(tmp_path / NAME), fwhm=320, resolution=True)
    result.save(tmp_path / "out", report=True)
    with opened((tmp_path / "out/report.html").rename(tmp_path / "alone.html")) as page:
        assert page.title() == page.inner_text("h1") == f"colorme: out, from {tmp_path.name}/{NAME}"
        assert page.inner_text("#verdict").startswith("Verdict: doubtful")
        assert page.locator("#warnings li").all_inner_texts() == result.warnings != []
        titles = ["Residual", "Bleaching", "Drift", "Ring correlation", "Agreement", "PSF"]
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


@pytest.mark.slow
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
        assert whites(page) == ["40"]
        assert "counts a frame" in page.inner_text("#keys")


def whites(page):
    return [one.input_value() for one in page.locator(".key [type=number]").all()]


def draw(page, result, start, end):
    shares = (np.array([start, end]) / result.field).tolist()
    page.evaluate("ends => { line = ends; measure() }", shares)
    return page.inner_text("#width")


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()


@pytest.mark.slow
@needs_browser
def test_the_report_measures_as_the_library_does(tmp_path, result):
    # The page holds 16 bits, whose rounding moves a peak of the mean frame's noise by 2 nm.
    light = np.maximum(result.mean - result.background, 0)
    light = np.rint(light * (65535 / light.max()))
    result = dataclasses.replace(result, mean=light, background=0 * light)
    result.save(tmp_path, report=True)
    rng = np.random.default_rng(0)
    said = ""
    with opened(tmp_path / "report.html") as page:
        for thickness, split in itertools.product((0, 130, 458, 900), (0, 100)):
            page.locator("#thickness").fill(str(thickness))
            page.locator("#split").fill(str(split))
            for ends in rng.uniform(0, result.field, (15, 2, 2)):
                image = "mean" if split else "intensity"
                ours = colorme.profile(result, *ends, thickness=thickness, image=image)
                text = draw(page, result, *ends).removeprefix(
                    "Mean frame, with its blur. " * bool(split)
                )
                assert re.sub(r"\d+", "", text) == re.sub(r"\d+", "", str(ours))
                numbers = ([*map(int, re.findall(r"\d+", one))] for one in (text, str(ours)))
                np.testing.assert_allclose(*numbers, atol=1)
                said += text
        ours.save(tmp_path / "ours.csv")
        tables = [
            np.genfromtxt(path, delimiter=",", usecols=range(6), names=True, encoding="utf-8-sig")
            for path in (downloaded(page, "#table"), tmp_path / "ours.csv")
        ]
    assert all(
        word in said
        for word in ("at most", "FWHM", "Peaks apart", "may be two", "Lengthen", "Thicken", "Turn")
    )
    assert tables[0].dtype.names == tables[1].dtype.names
    np.testing.assert_allclose(*(table.tolist() for table in tables), rtol=1e-3, atol=0.05)


@pytest.mark.slow
@needs_browser
def test_what_does_not_show_or_is_binned_is_not_measured(tmp_path, result, monkeypatch):
    result.save(tmp_path / "whole", report=True)
    with opened(tmp_path / "whole/report.html") as page:
        assert page.inner_text("#binned") == ""
        assert "crosses from the mean frame" in draw(page, result, (100, 900), (2000, 900))
        assert draw(page, result, (100, 900), (800, 900)).startswith("Mean frame")
    monkeypatch.setattr("colorme.result.report.pictures._ALL_PIXELS", result.intensity.size / 3)
    result.save(tmp_path / "binned", report=True)
    with opened(tmp_path / "binned/report.html") as page:
        assert "binned 2×2, to pixels of 50 nm" in page.inner_text("#binned")
        assert "cannot measure" in draw(page, result, (1000, 900), (2000, 900))
        assert page.is_disabled("#table")


@pytest.mark.slow
@needs_browser
def test_the_figures_of_the_report_and_the_library_agree(tmp_path, result):
    result.save(tmp_path, report=True)
    colorme.save_figure(result, tmp_path / "ours.png")
    with opened(tmp_path / "report.html") as page:
        page.locator("#split").fill("0")
        paths = downloaded(page, "#figure"), tmp_path / "ours.png"
        theirs, ours = (np.asarray(Image.open(path).convert("RGB"), int) for path in paths)
    np.testing.assert_allclose(theirs[:960], ours[:960], atol=4)
    for figure in (theirs, ours):  # The bar of 500 nm, at 10 pixels to each of 25 nm.
        assert (figure[960 + 33, :225] == 255).all(axis=1).sum() == 200


@pytest.mark.slow
def test_the_methods_name_the_version_and_each_change(tmp_path, frames, result):
    def paragraph(one):
        one.save(tmp_path, report=True, overwrite=True)
        return re.search('id="methods">(.*)', (tmp_path / "report.html").read_text("utf-8"))[1]

    assert all(text in paragraph(result) for text in (colorme.__version__, "no setting changed"))
    options = {"ridge": 0.1, "drift": "warn", "offset": 100, "frames": (4, 150, 2), "tile": 64}
    text = paragraph(colorme.reconstruct(frames, 100, 229, roi=((2, 20), (0, 30)), **options))
    assert "(frames 4 to 148, in steps of 2, rows 2 to 19, counted from 0)" in text
    assert "with drift = warn, ridge = 0.1, offset = 100, tile = 64." in text
    assert "in counts a frame" in text
    assert "colorme 0.1.0," in paragraph(
        colorme.load(Path(__file__).parents[1] / "stored/result-1")
    )


@pytest.mark.slow
@pytest.mark.parametrize("gain, unit, column", [(1, "counts", "ADU"), (2, "photons", "photon")])
def test_only_a_gain_makes_photons(tmp_path, frames, gain, unit, column):
    options = {"preset": "points", "offset": 100, "gain": gain, "report": True}
    assert colorme.reconstruct(frames, 100, 229, out=tmp_path, **options).unit == unit
    assert f'"unit": "{unit}"' in (tmp_path / "report.html").read_text("utf-8")
    assert f"intensity [{column}]" in (tmp_path / "thunderstorm.csv").read_text()


@pytest.mark.slow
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


@pytest.mark.slow
@needs_browser
def test_a_series_report_has_its_times_plots_failures_and_whites(tmp_path, monkeypatch):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    moving = np.concatenate([film(), film(1, 30, (0, 2))])
    stack = np.stack([blank(60), moving], 1)
    path = write_ome(tmp_path / "a.ome.tif", stack, burst_times(30, 30))
    options = {"channel": "all", "window": 30, "report": True, "white": 90, **QUICK}
    colorme.reconstruct_all(path, drift="warn", out=tmp_path / "out", **options)
    with opened(tmp_path / "out/report.html") as page:
        said = page.inner_text("#warnings")
        assert "channel 0, 2 of 2 windows, left black" in said and "over the series" in said
        captions = " ".join(page.locator("figcaption").all_inner_texts())
        assert "over the whole series" in captions and "The sample's position" in captions
        page.locator("#time").fill("1")
        page.wait_for_selector("body[data-shown='2']")
        assert page.inner_text("#when") == "frames 30:60, at 60 s"
        assert page.inner_text("#inview").startswith("In view: channel 0: failed; channel 1: doub")
        assert whites(page) == ["90", "90"]
        before = page.locator("#viewer").screenshot()
        page.locator(".key [type=number]").nth(1).fill("900")
        assert page.locator("#viewer").screenshot() != before
        page.locator("#split").fill("0")
        draw(page, colorme.load(tmp_path / "out")[1, 0, 1], (200, 1200), (2200, 1200))
        row = rows_of(downloaded(page, "#table"))[-1]
        assert [row[name] for name in ("movie", "window", "seconds", "channel")] == [
            "a.ome.tif",
            "1",
            "60",
            "1",
        ]


@pytest.fixture
def refocused(tmp_path, monkeypatch):
    """Two windows, whose PSFs differ. The second has a blank frame, and five are left over."""
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    movie = np.concatenate([film(frames=60, fwhm=420), film(frames=65)])
    movie[70] = 0
    options = {"window": 60, "report": True, **QUICK}
    return colorme.reconstruct_all(movie, 100, out=tmp_path, **options)[0]


def methods_in(folder):
    return re.search('id="methods">(.*)', (folder / "report.html").read_text("utf-8"))[1]


def test_a_series_methods_hold_for_all_its_windows(tmp_path, refocused):
    wide, narrow = (round(np.mean(one.fwhm)) for one in refocused)
    text = methods_in(tmp_path)
    assert f"width was {narrow} to {wide} nm" in text
    assert "2 windows of 59 to 60 frames" in text
    assert "Blank frames were left out in 1 of the 2 images (70)." in text
    assert "Frames 120:125 were not used" in text
    assert dict(refocused.summary())["PSF width, channel 0"].startswith(f"{narrow} to {wide} nm")


@pytest.mark.slow
def test_the_methods_name_what_was_corrected(tmp_path, monkeypatch):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    movie = np.concatenate([film(photons=1000), film(1, 30, (0, 2), photons=1000)])
    movie[40, 5, 5] = 1e6
    colorme.reconstruct_all(movie, 100, 229, window=30, report=True, out=tmp_path, **QUICK)
    text = methods_in(tmp_path)
    assert int(re.search(r"A drift of (\d+) nm was corrected\.", text)[1]) == pytest.approx(
        200, 0.1
    )
    assert "corrected for spikes such as cosmic rays in 1 of the 2 images" in text


@pytest.mark.slow
@needs_browser
def test_a_saved_profile_is_of_the_window_and_the_image_that_show(tmp_path, refocused):
    ends = (200, 1200), (2200, 1200)
    second = refocused[1, 0, 0]
    with opened(tmp_path / "report.html") as page:
        page.locator("#time").fill("1")
        page.wait_for_selector("body[data-shown='1']")
        for split, image in (("0", "intensity"), ("100", "mean")):
            page.locator("#split").fill(split)
            draw(page, second, *ends)
            colorme.profile(second, *ends, image=image).save(tmp_path / f"{image}.csv")
            ours = rows_of(tmp_path / f"{image}.csv")[0]
            theirs = rows_of(downloaded(page, "#table"))[0]
            assert (theirs["window"], theirs["image"]) == (ours["window"], ours["image"])
            assert (ours["window"], ours["image"]) == ("1", image)
            for name in ("thickness_nm", "width_nm"):
                assert float(theirs[name]) == pytest.approx(float(ours[name]), rel=0.01)


@pytest.mark.slow
@needs_browser
def test_after_back_the_slider_and_the_picture_agree(tmp_path, refocused):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.goto((tmp_path / "report.html").as_uri())
        page.locator("#time").fill("1")
        page.locator("#zoom").fill("2")
        page.goto("about:blank")
        page.go_back()
        page.wait_for_selector("body[data-shown]")
        assert page.input_value("#time") == page.get_attribute("body", "data-shown")
        assert 2 ** float(page.input_value("#zoom")) == page.evaluate("scale")


@pytest.fixture
def colours_and_planes(tmp_path, monkeypatch):
    """Its first plane is dim, and its second channel saturates."""
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    planes = [
        np.stack([film(frames=60, photons=photons), film(1, 60, photons=photons).clip(0, 2000)], 1)
        for photons in (150, 1500)
    ]
    names = {"Channel": {"Name": ["GFP", "RFP"]}}
    path = write_ome(tmp_path / "a.ome.tif", np.stack(planes, 1), axes="TZCYX", **names)
    options = {"channel": "all", "z": "all", "window": 30, "report": True, **QUICK}
    return colorme.reconstruct_all(path, fwhm=229, out=tmp_path / "out", **options)[0]


def pixels_in_view(page):
    return np.asarray(Image.open(io.BytesIO(page.locator("#view").screenshot())))[40:-60, :, :3]


@pytest.mark.slow
@needs_browser
def test_each_channel_and_plane_can_be_seen_and_is_named(tmp_path, colours_and_planes):
    with opened(tmp_path / "out/report.html") as page:
        assert page.inner_text("#where") == "plane 1"
        bright = colours_and_planes[0, 1, 0].intensity
        assert float(whites(page)[0]) == pytest.approx(np.percentile(bright[bright > 0], 99), 0.01)
        assert "RFP: doubtful (the camera saturated" in page.inner_text("#inview")
        assert "RFP: The camera saturated" in page.inner_text("#warnings")
        page.uncheck("text=GFP >> input")
        picture = pixels_in_view(page)
        for half in (picture[:, :150], picture[:, 250:]):  # RFP is magenta, and GFP green.
            assert half[..., 0].max() > 200
            assert half[..., 1].max() == 0


@pytest.mark.slow
@needs_browser
def test_a_laptop_shows_the_picture_its_controls_and_its_verdict_at_once(
    tmp_path, colours_and_planes
):
    sliders = "#time", "#plane", "#split", "#zoom", "#contrast"
    with opened(tmp_path / "out/report.html") as page:
        for name in ("#viewer", "#verdict", "#inview", "#figure", *sliders):
            box = page.locator(name).bounding_box()
            assert box["y"] + box["height"] <= 800, name
        before = [page.locator(name).bounding_box() for name in sliders]
        page.locator("#time").fill("1")
        page.wait_for_selector("body[data-shown='6']")
        assert [page.locator(name).bounding_box() for name in sliders] == before


@pytest.mark.slow
@needs_browser
def test_the_divider_can_be_dragged_and_the_view_is_saved_as_it_shows(tmp_path, result):
    result.save(tmp_path, report=True)
    with opened(tmp_path / "report.html") as page:
        box = page.locator("#view").bounding_box()
        page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] + 20, box["y"] + 100)
        page.mouse.up()
        assert page.input_value("#split") == "100"
        saved = np.asarray(Image.open(downloaded(page, "#figure")).convert("L"))
    pixels = saved[20:960:40, 20:1200:40]
    assert np.corrcoef(pixels.ravel(), result.mean.ravel())[0, 1] > 0.98


@pytest.mark.slow
@needs_browser
def test_fingers_pinch_and_pan(tmp_path, result):
    result.save(tmp_path, report=True)
    with opened(tmp_path / "report.html", has_touch=True, is_mobile=True) as page:
        screen = page.context.new_cdp_session(page)

        def touch(start, end):
            for kind, places in (("touchStart", start), ("touchMove", end), ("touchEnd", [])):
                points = [{"x": x, "y": 300, "id": n} for n, x in enumerate(places)]
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.evaluate("new Promise(requestAnimationFrame)")

        touch([400, 500], [350, 550])
        assert page.evaluate("scale") == pytest.approx(2)
        before = page.evaluate("corner[0]")
        touch([400], [500])
        width = page.locator("#view").bounding_box()["width"]
        assert before - page.evaluate("corner[0]") == pytest.approx(100 / width / 2, rel=0.01)


@pytest.mark.slow
@needs_browser
@pytest.mark.usefixtures("stated_psf")
def test_two_channels_of_a_volume_have_layers_a_scale_bar_and_a_depth_axis(tmp_path):
    path = write_imagej(tmp_path / "a.tif", np.stack([small(), small(1)], 2), "TZCYX")
    options = PLAIN | {"channel": "all", "report": True, "white": 70}
    (series,) = colorme.reconstruct_volumes(path, out=tmp_path / "out", **options)
    with opened(tmp_path / "out/report.html") as page:
        assert page.inner_text("#where") == "all layers, summed"
        assert whites(page) == ["70", "70"]
        assert page.inner_text("#length") == "500 nm"
        page.locator("#plane").fill("7")
        page.wait_for_selector("body[data-shown='14']")
        assert page.inner_text("#where") == "z = 600 nm"
        top = page.evaluate("shown[1].top")
        assert top == pytest.approx(series[0, 1].intensity[6].max())
        assert page.content().count("<!-- z, µm -->") == 6


@pytest.mark.slow
@needs_browser
def test_a_batch_has_a_page_that_lists_its_results(tmp_path, monkeypatch):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    paths = [
        write_ome(tmp_path / group / "cell #1.tif", film()) for group in ("control", "treated")
    ]
    out = tmp_path / "out"
    options = {"fwhm": 229, **QUICK}
    outcomes = colorme.reconstruct_files([*paths, tmp_path / NAME], out, report=True, **options)
    titles = set()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        for n in range(2):
            page.goto((out / "index.html").as_uri())
            verdicts = page.locator("figure b").all_inner_texts()
            assert verdicts == [one.verdict or "failed" for one in outcomes]
            page.wait_for_function("[...document.images].every(one => one.naturalWidth)")
            assert page.locator("img").count() == 2
            page.locator("a").nth(n).click()
            page.wait_for_selector("body[data-shown]")
            titles.add(page.title().partition(", from ")[2])
    assert titles == {"control/cell #1.tif", "treated/cell #1.tif"}
    colorme.reconstruct_files(paths, out, fwhm=420, overwrite=True, **QUICK)
    assert "2 doubtful" in (out / "index.html").read_text("utf-8")


def test_an_index_of_the_user_s_own_is_left_alone(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("colorme.result.report.result_page._chart", no_chart)
    (tmp_path / "index.html").write_text("mine")
    path = write_ome(tmp_path / "in/a.tif", film())
    colorme.reconstruct_files([path], tmp_path, fwhm=229, report=True, **QUICK)
    assert (tmp_path / "index.html").read_text() == "mine"
    assert "index.html of your own" in caplog.text
    assert len(rows_of(tmp_path / "summary.csv")) == 1


@pytest.mark.slow
@needs_browser
def test_a_place_that_moves_too_fast_is_outlined_and_a_line_across_it_is_doubted(tmp_path):
    colorme.reconstruct(jittering(), 100, 229).save(tmp_path, report=True)
    with opened(tmp_path / "report.html") as page:
        page.locator("#split").fill("0")
        view = np.asarray(Image.open(io.BytesIO(page.locator("#viewer").screenshot())))
        outline = np.nonzero((view[..., :3] == (0x44, 0xCC, 0xFF)).all(axis=-1))[1]
        assert outline.mean() / view.shape[1] == pytest.approx(32 / 44, abs=0.08)
        box = page.locator("#viewer").bounding_box()
        for start, stop, is_doubted in ((0.6, 0.85, True), (0.1, 0.3, False)):
            page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
            page.mouse.down()
            page.mouse.move(box["x"] + stop * box["width"], box["y"] + box["height"] / 2)
            page.mouse.up()
            assert ("too fast" in page.inner_text("#width")) == is_doubted

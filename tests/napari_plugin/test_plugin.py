"""The plugin in a real viewer, driven as a user would."""

import os
import shlex
import shutil
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
import tifffile
import vendors
import z_stacks
from roifile import ROI_TYPE, ImagejRoi
from scipy import ndimage
from studies import QUICK, blank, burst_times, film, jittering, rows_of, write_ome

import colorme
from colorme import cli

pytestmark = pytest.mark.xdist_group("viewer")


@pytest.fixture(scope="session")
def screen():
    if sys.platform != "linux" or os.environ.get("DISPLAY"):
        yield
        return
    if not shutil.which("Xvfb"):
        pytest.skip("no display, and no Xvfb on PATH")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-terminate"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"
    yield  # The server ends itself when Qt, its last client, does.


@pytest.fixture
def app(screen, request):
    """The viewer, the widget, and a function that presses Run and waits."""
    import napari

    qtbot = request.getfixturevalue("qtbot")
    viewer = napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("colorme")

    def run(**typed):
        for name, text in typed.items():
            widget.fields[name].setText(text)
        widget.run.click()
        qtbot.waitUntil(widget.run.isEnabled, timeout=300_000)
        return widget.message.text()

    yield viewer, widget, run
    viewer.close()


@pytest.mark.slow
def test_a_trial_on_a_region_lies_on_the_movie_and_becomes_a_command(app, movie_file, monkeypatch):
    viewer, widget, run = app
    monkeypatch.chdir(movie_file.parent)
    (movie,) = viewer.open(movie_file.rename("my cell's.tif").absolute(), plugin="colorme")
    assert widget.fields["pixel_size"].text() == "100" and not isinstance(movie.data, np.ndarray)
    viewer.add_shapes([[[380, 580], [2020, 2720]]], shape_type="rectangle", units="nm")
    widget.region.setChecked(True)
    assert "Verdict: sound" in run(fwhm="229", upsample="3", frames="10:")
    layer = viewer.layers[-1]
    corners = [layer.data_to_world(np.subtract(end, 0.5)) for end in ((0, 0), layer.data.shape)]
    np.testing.assert_allclose(corners, [[350, 550], [2050, 2750]])
    assert (
        viewer.canvas.overlays.scale_bar.visible
        and viewer.screenshot(flash=False)[..., :3].std() > 5
    )
    assert cli.main(shlex.split(widget.command.toPlainText())[1:]) == 0
    (again,) = viewer.open("result", plugin="colorme")
    np.testing.assert_array_equal(again.data, layer.data)
    np.testing.assert_allclose(again.extent.world, layer.extent.world)


@pytest.mark.slow
def test_a_splitters_colours_lie_over_one_another(app, tmp_path, frames):
    viewer, widget, run = app
    tifffile.imwrite(tmp_path / "chip.tif", np.dstack([frames, frames[:, ::-1]]))
    viewer.open(tmp_path / "chip.tif", plugin="colorme")
    widget.all_channels.setChecked(True)
    widget.fields["split"].setCurrentText("left-right")
    assert "Verdict" in run(pixel_size="100")
    first, second = viewer.layers[1:]
    assert first.data.shape[-2:] == second.data.shape[-2:] == (96, 120)
    np.testing.assert_array_equal(first.translate, second.translate)


@pytest.mark.slow
def test_all_channels_in_windows_and_saving(app, tmp_path, frames, monkeypatch):
    viewer, widget, run = app
    stack = np.stack([frames, frames[:, ::-1]], axis=1)
    tifffile.imwrite(tmp_path / "two.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert len(viewer.open(tmp_path / "two.tif", plugin="colorme")) == 2
    assert "pixel size is unknown" in run()
    widget.all_channels.setChecked(True)
    assert "Verdict" in run(pixel_size="0,1 µm", window="75")
    assert [layer.data.shape for layer in viewer.layers[2:]] == [(2, 96, 120)] * 2
    assert [layer.name for layer in viewer.layers[2:]] == [f"two channel {n} colorme" for n in "01"]
    assert [layer.scale[-1] for layer in viewer.layers] == [100, 100, 25, 25]
    assert {str(layer.units[-1]) for layer in viewer.layers} == {"nanometer"}
    monkeypatch.setattr(
        "qtpy.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path / "out")
    )
    widget.save.click()
    assert (
        colorme.load(tmp_path / "out").shape == (2, 1, 2)
        and (tmp_path / "out/report.html").exists()
    )


def test_cancel_frees_the_widget_and_ends_the_work(screen, app, qtbot):
    viewer, widget, _ = app
    viewer.open_sample("colorme", "cell")
    before = set(threading.enumerate())
    widget.run.click()
    (worker,) = (one for one in set(threading.enumerate()) - before if "_work" in one.name)
    widget.cancel.click()
    assert widget.run.isEnabled() and widget.message.text() == "Cancelled."
    qtbot.waitUntil(lambda: not worker.is_alive(), timeout=120_000)
    assert len(viewer.layers) == 1 and widget.result is None


def uncalibrated(viewer, path, frames, **options):
    tifffile.imwrite(path, frames, **options)
    return viewer.open(path, plugin="colorme")[0]


def edges(layer):
    """The world's coordinates of three corners of its frame."""
    height, width = layer.data.shape[-2:]
    return [
        layer.data_to_world((y - 0.5, x - 0.5))[-2:] for y, x in ((0, 0), (height, 0), (0, width))
    ]


@pytest.mark.slow
def test_each_layer_owns_its_calibration_settings_and_verdict(app, tmp_path, frames):
    viewer, widget, run = app
    ruined = ndimage.gaussian_filter(frames.astype("f4"), (0, 0.8, 0.8))
    good, bad = (
        uncalibrated(viewer, tmp_path / f"{n}.tif", m) for n, m in enumerate([frames, ruined])
    )
    assert (
        "not to be used" in run(pixel_size="160", fwhm="400")
        and not viewer.canvas.overlays.scale_bar.visible
    )
    widget.layer.setCurrentIndex(0)
    assert viewer.layers.selection.active == good and good.scale[-1] == 1
    assert [widget.fields[name].text() for name in ("pixel_size", "fwhm")] == ["", ""]
    assert "Verdict" not in widget.message.text() and not widget.save.isEnabled()
    assert run() == "The pixel size is unknown. Give it in nm with “pixel size”."
    run(pixel_size="160")
    text = run(pixel_size="100", ridge="0.1")
    assert all(word in text for word in ("sound", "resolution", "period", "PSF width", "blinking"))
    spoilt, wrong, right = viewer.layers[2:]
    assert right.name == "0 colorme (pixel size 100, ridge 0.1)" and not wrong.visible
    assert [one.scale[-1] for one in (good, bad, wrong, right)] == [100, 160, 40, 25]
    assert viewer.canvas.overlays.scale_bar.visible
    assert right.contrast_limits[1] < right.contrast_limits_range[1] == right.data.max()
    viewer.layers.selection.active = spoilt
    assert "not to be used" in widget.message.text() and widget.fields["fwhm"].text() == "400"
    assert widget.layer.currentData() == bad and widget.result.pixel_size == 160
    widget.result.save(tmp_path / "saved")
    viewer.layers.clear()
    assert "Verdict" not in widget.message.text()
    (again,) = viewer.open(tmp_path / "saved", plugin="colorme")
    assert "not to be used" in widget.message.text()
    assert again.contrast_limits_range[1] == again.data.max()


@pytest.mark.slow
def test_edits_rotation_and_an_affine_are_followed(app, movie_file, frames):
    viewer, widget, run = app
    (movie,) = viewer.open(movie_file, plugin="colorme")
    movie.data = movie.data[50:, 4:, 6:]
    movie.rotate = 30
    movie.affine = [[1, 0, 0, 0], [0, 1, 0.1, 700], [0, 0, 1, -300], [0, 0, 0, 1]]
    run(fwhm="229")
    np.testing.assert_allclose(widget.result.mean, frames[50:, 4:, 6:].mean(axis=0), rtol=1e-5)
    assert not widget.images["agreement"].isEnabled()
    widget.fields["resolution"].setCurrentText("yes")
    run()
    for name, button in widget.images.items():
        button.click()
        np.testing.assert_array_equal(viewer.layers[-1].data, getattr(widget.result, name))
    for layer in viewer.layers[1:]:
        np.testing.assert_allclose(edges(layer), edges(movie), atol=1e-6)


@pytest.mark.slow
def test_windows_lie_on_the_time_slider_in_its_unit(app, tmp_path, frames):
    viewer, widget, run = app
    stack = np.stack([frames, frames[:, ::-1]], axis=1)
    movie = uncalibrated(viewer, tmp_path / "z.tif", stack, imagej=True, metadata={"axes": "TZYX"})
    movie.scale = (0.01, 0.3, 0.1, 0.1)
    movie.units = ("s", "um", "um", "um")
    viewer.dims.set_point(1, 0.3)
    run(fwhm="229", window="50")
    layer = viewer.layers[-1]
    assert layer.data.shape == (3, 1, 96, 120) and layer.units == movie.units
    for frame in (0, 49, 50, 149):
        viewer.dims.set_point(0, 0.01 * frame)
        assert np.rint(layer.world_to_data(viewer.dims.point)[:2]).tolist() == [frame // 50, 0]
        assert f"In view: frames {frame // 50 * 50}:" in widget.message.text()
    assert widget.result[0, 0, 0].source["z"] == 1


@pytest.mark.slow
def test_measuring_and_a_figure_are_the_librarys(app, movie_file, tmp_path, monkeypatch):
    viewer, widget, run = app
    viewer.open(movie_file, plugin="colorme")
    run(fwhm="229", window="75")
    viewer.dims.set_point(0, 140)
    layer = viewer.layers[-1]
    panel = widget.measuring
    series = widget.result
    panel.line.click()
    viewer.layers[-1].add_lines(np.array([[1000, 200], [1200, 2800]]) / 25 - 0.5)
    expected = colorme.profile(series[1, 0, 0], (200, 1000), (2800, 1200))
    np.testing.assert_allclose(panel.readings[0].intensity, expected.intensity, atol=0.1)
    assert expected.peaks and str(expected.peaks[0]) in panel.text.text()
    viewer.add_shapes([[[0.45, 0.45], [1.95, 2.45]]], shape_type="rectangle", units="um")
    panel.measure.click()
    expected = colorme.region_intensity(series, [(500, 500), (2500, 2000)])
    np.testing.assert_allclose(panel.readings[0].total, expected.total)
    dialog = "qtpy.QtWidgets.QFileDialog.getSaveFileName"
    monkeypatch.setattr(dialog, lambda *_: (str(tmp_path / "saved"), ""))
    layer.contrast_limits = 0, 20
    panel.export.click(), widget.figure.click()
    expected.save(tmp_path / "ours.csv")
    colorme.save_figure(series, tmp_path / "ours.png", window=1, white=20)
    for kind in ("csv", "png"):
        assert (tmp_path / f"saved.{kind}").read_bytes() == (tmp_path / f"ours.{kind}").read_bytes()
    monkeypatch.setattr(dialog.replace("Save", "Open"), lambda *_: ("bead.tif", ""))
    widget.fields["psf"].actions()[0].trigger()
    assert widget.fields["psf"].text() == "bead.tif"


@pytest.mark.slow
def test_the_reader_takes_every_movie_and_lets_go_of_the_file(app, tmp_path, frames, monkeypatch):
    from colorme.napari_plugin.reader import get_reader

    viewer = app[0]
    path = tmp_path / "project.lif"
    one = frames[:, None, None]
    said = []
    monkeypatch.setattr("colorme.napari_plugin.reader.show_warning", said.append)
    vendors.lif(path, one[:1], one, np.concatenate([one, one + 1], 2)[:20, ..., :9])
    layers = viewer.open(path, plugin="colorme")
    assert [layer.data.shape for layer in layers] == [(150, 24, 30), *[(20, 24, 9)] * 2]
    np.testing.assert_array_equal(layers[2].data, frames[:20, :, :9] + 1)
    assert "Position 0: project.lif is a single image" in said[0]
    layers[2].data = layers[2].data[2:]
    app[1].all_channels.setChecked(True)
    assert "was edited" in app[2]() and "Untick “all channels”" in app[1].message.text()
    viewer.layers.clear()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    np.save(tmp_path / "time_last.npy", frames.T)
    tifffile.imwrite(tmp_path / "colour.tif", np.stack([frames, frames + 1, frames], -1))
    assert [get_reader(str(tmp_path / name)) for name in ("time_last.npy", "colour.tif")] == [
        None
    ] * 2


@pytest.mark.slow
def test_closing_the_viewer_ends_a_run_quietly(screen):
    code = """
import napari, threading
from qtpy.QtTest import QTest
viewer = napari.Viewer()
widget = viewer.window.add_plugin_dock_widget("colorme")[1]
viewer.open_sample("colorme", "cell")
widget.run.click()
(worker,) = (one for one in threading.enumerate() if "_work" in one.name)
(running,) = widget._running
viewer.close()
while worker.is_alive():
    QTest.qWait(50)
print(type(running.outcome).__name__)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "_CancelledError" and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "said, shown",
    [
        ("Take --frames 0:9 (frames=(0, 9)).", "Take “frames” 0:9."),
        ("Give --fwhm (fwhm=), or --psf.", "Give “PSF width”, or “PSF image”."),
        ("Take a region with --roi (roi=).", "Take a region with “only the drawn rectangle”."),
    ],
)
def test_messages_name_fields(screen, said, shown):
    from colorme.napari_plugin.messages import in_fields

    assert in_fields(said) == shown


def test_importing_colorme_never_imports_qt():
    code = "import sys, colorme; colorme.reconstruct; sys.exit('qtpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_chart_opens_in_a_window_of_its_own(app, movie_file, tmp_path, monkeypatch, qtbot):
    from colorme.napari_plugin.charting import ChartWindow

    viewer, widget, run = app
    viewer.open(movie_file, plugin="colorme")
    assert not widget.chart.isEnabled()
    run(fwhm="229")
    widget.chart.click()
    window = widget.findChild(ChartWindow)
    qtbot.waitUntil(window.save.isEnabled, timeout=60_000)
    assert "Simulated" in window.windowTitle() and window.picture.pixmap().width() > 1000
    assert len(viewer.layers) == 2
    dialog = "qtpy.QtWidgets.QFileDialog.getSaveFileName"
    monkeypatch.setattr(dialog, lambda *_: (str(tmp_path / "chart"), ""))
    window.save.click()
    assert (tmp_path / "chart.png").read_bytes() == colorme.film_chart(widget.result).png()
    window.close()


@pytest.mark.slow
def test_the_panel_shows_the_worst_of_what_is_in_view(app, tmp_path):
    viewer, widget, run = app
    ruined = ndimage.gaussian_filter(film(frames=100), (0, 0.8, 0.8))
    stack = np.stack([ruined, film(1, 100), blank(100)], 1)
    path = write_ome(tmp_path / "a.ome.tif", stack, Channel={"Name": ["GFP", "RFP", "BF"]})
    viewer.open(path, plugin="colorme")
    text = run(channel="GFP,RFP,BF", upsample="2")
    bad, good = viewer.layers[3:]
    assert viewer.layers.selection.active == good and "Verdict: not to be used in 1 of 2" in text
    assert f"{bad.name}: " in text and f"<u>{good.name}</u>" in text and "are not aligned" in text
    assert "There is no result for BF" in text
    bad.visible = False
    assert "Verdict: sound" in widget.message.text() and "aligned" not in widget.message.text()
    bad.visible = True
    assert "Verdict: not to be used" in widget.message.text()
    good.blending = "opaque"
    assert "Verdict: sound" in widget.message.text()


@pytest.mark.slow
def test_uneven_windows_lie_on_their_own_frames(app, tmp_path):
    viewer, widget, run = app
    path = write_ome(tmp_path / "a.ome.tif", film(frames=90), burst_times(55, 35))
    viewer.open(path, plugin="colorme")
    run(window="20", upsample="2")
    layer = viewer.layers[-1]
    for frame, window, words in (
        (39, 1, "20:40, at 0.2 s"),
        (54, 1, "20:40"),
        (55, 2, "55:75, at 60 s"),
    ):
        viewer.dims.set_point(0, frame)
        assert f"In view: frames {words}" in widget.message.text()
        np.testing.assert_array_equal(layer.data[frame], widget.result[window, 0, 0].intensity)


@pytest.mark.slow
def test_bursts_on_z_lie_on_the_time_slider(app, tmp_path):
    viewer, widget, run = app
    path = write_ome(tmp_path / "a.ome.tif", np.stack([film(n) for n in range(3)]), axes="TZYX")
    viewer.open(path, plugin="colorme")
    run(time_axis="Z", upsample="2")
    viewer.dims.set_point([0, 1], [2, 7])
    assert "In view: frames 60:90" in widget.message.text()
    assert (
        "--time-axis Z" in widget.command.toPlainText()
        and "--z" not in widget.command.toPlainText()
    )
    np.testing.assert_array_equal(viewer.layers[-1].data[2, 7], widget.result[2, 0, 0].intensity)


@pytest.mark.slow
def test_the_widgets_table_of_a_batch_is_the_commands(app, tmp_path, monkeypatch):
    viewer, widget, _ = app
    panel = widget.measuring
    for n in (0, 1):
        write_ome(tmp_path / f"{n}.ome.tif", np.stack([film(n, 40), film(n + 2, 40)], 1))
    options = {"channel": "all", "window": 20, "roi": ((2, 24), (3, 24)), **QUICK}
    colorme.reconstruct_files([tmp_path / "*.tif"], tmp_path / "out", **options)
    layers = viewer.open(tmp_path / "out", plugin="colorme")
    assert [layer.visible for layer in layers] == [False, False, True, True]
    assert layers[0].contrast_limits == layers[2].contrast_limits != layers[1].contrast_limits
    layers[0].visible = True
    roi = ImagejRoi(roitype=ROI_TYPE.OVAL, name="nucleus", left=4, top=6, right=36, bottom=30)
    roi.tofile(tmp_path / "a.roi")
    dialog = "qtpy.QtWidgets.QFileDialog.getOpenFileName"
    monkeypatch.setattr(dialog, lambda *_: (str(tmp_path / "a.roi"), ""))
    panel.rois.click()
    panel.measure.click()
    assert "Pearson&#x27;s r is 0.9" in panel.text.text()
    panel.line.click()
    viewer.layers[-1].add_lines(np.array([[20, 2], [20, 38]]))
    assert "nm along the line from channel 0" in panel.text.text()
    viewer.layers[-1].save(str(tmp_path / "measurements.csv"))
    monkeypatch.setattr(dialog.replace("Open", "Save"), lambda *_: (str(tmp_path / "table"), ""))
    panel.table.click()
    files = [tmp_path / "a.roi", tmp_path / "measurements.csv"]
    expected = colorme.measure_all([tmp_path / "out/1", tmp_path / "out/0"], files).rows
    rows = rows_of(tmp_path / "table.csv")
    assert [(row["movie"], row["shape"]) for row in rows] == [
        (row["movie"], row["shape"]) for row in expected
    ]
    for name in ("total_intensity", "centre_nm", "pearson"):
        values = [float(row[name] or "nan") for row in rows]
        np.testing.assert_allclose(values, np.array([row[name] for row in expected], float), 1e-4)


@pytest.mark.slow
def test_a_volume_lies_on_its_stack_and_opens_at_its_scale(app, tmp_path, monkeypatch, stated_psf):
    viewer, widget, run = app
    monkeypatch.chdir(tmp_path)
    path = z_stacks.write_imagej(tmp_path / "stack.tif", z_stacks.small())
    (movie,) = viewer.open(path, plugin="colorme")
    assert movie.extent.world[:, 1].tolist() == [0, 1200]
    widget.fields["volume"].setCurrentText("yes")
    assert "Give “NA” and “wavelength”" in run(upsample="2")
    assert "in depth" in run(na="1.35", wavelength="600") and widget.save.isEnabled()
    layer = viewer.layers[-1]
    assert layer.scale.tolist() == [100, 50, 50] and movie.scale[1] == 200
    np.testing.assert_allclose(layer.extent.world, [[0, -25, -25], [1200, 1925, 1925]])
    assert layer.contrast_limits[1] == pytest.approx(layer.data.max())
    assert cli.main(shlex.split(widget.command.toPlainText())[1:]) == 0
    for name in ("result", "result/intensity.tif"):
        (again,) = viewer.open(name, plugin="colorme")
        np.testing.assert_allclose(again.data, layer.data, atol=1e-3 * layer.data.max())
        np.testing.assert_allclose(again.extent.world, layer.extent.world)
    viewer.add_image(z_stacks.small().swapaxes(0, 1))  # Its planes come first.
    widget.fields["volume"].setCurrentText("yes")
    run(pixel_size="100", upsample="2", na="1.35", wavelength="600", z_step="200")
    np.testing.assert_array_equal(viewer.layers[-1].data, layer.data)
    viewer.layers.clear()
    place = {"scale": (1, 0.2, 0.1, 0.1), "translate": (0, 5, 3, 3)}
    viewer.add_image(z_stacks.small().copy(), units=("pixel", "um", "um", "um"), **place)
    widget.fields["volume"].setCurrentText("yes")
    run(upsample="2", na="1.35", wavelength="600", z_step="200")
    np.testing.assert_allclose(
        [one.extent.world[:, -3] for one in viewer.layers], [[5000, 6200]] * 2
    )


@pytest.mark.slow
def test_the_psf_is_shown_beside_the_picture_and_on_its_scale(app, movie_file):
    viewer, widget, run = app
    viewer.open(movie_file, plugin="colorme")
    assert not widget.psf.isEnabled()
    run(fwhm="229")
    picture = viewer.layers[-1]
    widget.psf.click()
    psf = viewer.layers[-1]
    np.testing.assert_array_equal(psf.data, widget.result.psf)
    np.testing.assert_allclose(psf.scale, picture.scale[-2:])
    assert psf.extent.world[1, -1] < picture.extent.world[0, -1]


@pytest.mark.slow
def test_a_place_that_moves_too_fast_gets_a_layer(app, tmp_path):
    viewer, _, run = app
    viewer.add_image(jittering(), name="cell")
    assert "too fast" in run(pixel_size="100", fwhm="229", window="auto")
    picture, marks = viewer.layers[-2:]
    assert marks.name == "cell colorme moves too fast"
    np.testing.assert_allclose(marks.extent.world, picture.extent.world)
    assert np.squeeze(marks.data)[..., 48, 128].all()
    colorme.reconstruct(jittering(), 100, 229).save(tmp_path / "out")
    assert viewer.open(tmp_path / "out", plugin="colorme")[1].name.endswith("moves too fast")

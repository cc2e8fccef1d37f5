"""The plugin in a real viewer, driven as a user would."""

import os
import shlex
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import tifffile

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

    qtbot, viewer = request.getfixturevalue("qtbot"), napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("colorme")

    def run(**typed):
        for name, text in typed.items():
            widget.fields[name].setText(text)
        widget.run.click()
        qtbot.waitUntil(widget.run.isEnabled, timeout=300_000)
        return widget.message.text()

    yield viewer, widget, run
    viewer.close()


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
    assert viewer.scale_bar.visible and viewer.screenshot(flash=False)[..., :3].std() > 5
    assert cli.main(shlex.split(widget.command.toPlainText())[1:]) == 0
    (again,) = viewer.open("result", plugin="colorme")
    np.testing.assert_array_equal(again.data, layer.data)
    np.testing.assert_allclose(again.extent.world, layer.extent.world)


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


def test_importing_colorme_never_imports_qt():
    code = "import sys, colorme; colorme.reconstruct; sys.exit('qtpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

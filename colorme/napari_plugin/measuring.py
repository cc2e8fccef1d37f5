"""The panel that measures the selected result along a line, or within a region."""

import html
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy import QtWidgets as qt

import colorme

from .geometry import last_shape, sliders_in
from .layer_metadata import PICTURE, picture_of
from .layers import COLOURS
from .messages import in_fields, without_overwrite

_SHAPES = "measurements"
_HINT = "Select a result. Then draw a line across a structure, or a region about it."


def place_in_view(layer: Any, viewer: Any) -> tuple[int, int]:
    """The window and the plane of a result's layer."""
    picture = picture_of(layer)
    index = sliders_in(layer, viewer)
    assert picture is not None
    window, plane = (0 if n is None else index[n] for n in (picture.time_axis, picture.plane_axis))
    return window, plane


class MeasurePanel(qt.QWidget):
    """`shown` gives the result's layer that the widget shows, if any."""

    def __init__(self, viewer: Any, shown: Callable[[], Any]) -> None:
        super().__init__()
        self.viewer = viewer
        self._shown = shown
        self.readings: list[colorme.Profile | colorme.RegionIntensity] = []
        names = "Draw a line", "Draw a region", "Measure", "Save as CSV…"
        self.line, self.region, self.measure, self.export = map(qt.QPushButton, names)
        self.thickness = qt.QLineEdit()
        self.text = qt.QLabel()
        self.thickness.setPlaceholderText("two PSF widths")
        self.text.setWordWrap(True)
        self.plot = FigureCanvasQTAgg(Figure((3, 2), layout="constrained"))
        self.plot.setFixedHeight(210)
        grid = qt.QGridLayout(self)
        thickness = qt.QLabel("line thickness (nm)"), self.thickness
        for n, pair in enumerate(
            [(self.line, self.region), thickness, (self.measure, self.export)]
        ):
            grid.addWidget(pair[0], n, 0)
            grid.addWidget(pair[1], n, 1)
        grid.addWidget(self.plot, 3, 0, 1, 2)
        grid.addWidget(self.text, 4, 0, 1, 2)
        grid.setRowStretch(5, 1)
        self.line.clicked.connect(lambda: self._draw("add_line"))
        self.region.clicked.connect(lambda: self._draw("add_rectangle"))
        self.measure.clicked.connect(self.refresh)
        self.thickness.returnPressed.connect(self.refresh)
        self.export.clicked.connect(self._export)
        self.clear()

    def clear(self, sentence: str = _HINT) -> None:
        self.readings = []
        self.plot.hide()
        self.export.setEnabled(False)
        self.text.setText(f"<p>{html.escape(sentence)}</p>")

    def refresh(self) -> None:
        if (layer := self._shown()) is None:
            return self.clear()
        self.plot.figure.clear()
        try:
            texts = self._read(layer, self.plot.figure.subplots())
        except colorme.ColormeError as error:
            return self.clear(in_fields(str(error)))
        self.text.setText("<p>" + "<br>".join(map(html.escape, texts)) + "</p>")
        self.export.setEnabled(True)
        self.plot.show()
        self.plot.draw()

    def _read(self, layer: Any, axes: Any) -> list[str]:
        picture = picture_of(layer)
        window, plane = place_in_view(layer, self.viewer)
        assert picture is not None
        run = picture.run
        kind, corners = last_shape(self.viewer, layer, lines=True)
        if picture.image not in ("intensity", "mean" if kind == "line" else ""):
            raise colorme.SettingsError("Select the result's own layer to measure this.")
        results = [run.at(window, plane, c) for c in range(len(run.channels))]
        points = corners[:, ::-1] * results[0].field / layer.data.shape[:-3:-1]
        several = len(results) > 1
        colours = [COLOURS[c % len(COLOURS)] if several else "C0" for c in range(len(results))]
        if kind != "line":
            region = colorme.region_intensity(run.outcome, _outline(kind, points))
            times = region.frames if region.seconds is None else region.seconds
            for c, colour in enumerate(colours):
                axes.plot(times, region.total[:, plane, c], "o-", color=colour)
            axes.set(
                xlabel="frame" if region.seconds is None else "s",
                ylabel=f"{region.unit} a frame",
                ylim=(0, 1.1 * region.total.max() or 1),
            )
            self.readings = [region]
            return [str(region)]
        mean = picture.image == "mean"
        options: dict[str, Any] = {"thickness": self._thickness(), "image": picture.image}
        profiles = [colorme.profile(one, *map(tuple, points), **options) for one in results]
        for one, colour in zip(profiles, colours, strict=True):
            axes.plot(one.distance, one.intensity, color=colour)
        axes.set(xlabel="nm", ylabel=f"{profiles[0].unit} a frame")
        self.readings = [*profiles]
        texts = [
            f"{name}. {one}" if several else str(one)
            for name, one in zip(run.channels, profiles, strict=True)
        ]
        return ["Mean frame, with its blur.", *texts] if mean else texts

    def _thickness(self) -> float | None:
        text = self.thickness.text().strip().removesuffix("nm").replace(",", ".")
        try:
            return float(text) if text else None
        except ValueError:
            raise colorme.SettingsError("The line thickness must be a number of nm.") from None

    def _draw(self, mode: str) -> None:
        if (layer := self._shown()) is None:
            return self.clear()
        ours = [
            one
            for one in self.viewer.layers
            if isinstance(one, napari.layers.Shapes) and one.name == _SHAPES
        ]
        shapes = ours[0] if ours else self.viewer.add_shapes(
            name=_SHAPES, ndim=2, scale=layer.scale[-2:], units=layer.units[-2:],
            edge_color="#ffffff70", face_color="transparent",
        )  # fmt: skip
        shapes.selected_data = set()
        shapes.current_edge_width = 2
        if mode == "add_line":  # As thick as what it averages over.
            first = layer.metadata[PICTURE].run.at(0, 0, 0)
            with suppress(colorme.SettingsError):
                across = self._thickness() or first.line_thickness
                pixels = across / first.field[0] * layer.data.shape[-1]
                shapes.current_edge_width = pixels * layer.scale[-1] / shapes.scale[-1]
        shapes.events.data.connect(self._drawn)
        self.viewer.layers.move(self.viewer.layers.index(shapes), len(self.viewer.layers))
        self.viewer.layers.selection.active = shapes
        shapes.mode = mode

    def _drawn(self, event: Any) -> None:
        if event.action in ("added", "changed"):
            self.refresh()

    def _export(self) -> None:
        name, _ = qt.QFileDialog.getSaveFileName(self, "Save as CSV", "measurement.csv", "*.csv")
        path = Path(name)
        several = len(self.readings) > 1
        try:
            for n, reading in enumerate(self.readings if name else ()):
                # The dialog has asked about replacing the name that it gave, and no other.
                own = path.with_name(f"{path.name.removesuffix('.csv')}{f'_c{n}' * several}.csv")
                reading.save(own, overwrite=own == path)
        except colorme.OutputError as error:
            sentence = without_overwrite(error)
            self.text.setText(f"{self.text.text()}<p>{html.escape(sentence)}</p>")


def _outline(kind: str, points: np.ndarray) -> np.ndarray:
    if kind == "path":
        raise colorme.SettingsError("A profile needs a straight line. Draw a line, not a path.")
    if kind != "ellipse":
        return points
    turns = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    radii = (points[[1, 3]] - points[0]) / 2
    return points.mean(axis=0) + np.column_stack([np.cos(turns), np.sin(turns)]) @ radii

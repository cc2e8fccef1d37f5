"""The panel that measures the selected result along a line, or within a region."""

import html
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy import QtWidgets as qt

import colorme

from .geometry import last_shape
from .in_view import place_in_view
from .layer_metadata import PICTURE, picture_of
from .layers import COLOURS
from .messages import in_fields, without_overwrite
from .shapes import add_from_file, as_shape, layer_to_draw_on, nm_per_pixel
from .tabulating import between_colours, table_of_all

_HINT = "Select a result. Then draw a line across a structure, or a region about it."
_ROI_FILES = "Shapes (*.zip *.roi *.csv *.tif *.tiff)"


class MeasurePanel(qt.QWidget):
    """`shown` gives the result's layer that the widget shows, if any."""

    def __init__(self, viewer: Any, shown: Callable[[], Any]) -> None:
        super().__init__()
        self.viewer = viewer
        self._shown = shown
        self.readings: list[colorme.Profile | colorme.RegionIntensity] = []
        names = "Draw a line", "Draw a region", "Measure", "Save as CSV…"
        self.line, self.region, self.measure, self.export = map(qt.QPushButton, names)
        self.rois, self.table = map(qt.QPushButton, ("Fiji's ROIs…", "Table of all…"))
        self.rois.setToolTip("Open shapes that were drawn on this result's intensity.tif")
        self.table.setToolTip(
            "Measure every visible shape in all windows and channels of every visible result"
        )
        self.thickness = qt.QLineEdit()
        self.text = qt.QLabel()
        self.thickness.setPlaceholderText("two PSF widths")
        self.text.setWordWrap(True)
        self.plot = FigureCanvasQTAgg(Figure((3, 2), layout="constrained"))
        self.plot.setFixedHeight(210)
        grid = qt.QGridLayout(self)
        thickness = qt.QLabel("line thickness (nm)"), self.thickness
        buttons = (self.measure, self.export), (self.rois, self.table)
        for n, pair in enumerate([(self.line, self.region), thickness, *buttons]):
            grid.addWidget(pair[0], n, 0)
            grid.addWidget(pair[1], n, 1)
        grid.addWidget(self.plot, 4, 0, 1, 2)
        grid.addWidget(self.text, 5, 0, 1, 2)
        grid.setRowStretch(6, 1)
        self.line.clicked.connect(lambda: self._draw("add_line"))
        self.region.clicked.connect(lambda: self._draw("add_rectangle"))
        self.measure.clicked.connect(self.refresh)
        self.thickness.returnPressed.connect(self.refresh)
        self.export.clicked.connect(self._export)
        self.rois.clicked.connect(self._open_rois)
        self.table.clicked.connect(self._save_table)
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
        shape = as_shape("the last shape", kind, corners, layer)
        several = len(run.channels) > 1
        failures = run.series.failures
        results = {
            c: run.at(window, plane, c)
            for c in range(len(run.channels))
            if (window, plane, c) not in failures
        }
        if not results:
            raise colorme.SettingsError("There is no result in this window and plane.")
        colours = {c: COLOURS[c % len(COLOURS)] if several else "C0" for c in results}
        names = {c: run.channels[c] for c in results}
        if shape.kind != "line":
            region = colorme.region_intensity(run.outcome, shape.outline)
            times = region.frames if region.seconds is None else region.seconds
            for c, colour in colours.items():
                axes.plot(times, region.total[:, plane, c], "o-", color=colour)
            axes.set(
                xlabel="frame" if region.seconds is None else "s",
                ylabel=f"{region.unit} a frame",
                ylim=(0, 1.1 * np.nanmax(region.total) or 1),
            )
            self.readings = [region]
            return [str(region), *between_colours(results, names, shape, self._thickness())]
        options: dict[str, Any] = {"thickness": self._thickness(), "image": picture.image}
        start, end = map(tuple, shape.outline)
        profiles = {c: colorme.profile(one, start, end, **options) for c, one in results.items()}
        for c, one in profiles.items():
            axes.plot(one.distance, one.intensity, color=colours[c])
        axes.set(xlabel="nm", ylabel=f"{run.first().unit} a frame")
        self.readings = [*profiles.values()]
        texts = [f"{names[c]}. {one}" if several else str(one) for c, one in profiles.items()]
        if picture.image == "mean":
            return ["Mean frame, with its blur.", *texts]
        return [*texts, *between_colours(results, names, shape, self._thickness())]

    def _thickness(self) -> float | None:
        text = self.thickness.text().strip().removesuffix("nm").replace(",", ".")
        try:
            return float(text) if text else None
        except ValueError:
            raise colorme.SettingsError("The line thickness must be a number of nm.") from None

    def _draw(self, mode: str) -> None:
        if (layer := self._shown()) is None:
            return self.clear()
        shapes = layer_to_draw_on(layer, self.viewer)
        shapes.selected_data = set()
        shapes.current_edge_width = 2
        if mode == "add_line":  # As thick as what it averages over.
            first = layer.metadata[PICTURE].run.first()
            with suppress(colorme.SettingsError):
                across = self._thickness() or first.line_thickness
                pixels = across / nm_per_pixel(layer)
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

    def _open_rois(self) -> None:
        if (layer := self._shown()) is None or layer.metadata[PICTURE].image != "intensity":
            return self.clear("Select the result's own layer, on which the shapes were drawn.")
        name, _ = qt.QFileDialog.getOpenFileName(self, "Open shapes", "", _ROI_FILES)
        if not name:
            return
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", colorme.ColormeWarning)
                add_from_file(name, Path(name).stem, layer, self.viewer)
        except colorme.ColormeError as error:
            return self.clear(str(error))
        texts = (str(one.message) for one in caught if one.category is colorme.ColormeWarning)
        self.clear(" ".join([f"The shapes of {Path(name).name} lie on the result.", *texts]))

    def _save_table(self) -> None:
        try:
            table = table_of_all(self.viewer, self._thickness())
            name, _ = qt.QFileDialog.getSaveFileName(self, "Save the table", "table.csv", "*.csv")
            if not name:
                return
            path = Path(name if name.lower().endswith(".csv") else f"{name}.csv")
            table.save(path, overwrite=path == Path(name))
        except colorme.ColormeError as error:
            return self.clear(in_fields(without_overwrite(error)))
        self.clear(" ".join([f"Saved as {path}: {table}", *map(in_fields, table.warnings)]))

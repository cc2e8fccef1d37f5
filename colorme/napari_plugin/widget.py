"""The dock widget: choose a layer and press Run."""

import html
import math
import threading
import warnings
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt, Signal

import colorme

from .fields import field, value_of
from .layers import result_layers
from .request import Request

_AT_HAND = ("pixel_size", "fwhm", "frames", "drift", "window", "step")
_ELSEWHERE = ("workers", "scheduler")
_COLOURS = {"sound": "#4caf50", "doubtful": "#e39b00"}


class _CancelledError(Exception):
    pass


class ReconstructWidget(qt.QWidget):
    # Each carries the event that cancels its run, by which a cancelled run's news is known.
    _progressed = Signal(object, str, int, int)
    _ended = Signal(object, object)

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer, self._cancel = napari_viewer, threading.Event()
        self.result: colorme.Result | colorme.Series | None = None
        self._place: tuple[Any, Any] = None, None
        self.layer, self.region = qt.QComboBox(), qt.QCheckBox("only the drawn rectangle")
        self.all_channels = qt.QCheckBox("all channels")
        shown = [
            o
            for o in colorme.OPTIONS.values()
            if o.group not in ("reading", "output") or o.name in _AT_HAND
        ]
        self.fields: dict[str, Any] = {o.name: field(o) for o in shown if o.name not in _ELSEWHERE}
        self.run, self.cancel, self.save = map(qt.QPushButton, ("Run", "Cancel", "Save…"))
        self.bar, self.message, self.command = qt.QProgressBar(), qt.QLabel(), qt.QPlainTextEdit()
        self._lay_out()
        self.run.clicked.connect(self._start)
        self.cancel.clicked.connect(lambda: self._stop("Cancelled."))
        self.save.clicked.connect(self._ask_where)
        self.layer.currentIndexChanged.connect(self._describe_layer)
        self._progressed.connect(self._show_progress)
        self._ended.connect(self._finish)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            event.connect(self._list_layers)
        self._stop("Choose a movie and press Run.")
        self._list_layers()

    def _lay_out(self) -> None:
        form, folded, more = (
            qt.QFormLayout(self),
            qt.QScrollArea(),
            qt.QPushButton("Method options"),
        )
        inner, buttons = qt.QWidget(), qt.QHBoxLayout()
        rest = qt.QFormLayout(inner)
        form.addRow("movie", self.layer)
        for name in dict.fromkeys([*_AT_HAND, *self.fields]):
            label = name.replace("_", " ") + " (nm)" * (colorme.OPTIONS[name].form == "NM")
            (form if name in _AT_HAND else rest).addRow(label, self.fields[name])
        folded.setWidget(inner)
        folded.setWidgetResizable(True)
        folded.hide()
        more.setCheckable(True)
        more.toggled.connect(folded.setVisible)
        for button in (self.run, self.cancel, self.save):
            buttons.addWidget(button)
        self.message.setWordWrap(True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.message.setTextFormat(Qt.TextFormat.RichText)
        self.command.setReadOnly(True)
        self.command.setMaximumHeight(70)
        self.command.setPlaceholderText("The command line that repeats the run")
        for row in (
            self.region,
            self.all_channels,
            more,
            folded,
            buttons,
            self.bar,
            self.message,
            self.command,
        ):
            form.addRow(row)

    def _list_layers(self, _: object = None) -> None:
        movies = [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, napari.layers.Image)
            and layer.ndim >= 3
            and "verdict" not in layer.metadata
        ]
        for n in reversed(range(self.layer.count())):
            if self.layer.itemData(n) not in movies:
                self.layer.removeItem(n)
        for layer in movies:
            if all(layer is not self.layer.itemData(n) for n in range(self.layer.count())):
                self.layer.addItem(layer.name, layer)

    def _describe_layer(self) -> None:
        layer = self.layer.currentData()
        size = ""
        if layer and _is_calibrated(layer):
            size = f"{(layer.scale[-1] * layer.units[-1]).to('nm').magnitude:.6g}"
        self.fields["pixel_size"].setText(size)
        self.all_channels.setChecked(False)
        self.all_channels.setEnabled(bool(layer) and "channel" in _origin(layer).get("chosen", {}))

    def _request(self, layer: Any) -> Request:
        values = {
            name: value_of(colorme.OPTIONS[name], widget) for name, widget in self.fields.items()
        }
        options = {name: value for name, value in values.items() if value is not None}
        if "step" in options and "window" not in options:
            raise colorme.SettingsError(
                "The step is the distance between windows. Give a window too."
            )
        origin = _origin(layer)
        options |= origin.get("chosen", {})
        if origin and layer.ndim == 4:
            options["z"] = round(layer.world_to_data(self.viewer.dims.point)[1])
        if self.all_channels.isChecked():
            options["channel"] = "all"
        if self.region.isChecked():
            options["roi"] = self._rectangle(layer)
        return Request(
            origin.get("path", layer.data[0] if layer.multiscale else layer.data), options
        )

    def _rectangle(self, layer: Any) -> tuple[tuple[int, int], ...]:
        """The pixels that the last shape drawn touches."""
        drawn = [
            one for one in self.viewer.layers if isinstance(one, napari.layers.Shapes) and one.data
        ]
        if not drawn:
            raise colorme.SettingsError("Draw a rectangle in a shapes layer first.")
        world = np.array([drawn[-1].data_to_world(corner)[-2:] for corner in drawn[-1].data[-1]])
        pixels = (world - layer.translate[-2:]) / layer.scale[-2:] + 0.5
        return tuple(
            (max(0, math.floor(places.min())), min(size, math.ceil(places.max())))
            for places, size in zip(pixels.T, layer.data.shape[-2:], strict=True)
        )

    def _start(self) -> None:
        layer = self.layer.currentData()
        if layer is None:
            return self._stop("Open a movie first.")
        try:
            request = self._request(layer)
        except colorme.ColormeError as error:
            return self._stop(str(error))
        self._place = layer, [start for start, _ in request.options.get("roi", [[0, 0]] * 2)]
        self.command.setPlainText(request.command)
        self.message.setText("Working. The first run also compiles for a while.")
        self._set_busy(True)
        cancel = self._cancel = threading.Event()

        def progress(stage: str, done: int, total: int) -> None:
            if cancel.is_set():
                raise _CancelledError
            self._progressed.emit(cancel, stage, done, total)

        threading.Thread(target=self._work, args=(request, progress, cancel), daemon=True).start()

    def _work(
        self, request: Request, progress: Callable[[str, int, int], None], cancel: threading.Event
    ) -> None:
        warnings.filterwarnings("ignore", category=colorme.ColormeWarning)  # They are shown below.
        try:
            outcome: object = request.run(progress)
        except Exception as error:
            outcome = error
        if not cancel.is_set():
            self._ended.emit(cancel, outcome)

    def _show_progress(self, cancel: threading.Event, stage: str, done: int, total: int) -> None:
        if not cancel.is_set():
            self.bar.setFormat(f"{stage} %p%")
            self.bar.setRange(0, total)
            self.bar.setValue(done)

    def _finish(self, cancel: threading.Event, outcome: Any) -> None:
        if cancel.is_set():
            return None
        if isinstance(outcome, Exception):
            known = isinstance(outcome, colorme.ColormeError)
            return self._stop(
                str(outcome) if known else f"colorme failed: {outcome!r}. Please report it."
            )
        self.result, (layer, corner) = outcome, self._place
        first = outcome[0, 0, 0] if isinstance(outcome, colorme.Series) else outcome
        if not _is_calibrated(layer):
            self._calibrate(first.pixel_size)
        whole = isinstance(outcome, colorme.Series) and len(outcome.channels) > 1
        name = layer.name.partition(" channel ")[0] if whole else layer.name
        for data, details, _ in result_layers(outcome, name, layer, corner):
            self.viewer.add_image(data, **details)
        self.viewer.scale_bar.visible = True
        self._stop("")
        results = outcome if isinstance(outcome, colorme.Series) else [outcome]
        texts = list(dict.fromkeys(text for result in results for text in result.warnings))[:6]
        colour = _COLOURS.get(outcome.verdict, "#ef5350")
        lines = [
            f'<b style="color: {colour}">Verdict: {outcome.verdict}</b>',
            *map(html.escape, texts),
        ]
        self.message.setText("<br>".join(lines))

    def _calibrate(self, pixel_size: float) -> None:
        """Give the scale bar its unit. All layers in pixels change, so that they stay aligned."""
        factor = pixel_size / self._place[0].scale[-1]
        for layer in [one for one in self.viewer.layers if not _is_calibrated(one)]:
            factors = [1] * (layer.ndim - 2) + [factor] * 2
            layer.scale, layer.translate = layer.scale * factors, layer.translate * factors
            layer.units = [*layer.units[:-2], "nm", "nm"]
        self.viewer.reset_view()

    def _stop(self, sentence: str) -> None:
        """The widget is free at once; a cancelled run ends at its next report."""
        self._cancel.set()
        self._set_busy(False)
        self.message.setText(html.escape(sentence))

    def _set_busy(self, busy: bool) -> None:
        self.run.setEnabled(not busy)
        self.cancel.setEnabled(busy)
        self.save.setEnabled(not busy and self.result is not None)
        self.bar.setVisible(busy)
        self.bar.setRange(0, 0)

    def _ask_where(self) -> None:
        folder = qt.QFileDialog.getExistingDirectory(self, "Choose an empty folder for the result")
        if folder and self.result is not None:
            try:
                self.result.save(folder, report=True)
                sentence = f"Saved in {folder}."
            except colorme.ColormeError as error:
                sentence = str(error)
            self.message.setText(f"{self.message.text()}<br>{html.escape(sentence)}")


def _is_calibrated(layer: Any) -> bool:
    return bool((1 * layer.units[-1]).check("[length]"))


def _origin(layer: Any) -> dict[str, Any]:
    """The file behind a layer and what was chosen from it, if colorme's reader opened it."""
    return dict(layer.metadata.get("colorme", {}))

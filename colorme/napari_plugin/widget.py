"""The dock widget. It shows the selected movie's settings, or the selected result's verdict."""

import html
from functools import partial
from typing import Any

import napari
from qtpy import QtWidgets as qt
from qtpy.QtCore import QSignalBlocker, Qt, QTimer

import colorme

from . import geometry, volumes
from .charting import ChartWindow
from .form import SettingsForm
from .in_view import Shown, shown_beside
from .layer_metadata import (
    ORIGIN,
    TYPED,
    Picture,
    Run,
    VolumeRun,
    picture_of,
    volume_of,
    watch_layers,
)
from .layers import TITLES, companion_layer, psf_layer
from .measuring import MeasurePanel
from .messages import in_fields
from .placing import add_results
from .request import request_for
from .running import POLL_INTERVAL, Running
from .saving import save_figure, save_result
from .verdict_text import described

_READY = "Choose a movie and press Run."


class ReconstructWidget(qt.QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.layer = qt.QComboBox()
        self.form = SettingsForm()
        self.fields = self.form.fields
        self.region = self.form.region
        self.all_channels = self.form.all_channels
        self._shown: Any = None  # the movie or the result whose settings are in the form
        self._in_view: list[Shown] = []
        self._running: list[Running] = []  # one or none
        self._timer = QTimer(self)
        self.run, self.cancel = map(qt.QPushButton, ("Run", "Cancel"))
        self.save, self.figure = map(qt.QPushButton, ("Save…", "Figure…"))
        self.chart = qt.QPushButton("Test chart")
        self.psf = qt.QPushButton("PSF")
        self.images = {name: qt.QPushButton(title) for name, title in TITLES.items() if title}
        self.bar = qt.QProgressBar()
        self.message = qt.QLabel()
        self.command = qt.QPlainTextEdit()
        self.measuring = MeasurePanel(self.viewer, lambda: self._shown if self._picture else None)
        self._lay_out()
        self._connect()
        self._list_movies()
        self._show(self.layer.currentData())
        self._follow_selection()
        self._follow_layers()

    @property
    def result(self) -> Any:
        """That of the selected layer: a result, a volume, a series of either, or None."""
        return self._run.outcome if self._run else None

    @property
    def _run(self) -> Run | VolumeRun | None:
        return self._picture.run if self._picture else volume_of(self._shown)

    @property
    def _picture(self) -> Picture | None:
        return picture_of(self._shown)

    def _lay_out(self) -> None:
        page = qt.QWidget()
        self.tabs = qt.QTabWidget()
        whole = qt.QVBoxLayout(self)
        column = qt.QVBoxLayout(page)
        choice = qt.QFormLayout()
        choice.addRow("movie", self.layer)
        column.addLayout(choice)
        column.addWidget(self.form)
        column.addWidget(self.command)
        column.addStretch()
        for title, inner in (("Reconstruct", page), ("Measure", self.measuring)):
            self.tabs.addTab(area := qt.QScrollArea(), title)
            area.setWidget(inner)
            area.setWidgetResizable(True)
        whole.addWidget(self.tabs, 1)
        views = *self.images.values(), self.psf, self.chart
        for buttons in ((self.run, self.cancel, self.save, self.figure), views):
            whole.addLayout(row := qt.QHBoxLayout())
            for button in buttons:
                row.addWidget(button)
        whole.addWidget(self.bar)
        whole.addWidget(self.message)
        self.setMinimumWidth(360)
        self.setSizePolicy(qt.QSizePolicy.Policy.Preferred, qt.QSizePolicy.Policy.Expanding)
        self.images["agreement"].setToolTip("Needs “compare halves”, under More options")
        self.psf.setToolTip("Show the fitted PSF beside the picture")
        self.chart.setToolTip("Simulate what this movie can and cannot tell")
        self.message.setWordWrap(True)
        self.message.setTextFormat(Qt.TextFormat.RichText)
        self.command.setReadOnly(True)
        self.command.setMaximumHeight(70)
        self.command.setPlaceholderText("The command line that repeats the run")

    def _connect(self) -> None:
        self.run.clicked.connect(self._start)
        self.cancel.clicked.connect(lambda: self._stop("Cancelled."))
        self.save.clicked.connect(lambda: self._add(save_result(self, self.result)))
        self.figure.clicked.connect(lambda: self._add(save_figure(self, self._shown, self.viewer)))
        self.psf.clicked.connect(self._add_psf)
        self.chart.clicked.connect(self._show_chart)
        for name, button in self.images.items():
            button.clicked.connect(partial(self._add_image, name))
        self.layer.currentIndexChanged.connect(self._choose)
        self._timer.timeout.connect(self._poll)
        layers = self.viewer.layers
        running = self._running
        watch_layers(self.viewer)
        links = [
            (layers.events.inserted, self._list_movies),
            (layers.events.removed, self._list_movies),
            (layers.events.inserted, self._follow_layers),
            (layers.events.removed, self._follow_layers),
            (layers.events.reordered, self._follow_layers),
            (self.viewer.grid.events.enabled, self._follow_layers),
            (layers.selection.events.active, self._follow_selection),
            (self.viewer.dims.events.point, self._follow_sliders),
        ]
        for event, method in links:
            event.connect(method)

        def let_go() -> None:
            for event, method in links:
                event.disconnect(method)
            for one in running:
                one.cancelled.set()

        self.destroyed.connect(let_go)

    def _list_movies(self) -> None:
        layers = self.viewer.layers
        chosen = self.layer.currentData()
        movies = [layer for layer in layers if geometry.is_movie(layer)]
        with QSignalBlocker(self.layer):
            self.layer.clear()
            for movie in movies:
                self.layer.addItem(movie.name, movie)
            self.layer.setCurrentIndex(
                movies.index(chosen) if chosen in movies else len(movies) - 1
            )
        for movie in movies:
            movie.events.name.connect(self._list_movies)
            movie.events.scale.connect(self._follow_calibration)
            movie.events.units.connect(self._follow_calibration)
        if any(one.request.movie not in layers for one in self._running):
            self._stop("Cancelled, as the movie was closed.")
        if self._shown is not None and self._shown not in layers:
            self._show(self.layer.currentData())

    def _choose(self) -> None:
        self.viewer.layers.selection.active = self.layer.currentData()

    def _follow_selection(self) -> None:
        """A layer of another kind, such as shapes to measure with, changes nothing."""
        layer = self.viewer.layers.selection.active
        is_ours = geometry.is_movie(layer) or picture_of(layer) or volume_of(layer)
        if layer != self._shown and is_ours:
            self._list_movies()
            self._show(layer)

    def _follow_layers(self) -> None:
        """What can be seen decides the verdict."""
        for layer in self.viewer.layers:
            for event in (layer.events.visible, layer.events.opacity, layer.events.blending):
                event.connect(self._follow_sliders)
        self._follow_sliders()

    def _follow_sliders(self) -> None:
        if self._picture and shown_beside(self._shown, self.viewer) != self._in_view:
            self._update_panel()

    def _follow_calibration(self, event: Any) -> None:
        if event.source == self._shown:
            self.fields["pixel_size"].setText(_size_text(self._shown))

    def _show(self, layer: Any) -> None:
        if geometry.is_movie(self._shown):
            _keep_settings(self._shown, self.form.typed())
        self._shown = layer
        run = self._run
        wanted = run.movie if run else getattr(layer, "unique_id", None)
        listed = [self.layer.itemData(n).unique_id for n in range(self.layer.count())]
        with QSignalBlocker(self.layer):
            self.layer.setCurrentIndex(listed.index(wanted) if wanted in listed else -1)
        if run or layer is None:
            self.form.fill(run.typed if run else {})
        else:
            self.form.fill({"pixel_size": _size_text(layer), **layer.metadata.get(TYPED, {})})
        movie = self.layer.currentData()
        chosen = {} if movie is None else movie.metadata.get(ORIGIN, {}).get("chosen", {})
        self.all_channels.setEnabled("channel" in chosen)
        self.command.setPlainText(run.command if run else "")
        self._update_panel()

    def _update_panel(self, sentence: str = "") -> None:
        """The `sentence`, or else what there is to say of the layer that is shown."""
        picture = self._picture
        busy = bool(self._running)
        result = None
        text = "Working. The first run also compiles for a while." if busy else _READY
        if picture:
            self._in_view = shown_beside(self._shown, self.viewer)
            result = self._in_view[0].result
            text = described(self._in_view)
        elif volume := volume_of(self._shown):
            text = volumes.described(volume)
        self.message.setText(html.escape(sentence) or text)
        self.run.setEnabled(not busy)
        self.cancel.setEnabled(busy)
        self.bar.setVisible(busy)
        self.save.setEnabled(bool(self._run))
        for button in (self.figure, *self.images.values()):
            button.setEnabled(bool(picture))
        self.chart.setEnabled(result is not None)
        self.psf.setEnabled(result is not None)
        self.images["agreement"].setEnabled(result is not None and result.agreement is not None)
        if self.measuring.readings:
            self.measuring.refresh()

    def _add(self, sentence: str) -> None:
        if sentence:
            self._update_panel()
            self.message.setText(f"{self.message.text()}<br><i>{html.escape(sentence)}</i>")

    def _add_image(self, name: str) -> None:
        data, details, _ = companion_layer(self._shown, name)
        self.viewer.add_image(data, **details)

    def _add_psf(self) -> None:
        """For the channel, window and plane in view."""
        if result := self._in_view[0].result:
            shown = self._shown
            data, details, _ = psf_layer(shown, result)
            self.viewer.add_image(data, **details)
            self.viewer.layers.selection.active = shown

    def _show_chart(self) -> None:
        """For the channel, window and plane in view."""
        if result := self._in_view[0].result:
            ChartWindow(self, result, self._shown.name).show()

    def _start(self) -> None:
        if (movie := self.layer.currentData()) is None:
            return self._update_panel("Open or choose a movie first.")
        try:
            request = request_for(movie, self.viewer, self.form)
        except colorme.ColormeError as error:
            return self._update_panel(in_fields(str(error)))
        _keep_settings(movie, request.typed)
        if self._run:  # Its verdict must not pass for that of the new run.
            self.viewer.layers.selection.active = movie
        self._running.append(Running(request))
        self.command.setPlainText(request.command)
        self.bar.setRange(0, 0)
        self._timer.start(POLL_INTERVAL)
        self._update_panel()

    def _poll(self) -> None:
        (running,) = self._running
        if (outcome := running.outcome) is None:
            if running.progress:
                stage, done, total = running.progress
                self.bar.setFormat(f"{stage} %p%")
                self.bar.setRange(0, total)
                self.bar.setValue(done)
        elif running.failure:
            self._stop(running.failure)
        else:
            self._stop("")
            asked = running.request
            if asked.options.get("volume"):
                made = VolumeRun(outcome, asked.movie.unique_id, asked.typed, asked.command)
                return volumes.add_volumes(made, asked, self.viewer)
            run = Run(outcome, asked.movie.unique_id, asked.typed, asked.options, asked.command)
            self._add(add_results(run, asked, self.viewer))

    def _stop(self, sentence: str) -> None:
        """The widget is free at once; a cancelled run ends at its next report."""
        self._timer.stop()
        self._running.pop().cancelled.set()
        self._update_panel(sentence)


def _size_text(movie: Any) -> str:
    size = geometry.pixel_size_of(movie)
    return f"{size:g}" if size else ""


def _keep_settings(movie: Any, typed: dict[str, Any]) -> None:
    """The pixel size belongs to the layer's scale, unless another was typed and not yet used."""
    own = ("", _size_text(movie))
    movie.metadata[TYPED] = {k: v for k, v in typed.items() if k != "pixel_size" or v not in own}

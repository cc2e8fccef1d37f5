"""A window for a result's test chart. As a layer, it could be taken for the sample."""

from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QPixmap

import colorme

from .messages import without_overwrite
from .running import POLL_INTERVAL, BackgroundTask
from .saving import save_png


class ChartWindow(qt.QDialog):
    """The chart is filmed in a thread that never touches Qt, so it may be closed at any time."""

    def __init__(self, parent: qt.QWidget, result: "colorme.Result", name: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Simulated test chart for {name}")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.picture = qt.QLabel("Filming a simulated test chart…")
        self.picture.setTextFormat(Qt.TextFormat.PlainText)
        self.save = qt.QPushButton("Save…")
        self.save.setEnabled(False)
        self.save.clicked.connect(self._save)
        column = qt.QVBoxLayout(self)
        column.addWidget(self.picture)
        column.addWidget(self.save)
        self._task = BackgroundTask(lambda: colorme.film_chart(result))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(POLL_INTERVAL)

    def _poll(self) -> None:
        if self._task.outcome is None:
            return
        self._timer.stop()
        if self._task.failure:
            self.picture.setText(self._task.failure)
            return
        pixels = QPixmap()
        pixels.loadFromData(self._task.outcome.png())
        self.picture.setPixmap(pixels)
        self.save.setEnabled(True)

    def _save(self) -> None:
        try:
            save_png(self, "chart", self._task.outcome.save)
        except colorme.ColormeError as error:
            qt.QMessageBox.warning(self, "The chart was not saved", without_overwrite(error))

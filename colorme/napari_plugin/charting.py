"""A window for a result's test chart. As a layer, it could be taken for the sample."""

import threading
from typing import Any

from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QPixmap

import colorme

_LOOK = 50  # ms between looks at the thread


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
        self._outcome: list[Any] = []  # the chart or an error, once there is one
        threading.Thread(target=_film, args=(result, self._outcome), daemon=True).start()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)
        self._timer.start(_LOOK)

    def _look(self) -> None:
        if not self._outcome:
            return
        self._timer.stop()
        (outcome,) = self._outcome
        if isinstance(outcome, colorme.ColormeError):
            self.picture.setText(str(outcome))
        elif isinstance(outcome, Exception):
            self.picture.setText(f"colorme failed: {outcome!r}. Please report it.")
        else:
            pixels = QPixmap()
            pixels.loadFromData(outcome.png())
            self.picture.setPixmap(pixels)
            self.save.setEnabled(True)

    def _save(self) -> None:
        name, _ = qt.QFileDialog.getSaveFileName(self, "Save the chart", "chart.png", "*.png")
        if not name:
            return
        path = name if name.lower().endswith(".png") else f"{name}.png"
        try:  # The dialog has asked about replacing the name that it gave, and no other.
            self._outcome[0].save(path, overwrite=path == name)
        except colorme.ColormeError as error:
            sentence = str(error).replace(", or pass overwrite=True", "")
            qt.QMessageBox.warning(self, "The chart was not saved", sentence)


def _film(result: "colorme.Result", outcome: list[Any]) -> None:
    try:
        outcome.append(colorme.film_chart(result))
    except Exception as error:
        outcome.append(error)

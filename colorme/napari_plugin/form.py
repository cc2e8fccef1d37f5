"""The settings of a run, as fields."""

from typing import Any

from qtpy import QtWidgets as qt

import colorme

from .fields import field, value_of
from .messages import ALL_CHANNELS, REGION, label

_ALWAYS_SHOWN = (
    "pixel_size",
    "fwhm",
    "psf",
    "frames",
    "drift",
    "window",
    "step",
    "align",
    "volume",
)
_READING = ("channel", "split", "time_axis")  # The layer says the rest.
_ELSEWHERE = ("workers", "scheduler", "comparable")


class SettingsForm(qt.QWidget):
    def __init__(self) -> None:
        super().__init__()
        shown = [o for o in colorme.OPTIONS.values() if o.group not in ("reading", "output")]
        names = dict.fromkeys(
            [*_ALWAYS_SHOWN, *_READING, *(o.name for o in shown if o.name not in _ELSEWHERE)]
        )
        self.fields: dict[str, Any] = {name: field(colorme.OPTIONS[name]) for name in names}
        self.fields["channel"].setPlaceholderText("the layer's; or 0,2; or names")
        self.region = qt.QCheckBox(REGION)
        self.all_channels = qt.QCheckBox(ALL_CHANNELS)
        folded = qt.QWidget()
        more = qt.QPushButton("More options")
        first = qt.QFormLayout(self)
        rest = qt.QFormLayout(folded)
        for name, widget in self.fields.items():
            text = f"{label(name)} (nm)" if colorme.OPTIONS[name].form == "NM" else label(name)
            (first if name in _ALWAYS_SHOWN else rest).addRow(text, widget)
        for row in (self.region, self.all_channels, more, folded):
            first.addRow(row)
        for layout in (first, rest):
            layout.setContentsMargins(0, 0, 0, 0)
        folded.hide()
        more.setCheckable(True)
        more.toggled.connect(folded.setVisible)

    def options(self) -> dict[str, Any]:
        values = {name: value_of(colorme.OPTIONS[name], one) for name, one in self.fields.items()}
        if values["step"] is not None and values["window"] is None:
            raise colorme.SettingsError(
                "The step is the distance between windows. Give a window too."
            )
        return {name: value for name, value in values.items() if value is not None}

    def typed(self) -> dict[str, Any]:
        """What `fill` takes."""
        typed = {
            name: one.currentIndex() if isinstance(one, qt.QComboBox) else one.text()
            for name, one in self.fields.items()
        }
        return typed | {
            REGION: self.region.isChecked(),
            ALL_CHANNELS: self.all_channels.isChecked(),
        }

    def fill(self, typed: dict[str, Any]) -> None:
        for name, one in self.fields.items():
            if isinstance(one, qt.QComboBox):
                one.setCurrentIndex(typed.get(name, 0))
            else:
                one.setText(typed.get(name, ""))
        self.region.setChecked(typed.get(REGION, False))
        self.all_channels.setChecked(typed.get(ALL_CHANNELS, False))

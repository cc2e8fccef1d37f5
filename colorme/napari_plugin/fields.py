"""An input for each of the library's options."""

from contextlib import suppress
from typing import Any

from qtpy.QtWidgets import QComboBox, QFileDialog, QLineEdit, QStyle, QWidget

import colorme

from .messages import label

_PRESET = "as the preset"


def field(option: colorme.Option) -> QWidget:
    """Left as it is, it leaves the option to the library."""
    unset = _PRESET if option.group == "method" else str(option.unset or option.default or "")
    widget: QWidget
    if option.choices or option.kind is bool:
        widget = QComboBox()
        choices = option.choices or ("yes", "no")
        for choice in dict.fromkeys([unset or "no", *choices]):
            widget.addItem(choice)
    else:
        widget = QLineEdit()
        widget.setPlaceholderText(unset)
        if option.form.endswith("FILE"):
            _add_chooser(widget, label(option.name))
    widget.setToolTip(option.description)
    return widget


def _add_chooser(edit: QLineEdit, title: str) -> None:
    def choose() -> None:
        edit.setText(QFileDialog.getOpenFileName(edit, title)[0] or edit.text())

    icon = edit.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
    edit.addAction(icon, QLineEdit.ActionPosition.TrailingPosition).triggered.connect(choose)


def value_of(option: colorme.Option, widget: Any) -> Any:
    """None if the field was left alone."""
    if isinstance(widget, QComboBox):
        text = widget.currentText()
        return (
            None if widget.currentIndex() == 0 else text == "yes" if option.kind is bool else text
        )
    text = widget.text().strip()
    if not text or option.form in ("NM", "FILE"):
        return text or None
    if option.name in ("channel", "time_axis", "window"):
        return int(text) if text.isdecimal() else text
    with suppress(ValueError):
        if option.name == "frames":
            return tuple(int(end) if end.strip() else None for end in text.split(":"))
        return option.kind(text.replace(",", "."))
    if option.form.endswith("|FILE"):
        return text
    form = "a number" if option.name != "frames" else option.form
    raise colorme.SettingsError(f"{option.flag} must be {form}, not {text!r}.")

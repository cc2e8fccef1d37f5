"""An input for each of the library's options."""

from contextlib import suppress
from typing import Any

from qtpy.QtWidgets import QComboBox, QLineEdit, QWidget

import colorme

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
    widget.setToolTip(option.description)
    return widget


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
    with suppress(ValueError):
        if option.name == "frames":
            return tuple(int(end) if end.strip() else None for end in text.split(":"))
        return option.kind(text.replace(",", "."))
    if option.form.endswith("|FILE"):
        return text
    form = "a number" if option.name != "frames" else option.form
    raise colorme.SettingsError(f"{option.name} must be {form}, not {text!r}.")

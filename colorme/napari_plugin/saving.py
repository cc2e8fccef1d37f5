"""Saving the selected result. The panel shows a sentence on how it went."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QWidget

import colorme

from .in_view import place_in_view
from .layer_metadata import PICTURE, picture_of
from .messages import without_overwrite


def save_result(parent: QWidget, outcome: Any) -> str:
    folder = QFileDialog.getExistingDirectory(parent, "Choose an empty folder for the result")
    if not folder:
        return ""
    try:
        outcome.save(folder, report=True)
    except colorme.ColormeError as error:
        return without_overwrite(error)
    return f"Saved in {folder}."


def save_figure(parent: QWidget, layer: Any, viewer: Any) -> str:
    """Of the window in view. Each channel's white is the upper contrast limit of its layer."""
    run = layer.metadata[PICTURE].run
    window, plane = place_in_view(layer, viewer)
    whites = {
        picture.channel: one.contrast_limits[1]
        for one in [*viewer.layers, layer]
        if (picture := picture_of(one)) and picture.run is run and picture.image == "intensity"
    }
    channels = range(len(run.channels))
    known = all(n in whites or run.first(n) is None for n in channels)
    white = [whites.get(n, 1) for n in channels] if known else None
    save = partial(colorme.save_figure, run.outcome, window=window, plane=plane, white=white)
    try:
        path = save_png(parent, "figure", save)
    except colorme.ColormeError as error:
        return without_overwrite(error)
    return f"Saved as {path}." if path else ""


def save_png(parent: QWidget, what: str, save: Callable[..., None]) -> Path | None:
    """Ask for a name, and call save(path, overwrite=...). None if the user cancels."""
    name, _ = QFileDialog.getSaveFileName(parent, f"Save the {what}", f"{what}.png", "*.png")
    if not name:
        return None
    path = Path(name if name.lower().endswith(".png") else f"{name}.png")
    # The dialog has asked about replacing the name that it gave, and no other.
    save(path, overwrite=path == Path(name))
    return path

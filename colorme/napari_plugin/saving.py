"""Saving the selected result. Each function gives a sentence on how it went."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QWidget

import colorme

from .measuring import place_in_view
from .owned import PICTURE, picture_of


def save_result(parent: QWidget, layer: Any) -> str:
    folder = QFileDialog.getExistingDirectory(parent, "Choose an empty folder for the result")
    if not folder:
        return ""
    try:
        layer.metadata[PICTURE].run.outcome.save(folder, report=True)
    except colorme.ColormeError as error:
        return str(error).partition(", or replace it with")[0].rstrip(".") + "."
    return f"Saved in {folder}."


def save_figure(parent: QWidget, layer: Any, viewer: Any) -> str:
    """Of the window in view. Each channel's white is the upper contrast limit of its layer."""
    name, _ = QFileDialog.getSaveFileName(parent, "Save a figure", "figure.png", "*.png")
    if not name:
        return ""
    run, (window, plane) = layer.metadata[PICTURE].run, place_in_view(layer, viewer)
    whites = {
        picture.channel: one.contrast_limits[1]
        for one in [*viewer.layers, layer]
        if (picture := picture_of(one)) and picture.run is run and picture.image == "intensity"
    }
    white = [whites[n] for n in sorted(whites)] if len(whites) == len(run.channels) else None
    path = Path(name if name.lower().endswith(".png") else f"{name}.png")
    try:
        colorme.save_figure(
            run.outcome, path, window=window, plane=plane, white=white, overwrite=path == Path(name)
        )
    except colorme.ColormeError as error:
        return str(error).replace(", or pass overwrite=True", "")
    return f"Saved as {path}."

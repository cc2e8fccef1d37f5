"""A finished run's layers, in the viewer."""

from typing import Any

import napari

from . import geometry
from .layer_metadata import Run, channels_beside, picture_of
from .layers import Placement, marks_layers, result_layer
from .messages import label
from .request import Request, as_text


def add_results(run: Run, request: Request, viewer: Any) -> str:
    """Gives a sentence if the scale bar cannot be shown."""
    movie = request.movie
    layers = viewer.layers
    recalibrated = geometry.calibrate(movie, run.first().pixel_size, layers)
    for layer in layers if recalibrated else ():
        if (picture := picture_of(layer)) and picture.run.movie == run.movie:
            layer.visible = False  # It keeps its own pixel size, and so no longer fits.
    beside = channels_beside(movie, layers)
    change = _change(run, layers)
    for channel, name in enumerate(run.channels):
        if (first := run.first(channel)) is None:
            continue
        own = beside.get(first.source["channel"], movie)
        title = own.name if first.source["channel"] in beside else f"{movie.name} {name}"
        under = beside.get(0, movie) if "align" in run.options else own
        placement = Placement.of(
            under if under.ndim == movie.ndim else movie, request.time_axis, request.start
        )
        drawn = result_layer(run, channel, f"{title} colorme {change}".strip(), placement)
        layer = viewer.add_image(drawn[0], **drawn[1])
        for data, details, _ in marks_layers(drawn):
            viewer.add_image(data, **details)
        layers.selection.active = layer
    if layer.ndim > 2:
        geometry.slide_to_first(layer, request.time_axis, viewer)
    if recalibrated:
        viewer.reset_view()
    images = (one for one in layers if isinstance(one, napari.layers.Image))
    unknown = [one.name for one in images if not geometry.is_calibrated(one)]
    viewer.canvas.overlays.scale_bar.visible = not unknown
    return f"The scale bar is off while {unknown[0]} has no pixel size." if unknown else ""


def _change(run: Run, layers: Any) -> str:
    """How it differs from the movie's first result that is still open."""
    runs = (picture.run for layer in layers if (picture := picture_of(layer)))
    first = next((one for one in runs if one.movie == run.movie), run)
    old, new = ({**one.options, "pixel_size": one.first().pixel_size} for one in (first, run))
    changed = [name for name in dict.fromkeys([*new, *old]) if old.get(name) != new.get(name)]
    texts = [f"{label(name)} {as_text(name, new.get(name, 'default'))}" for name in changed]
    return f"({', '.join(texts)})" if texts else ""

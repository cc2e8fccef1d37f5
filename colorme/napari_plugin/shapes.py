"""Between napari's shapes layers and the library's shapes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import napari
import numpy as np

import colorme

from .geometry import corners_in
from .layer_metadata import PICTURE, picture_of

_OURS = "measurements"


def shapes_layer_on(layer: Any, viewer: Any, name: str = _OURS) -> Any:
    """A new one in the pixels of a result's `layer`, as the command expects of its file."""
    return viewer.add_shapes(
        name=name, ndim=2, scale=layer.scale[-2:], translate=layer.translate[-2:],
        units=layer.units[-2:], affine=layer.affine.affine_matrix[-3:, -3:],
        edge_color="#ffffff70", face_color="transparent",
    )  # fmt: skip


def layer_to_draw_on(layer: Any, viewer: Any) -> Any:
    ours = (one for one in _shapes_layers(viewer) if one.name == _OURS)
    return next(ours, None) or shapes_layer_on(layer, viewer)


def as_shape(name: str, kind: str, corners: np.ndarray, layer: Any) -> "colorme.Shape":
    """`corners` are (row, column) from the corner of a result's `layer`."""
    if kind == "path" and len(corners) > 2:
        raise colorme.SettingsError(f"A profile needs a straight line, and {name} is a path.")
    kinds: Any = "line" if kind == "path" else kind
    return colorme.Shape(name, kinds, corners[:, ::-1] * nm_per_pixel(layer))


def nm_per_pixel(layer: Any) -> float:
    picture = layer.metadata[PICTURE]
    return float(picture.run.first(picture.channel).field[0] / layer.data.shape[-1])


def visible_shapes(layer: Any, viewer: Any) -> Iterator["colorme.Shape"]:
    """All that are drawn, as they lie on a result's `layer`. A feature called name names them."""
    for shapes in _shapes_layers(viewer):
        features = shapes.features
        for n, kind in enumerate(shapes.shape_type if shapes.visible else ()):
            name = features["name"][n] if "name" in features else None
            name = name if isinstance(name, str) and name else f"{shapes.name} {n}"
            shape = as_shape(name, kind, corners_in(layer, shapes, n), layer)
            own = features["thickness"][n] if "thickness" in features else None
            yield replace(shape, thickness=float(own)) if own and own > 0 else shape


def add_from_file(path: str, name: str, layer: Any, viewer: Any) -> None:
    """Those of a file that were drawn on the intensity of a result's `layer`."""
    picture = picture_of(layer)
    assert picture is not None
    read = colorme.read_shapes(path, picture.run.first(picture.channel), drawn_on="result")
    shapes = shapes_layer_on(layer, viewer, name)
    # napari takes an ellipse by the corners of its box.
    boxed = (replace(one, kind="rectangle") if one.kind == "ellipse" else one for one in read)
    corners = (one.outline[:, ::-1] / nm_per_pixel(layer) - 0.5 for one in boxed)
    kinds = [one.kind if one.kind in ("line", "ellipse") else "polygon" for one in read]
    shapes.add([*corners], shape_type=kinds, edge_width=2)
    shapes.features = {
        "name": [one.name for one in read],
        "thickness": [one.thickness or 0.0 for one in read],
    }
    shapes.feature_defaults = {"name": "", "thickness": 0.0}


def _shapes_layers(viewer: Any) -> list[Any]:
    return [one for one in viewer.layers if isinstance(one, napari.layers.Shapes)]

"""Between a layer's pixels and the viewer's world."""

import math
from typing import Any

import napari
import numpy as np
import pint

import colorme

from .layer_metadata import PICTURE, VOLUME, channels_beside, origin_of

_SQUARE_ENOUGH = 0.01
_HIDING = "opaque", "translucent", "translucent_no_depth"  # blendings


def is_movie(layer: Any) -> bool:
    is_stack = isinstance(layer, napari.layers.Image) and layer.ndim >= 3
    return is_stack and PICTURE not in layer.metadata and VOLUME not in layer.metadata


def is_calibrated(layer: Any) -> bool:
    return bool((1 * layer.units[-1]).check("[length]"))


def pixel_size_of(layer: Any) -> float | None:
    """In nm, if the layer has square pixels of a known size."""
    if not all((1 * unit).check("[length]") for unit in layer.units[-2:]):
        return None
    rows, columns = (abs(layer.scale[n] * layer.units[n]).to("nm").magnitude for n in (-2, -1))
    return float(f"{columns:.6g}") if math.isclose(rows, columns, rel_tol=_SQUARE_ENOUGH) else None


def time_axis_of(movie: Any) -> int:
    """The reader puts it first. In another layer it has a unit of time, or is the longest."""
    sizes = movie.level_shapes[0][:-2]
    timed = [n for n in range(len(sizes)) if (1 * movie.units[n]).check("[time]")]
    return 0 if origin_of(movie) else next(iter(timed), int(np.argmax(sizes)))


def matrix_of(layer: Any) -> np.ndarray:
    """From its pixels to the world, in its own units."""
    corner, *ends = np.array(
        [layer.data_to_world(one) for one in np.eye(layer.ndim + 1, layer.ndim, -1)]
    )
    return np.vstack([np.transpose([*(ends - corner), corner]), np.eye(layer.ndim + 1)[-1]])


def sliders_in(layer: Any, viewer: Any) -> list[int]:
    """The index of what is in view, on each of the layer's axes."""
    point = _converted(viewer.dims.point[-layer.ndim :], viewer.layers.extent.units, layer.units)
    return (
        np.clip(np.rint(layer.world_to_data(point)), 0, layer.level_shapes[0] - 1)
        .astype(int)
        .tolist()
    )  # type: ignore[no-any-return]


def slide_to_first(layer: Any, axis: int, viewer: Any) -> None:
    """Unless one of the layer's images along this axis is in view."""
    units = viewer.layers.extent.units
    point = _converted(viewer.dims.point[-layer.ndim :], units, layer.units)
    if not -0.5 < layer.world_to_data(point)[axis] < layer.data.shape[axis] - 0.5:
        first = _converted(layer.data_to_world([0] * layer.ndim), layer.units, units)
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim + axis, first[axis])


def last_shape(viewer: Any, layer: Any, lines: bool) -> tuple[str, np.ndarray]:
    """The kind of the shape that is selected or was drawn last, and its corners in the layer.

    They are (row, column) from the corner of its first pixel.
    """
    drawn = [
        ((shapes == viewer.layers.selection.active, order, n in shapes.selected_data, n), shapes)
        for order, shapes in enumerate(viewer.layers)
        if isinstance(shapes, napari.layers.Shapes)
        for n, kind in enumerate(shapes.shape_type)
        if lines or kind not in ("line", "path")
    ]
    if not drawn:
        raise colorme.SettingsError(
            f"Draw a {'line or a ' * lines}rectangle in a shapes layer first."
        )
    (*_, n), shapes = max(drawn, key=lambda one: one[0])
    return shapes.shape_type[n], corners_in(layer, shapes, n)


def corners_in(layer: Any, shapes: Any, n: int) -> np.ndarray:
    """Those of the `n`th of some `shapes`, as in `last_shape`."""
    world = np.array([shapes.data_to_world(corner)[-2:] for corner in shapes.data[n]])
    world = _converted(world, shapes.units, layer.units)
    matrix = matrix_of(layer)[-3:, -3:]
    return np.linalg.solve(matrix[:2, :2], (world - matrix[:2, 2]).T).T + 0.5


def covers(above: Any, below: Any) -> bool:
    """Whether one image hides all of another."""
    if above.blending not in _HIDING or above.opacity < 1:
        return False
    outer, inner = (_converted(_box(layer), layer.units, above.units) for layer in (above, below))
    slack = 1e-6 * np.ptp(outer, axis=0)
    return bool((outer[0] <= inner[0] + slack).all() and (inner[1] <= outer[1] + slack).all())


def _box(layer: Any) -> np.ndarray:
    """The least and the greatest row and column of its frame's corners, in the world."""
    height, width = layer.level_shapes[0][-2:]
    corners = np.array([(0, 0), (height, 0), (0, width), (height, width)]) - 0.5
    matrix = matrix_of(layer)[-3:, -3:]
    world = corners @ matrix[:2, :2].T + matrix[:2, 2]
    return np.array([world.min(axis=0), world.max(axis=0)])


def calibrate(movie: Any, pixel_size: float, layers: Any) -> bool:
    """Give the movie and its other channels this size, and say whether they had another.

    What was drawn on them stays on them.
    """
    if math.isclose(pixel_size_of(movie) or 0, pixel_size, rel_tol=1e-5):
        return False
    units = movie.units[-2:] if is_calibrated(movie) else [pint.Unit("nm")] * 2
    sizes = [(pixel_size * pint.Unit("nm")).to(unit).magnitude for unit in units]
    factors = sizes / abs(movie.scale[-2:])
    before = tuple(movie.units[-2:])
    drawn = [
        one
        for one in layers
        if isinstance(one, napari.layers.Shapes | napari.layers.Points)
        and tuple(one.units[-2:]) == before
    ]
    for layer in [*channels_beside(movie, layers).values(), *drawn]:
        stretch = np.r_[np.ones(layer.ndim - 2), factors]
        whole = np.diag([*stretch, 1])
        layer.affine = whole @ layer.affine.affine_matrix @ np.linalg.inv(whole)
        layer.scale = layer.scale * stretch
        layer.translate = layer.translate * stretch
        layer.units = [*layer.units[:-2], *units]
    return True


def stretch_depth(layer: Any, factor: float) -> None:
    """Turn the axis of its planes into nm, of which there are `factor` to its present unit."""
    if layer.ndim > 3:
        stretch = np.r_[np.ones(layer.ndim - 3), factor, 1, 1]
        layer.scale = layer.scale * stretch
        layer.translate = layer.translate * stretch
        layer.units = [*layer.units[:-3], pint.Unit("nm"), *layer.units[-2:]]


def _converted(places: Any, units: Any, wanted: Any) -> np.ndarray:
    """napari converts units only where those of all its layers agree in kind."""
    places = np.array(places, float)
    for n in range(-places.shape[-1], 0) if units and wanted else ():
        if (1 * units[n]).check(wanted[n].dimensionality):
            places[..., n] *= (1 * units[n]).to(wanted[n]).magnitude
    return places

"""Results as layers that lie exactly on their movie."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import colorme

from .geometry import matrix_of
from .layer_metadata import PICTURE, RANGE, Picture, Run

Layer = tuple[Any, dict[str, Any], str]
COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
TITLES = {"intensity": "", "mean": "mean frame", "residual": "residual", "agreement": "agreement"}


@dataclass(frozen=True)
class Placement:
    """Where a movie's pixels lie. `start` is the index of the frames on each axis but time's."""

    scale: np.ndarray
    translate: np.ndarray
    units: list[Any]
    affine: np.ndarray
    time_axis: int
    start: list[int]

    @classmethod
    def of(cls, movie: Any, time_axis: int, start: list[int]) -> "Placement":
        plain = np.diag([*movie.scale, 1])
        plain[:-1, -1] = movie.translate
        rest = matrix_of(movie) @ np.linalg.inv(plain)  # Its rotation, shear and affine.
        return cls(movie.scale, movie.translate, [*movie.units], rest.round(12), time_axis, start)

    @classmethod
    def of_file(cls, first: "colorme.Result") -> "Placement":
        """As the reader lays out the movie that gave this result."""
        source = first.source
        planes = source.get("z") is not None and "Z=" in source["axes"]
        start = [0, source.get("z") or 0][: 1 + planes]
        scale = np.array([1] * len(start) + [first.pixel_size] * 2, float)
        units = ["pixel"] * len(start) + ["nm"] * 2
        return cls(scale, 0 * scale, units, np.eye(len(scale) + 1), 0, start)


def result_layer(run: Run, channel: int, name: str, placement: Placement) -> Layer:
    windows, planes, _ = run.shape
    first = run.at(0, 0, channel)
    q = first.settings["upsample"]
    count = len(placement.start)
    corner = [start for start, _ in first.source.get("roi", [[0, 0]] * 2)]
    # In the movie's pixels, whose centres and not corners napari puts at their coordinates.
    steps = np.array([1] * count + [1 / q] * 2)
    origin = np.array([*placement.start, *(np.add(corner, 0.5 / q) - 0.5)])
    start, stop = first.frames
    steps[placement.time_axis] = (
        run.at(1, 0, channel).frames[0] - start if windows > 1 else stop - start
    )
    origin[placement.time_axis] = (start + stop - 1) / 2
    ndim = 2 if count == 1 and windows == 1 else count + 2
    time_axis = placement.time_axis if ndim > 2 else None
    plane_axis = 1 if planes > 1 else None
    details = {
        "name": name,
        "scale": (placement.scale * steps)[-ndim:],
        "translate": (placement.translate + placement.scale * origin)[-ndim:],
        "units": placement.units[-ndim:],
        "affine": placement.affine[-ndim - 1 :, -ndim - 1 :],
    }
    return _with_pixels(Picture(run, channel, "intensity", time_axis, plane_axis), ndim, details)


def companion_layer(layer: Any, image: str) -> Layer:
    """Another image of the same result, in the same place."""
    own = layer.metadata[PICTURE]
    first = own.run.at(0, 0, own.channel)
    ratio = layer.data.shape[-1] / getattr(first, image).shape[-1]
    steps = np.r_[np.ones(layer.ndim - 2), ratio, ratio]
    details = {
        "name": f"{layer.name.removesuffix(TITLES[own.image]).strip()} {TITLES[image]}",
        "scale": layer.scale * steps,
        "translate": layer.translate + layer.scale * (steps - 1) / 2,
        "units": layer.units,
        "affine": Placement.of(layer, 0, []).affine,
    }
    picture = Picture(own.run, own.channel, image, own.time_axis, own.plane_axis)
    return _with_pixels(picture, layer.ndim, details)


def _with_pixels(picture: Picture, ndim: int, details: dict[str, Any]) -> Layer:
    run = picture.run
    channel = picture.channel
    image = picture.image
    stack = np.stack([getattr(run.at(t, z, channel), image) for t, z in np.ndindex(run.shape[:2])])
    sizes = {picture.time_axis: run.shape[0], picture.plane_axis: run.shape[1]}
    stack = stack.reshape(*(sizes.get(n, 1) for n in range(ndim - 2)), *stack.shape[1:])
    low = min(float(stack.min()), 0)
    high = float(stack.max()) or 1
    colours = "inferno" if len(run.channels) == 1 else COLOURS[channel % len(COLOURS)]
    blending = "additive" if channel else "translucent"
    if image == "intensity":
        limits = 0.0, float(np.percentile(stack[stack > 0], 99)) if stack.any() else 1.0
    elif image == "mean":
        limits = (float(stack.min()), max(high, float(stack.min()) + 1e-9))
        colours = "gray"
    elif image == "residual":  # As in the report, full colour is half the structures' light.
        first = run.at(0, 0, channel)
        half = float(np.percentile(abs(first.mean - first.background), 99.5)) / 2 or 1.0
        limits = (-half, half)
        colours = "RdBu_r"
    else:
        limits = (0.0, 1.0)
        colours = "viridis"
    metadata = {
        "verdict": max(run.verdicts(channel), key=colorme.VERDICTS.index),
        PICTURE: picture,
        RANGE: (min(low, limits[0]), max(high, limits[1])),
    }
    details |= {"contrast_limits": limits, "colormap": colours, "metadata": metadata, "rgb": False}
    return (
        stack,
        details | {"blending": blending if image == "intensity" else "translucent"},
        "image",
    )

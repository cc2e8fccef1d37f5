"""Results as layers that lie exactly on their movie."""

from dataclasses import dataclass, replace
from typing import Any

import dask.array
import numpy as np

import colorme

from .geometry import matrix_of
from .layer_metadata import PICTURE, RANGE, Picture, Run

Layer = tuple[Any, dict[str, Any], str]
COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
TITLES = {
    "intensity": "",
    "mean": "mean frame",
    "residual": "residual",
    "agreement": "agreement",
    "blurred": "moves too fast",
}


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
        start = [0, source.get("z") or 0][: 1 + (planes or bool(source.get("burst_length")))]
        scale = np.array([1] * len(start) + [first.pixel_size] * 2, float)
        units = ["pixel"] * len(start) + ["nm"] * 2
        return cls(scale, 0 * scale, units, np.eye(len(scale) + 1), 0, start)


def result_layer(run: Run, channel: int, name: str, placement: Placement) -> Layer:
    windows, planes, _ = run.shape
    first = run.first(channel)
    q = first.settings["upsample"]
    count = len(placement.start)
    corner = [start for start, _ in first.source.get("roi", [[0, 0]] * 2)]
    # In the movie's pixels, whose centres and not corners napari puts at their coordinates.
    steps = np.array([1] * count + [1 / q] * 2)
    origin = np.array([*placement.start, *(np.add(corner, 0.5 / q) - 0.5)])
    starts, stops = np.transpose(run.series.frames)
    burst = first.source.get("burst_length") if count == 2 and planes == 1 else None
    images = None
    if burst:  # The movie's two axes are the bursts and their frames.
        frames = np.arange(starts[0] - starts[0] % burst, stops[-1] + -stops[-1] % burst)
        images = _windows_at(frames, starts, stops).reshape(-1, burst)
        origin[:2] = frames[0] // burst, 0
    elif len({*np.diff(starts)}) > 1 or len({*(stops - starts)}) > 1:
        images = planes * _windows_at(np.arange(starts[0], stops[-1]), starts, stops)
        images = images.reshape([-1 if n == placement.time_axis else 1 for n in range(count)])
        images = images + np.arange(planes) if planes > 1 else images
        origin[placement.time_axis] = starts[0]
    else:
        steps[placement.time_axis] = (starts[1] if windows > 1 else stops[0]) - starts[0]
        origin[placement.time_axis] = (starts[0] + stops[0] - 1) / 2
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
    picture = Picture(run, channel, "intensity", time_axis, plane_axis, images)
    return _with_pixels(picture, ndim, details)


def marks_layers(layer: Layer) -> list[Layer]:
    """For a `result_layer`, the places that moved too fast to follow, if it has any."""
    data, details, _ = layer
    picture = details["metadata"][PICTURE]
    results = (picture.run.at(t, z, picture.channel) for t, z in _places(picture))
    if not any((one.estimates.get("motion") or {}).get("blurred") for one in results):
        return []
    name = f"{details['name']} {TITLES['blurred']}"
    return [
        _with_pixels(
            replace(picture, image="blurred"), data.ndim, details | {"name": name, "opacity": 0.25}
        )
    ]


def _places(picture: Picture) -> list[tuple[int, ...]]:
    """The windows and planes that gave a result."""
    run = picture.run
    failures = run.series.failures
    return [one for one in np.ndindex(run.shape[:2]) if (*one, picture.channel) not in failures]


def _windows_at(frames: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """For each frame, the window that holds it nearest its middle, or else the one before."""
    before = np.maximum(np.searchsorted(starts, frames, "right") - 1, 0)
    middles = (starts + stops - 1) / 2
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, frames)
    return np.where((starts[nearest] <= frames) & (frames < stops[nearest]), nearest, before)


class _Repeated:
    """A `stack` whose images stand at many places, as their `numbers` say, without copies."""

    def __init__(self, stack: np.ndarray, numbers: np.ndarray) -> None:
        self.stack = stack
        self.numbers = numbers
        self.shape = (*numbers.shape, *stack.shape[1:])
        self.ndim = len(self.shape)
        self.dtype = stack.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        return self.stack[self.numbers[key[:-2]]][(..., *key[-2:])]


def companion_layer(layer: Any, image: str) -> Layer:
    """Another image of the same result, in the same place."""
    own = layer.metadata[PICTURE]
    first = own.run.first(own.channel)
    ratio = layer.data.shape[-1] / getattr(first, image).shape[-1]
    steps = np.r_[np.ones(layer.ndim - 2), ratio, ratio]
    details = {
        "name": f"{layer.name.removesuffix(TITLES[own.image]).strip()} {TITLES[image]}",
        "scale": layer.scale * steps,
        "translate": layer.translate + layer.scale * (steps - 1) / 2,
        "units": layer.units,
        "affine": Placement.of(layer, 0, []).affine,
    }
    return _with_pixels(replace(own, image=image), layer.ndim, details)


def psf_layer(layer: Any, result: "colorme.Result") -> Layer:
    """On the picture's scale, and to its left. On top, it could be taken for the sample."""
    psf = result.psf
    scale = layer.scale[-2:] * layer.data.shape[-1] / result.intensity.shape[-1]
    details = {
        "name": f"{layer.name} PSF",
        "scale": scale,
        "translate": layer.translate[-2:] - scale * [0, 1.1 * len(psf)],
        "units": layer.units[-2:],
        "affine": Placement.of(layer, 0, []).affine[-3:, -3:],
        "colormap": "inferno",
        "gamma": 0.5,
    }
    return psf, details, "image"


def _with_pixels(picture: Picture, ndim: int, details: dict[str, Any]) -> Layer:
    run = picture.run
    channel = picture.channel
    image = picture.image
    first = run.first(channel)
    failures = run.series.failures
    black = np.zeros_like(getattr(first, image))
    places = ((t, z, channel) for t, z in np.ndindex(run.shape[:2]))
    stack = np.stack([black if one in failures else getattr(run.at(*one), image) for one in places])
    if picture.images is None:
        sizes = {picture.time_axis: run.shape[0], picture.plane_axis: run.shape[1]}
        data = stack.reshape(*(sizes.get(n, 1) for n in range(ndim - 2)), *stack.shape[1:])
    else:
        repeated = _Repeated(stack, picture.images)
        meta = np.empty((0,) * ndim, stack.dtype)
        data = dask.array.from_array(repeated, (*[1] * (ndim - 2), -1, -1), name=False, meta=meta)
    low = min(float(stack.min()), 0)
    high = float(stack.max()) or 1
    colours = "inferno" if len(run.channels) == 1 else COLOURS[channel % len(COLOURS)]
    is_first = all(run.first(other) is None for other in range(channel))
    blending = "translucent" if is_first else "additive"
    if image == "intensity":
        limits = 0.0, float(np.percentile(stack[stack > 0], 99)) if stack.any() else 1.0
    elif image == "mean":
        limits = (float(stack.min()), max(high, float(stack.min()) + 1e-9))
        colours = "gray"
    elif image == "residual":  # As in the report, full colour is half the structures' light.
        half = float(np.percentile(abs(first.mean - first.background), 99.5)) / 2 or 1.0
        limits = (-half, half)
        colours = "RdBu_r"
    else:
        limits = (0.0, 1.0)
        colours = "cyan" if image == "blurred" else "viridis"
    if image != "intensity":
        blending = "additive" if image == "blurred" else "translucent"
    metadata = {
        "verdict": max(run.verdicts(channel), key=colorme.VERDICTS.index),
        PICTURE: picture,
        RANGE: (min(low, limits[0]), max(high, limits[1])),
    }
    details |= {"contrast_limits": limits, "colormap": colours, "metadata": metadata, "rgb": False}
    return data, details | {"blending": blending}, "image"

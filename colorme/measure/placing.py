"""Which image a file's shapes were drawn on, and so where they lie in a result."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ..errors import SettingsError
from ..result import Result
from .shapes import Shape

DrawnOn = Literal["result", "mean", "movie"]
_NAMES = {"result": "intensity.tif", "mean": "mean.tif", "movie": "the movie"}
_SAME_PITCH = 0.01  # relative


@dataclass(frozen=True)
class _Image:
    """Its rows and columns, its pixel size in nm, and the pixel at which the result begins."""

    size: tuple[int, ...]
    pitch: float
    corner: tuple[int, ...] = (0, 0)


@dataclass(frozen=True)
class Drawing:
    """A file's shapes, in pixels from the image's corner, and a sentence on each one left out.

    size, pitch : the image's rows and columns, and its pixel size in nm, if the file holds them.
    """

    name: str
    shapes: list[Shape]
    passed_over: list[str]
    size: tuple[int, ...] | None = None
    pitch: float | None = None

    def on(self, result: Result, drawn_on: DrawnOn | None) -> list[Shape]:
        """The shapes in nm."""
        if drawn_on not in (None, *get_args(DrawnOn)):
            raise SettingsError(f'drawn_on must be "result", "mean" or "movie", not {drawn_on!r}.')
        image = self._image(_images_of(result), drawn_on)
        return [
            replace(
                shape,
                points=(np.asarray(shape.points) - image.corner[::-1]) * image.pitch,
                thickness=shape.thickness and shape.thickness * image.pitch,
            )
            for shape in self.shapes
        ]

    def _image(self, images: dict[str, _Image], drawn_on: DrawnOn | None) -> _Image:
        """What the file says of its image goes first, and then what the user says."""
        if self.size is None and drawn_on:
            return images[drawn_on]
        possible = self._by_the_shapes(images) if self.size is None else self._by_the_size(images)
        if len({images[name] for name in possible}) == 1:
            return images[possible[0]]
        if drawn_on:
            return images[drawn_on]
        cause = f"may have been drawn on {' or on '.join(_NAMES[name] for name in possible)}"
        if not possible:
            cause = "has neither the size of this result nor that of its movie"
        raise SettingsError(
            f"{self.name} {cause}. Say whose pixels its shapes count with --drawn-on (drawn_on=): "
            "result, mean or movie."
        )

    def _by_the_size(self, images: dict[str, _Image]) -> list[str]:
        sized = [name for name, one in images.items() if one.size == self.size]
        pitch = self.pitch or 0
        return [
            name for name in sized if abs(pitch / images[name].pitch - 1) < _SAME_PITCH
        ] or sized

    def _by_the_shapes(self, images: dict[str, _Image]) -> list[str]:
        """The result, and any camera image that holds them all, with one of them in the result."""
        outlines = [shape.outline[:, ::-1] for shape in self.shapes]
        lows = np.array([one.min(axis=0) for one in outlines])
        highs = np.array([one.max(axis=0) for one in outlines])

        def holds(image: _Image) -> bool:
            meets = (highs > image.corner) & (lows < np.add(image.corner, images["mean"].size))
            return bool((highs <= image.size).all() and meets.all(axis=1).any())

        return [name for name, image in images.items() if name == "result" or holds(image)]


def _images_of(result: Result) -> dict[str, _Image]:
    frame = tuple(result.source.get("frame_size", result.mean.shape))
    corner = tuple(start for start, _ in result.source.get("roi", [[0, 0]] * 2))
    return {
        "result": _Image(result.intensity.shape, result.fine_pixel_size),
        "mean": _Image(result.mean.shape, result.pixel_size),
        "movie": _Image(frame, result.pixel_size, corner),
    }

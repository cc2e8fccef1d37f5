"""The camera's offset and gain for each pixel, from images."""

import hashlib
import numbers
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ColormeError, InputError, SettingsError
from .inspection import read_image
from .movie import open_movie
from .source import Source
from .splitter import ChipPart, part_count
from .stack import flag_and_keyword

_FRAMES = 32  # read at once
_MEANS = {"offset": "a dark frame or stack", "gain": "a gain map"}


@dataclass(frozen=True)
class PixelMap:
    """The `image` that was given for the option `name`. Its `digest` stands for it in print."""

    name: str
    digest: str
    image: np.ndarray = field(repr=False, compare=False)

    @property
    def typical(self) -> float:
        return float(np.median(self.image))

    def over(self, source: Source, shape: tuple[int, ...]) -> np.ndarray:
        """The part that lies under frames of this shape, which were cut from `source`."""
        whole = tuple(source.get("frame_size") or shape)
        split = source.get("split")
        part = ChipPart(
            split, (source.get("channel") or 0) % part_count(split), source.get("mirrored")
        )
        if self.image.shape == shape:
            return part.mirrored(self.image)
        for image in (part.mirrored(self.image), part.cut(self.image)):
            if image.shape == whole:
                return image[tuple(slice(*span) for span in source["roi"])]
        sizes = " or, within the roi, ".join(f"{a}×{b}" for a, b in dict.fromkeys((whole, shape)))
        raise InputError(
            "The image for {} is {}×{} pixels, and the frames are {}. Give {} of the same part of "
            "the sensor.".format(
                flag_and_keyword(self.name), *self.image.shape, sizes, _MEANS[self.name]
            )
        )


def read_map(name: str, value: Any) -> PixelMap | None:
    """None if `value` is no image. A stack is averaged."""
    is_path = isinstance(value, str | os.PathLike)
    if isinstance(value, numbers.Number) or not (is_path or np.ndim(value)):
        return None
    if is_path and not os.path.exists(os.path.expanduser(value)):
        raise SettingsError(
            f"{name} must be a number or {_MEANS[name]}, and there is no file {os.fspath(value)!r}."
        )
    source = value if is_path or hasattr(value, "shape") else np.asarray(value)
    try:
        image = _mean_image(source)
    except InputError as error:
        raise InputError(f"{name} must be a number or {_MEANS[name]}. {error}") from error
    wrong = ~np.isfinite(image) | ((image <= 0) & (name == "gain"))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"The image for {name} holds {image[row, column]:g} at row {row}, column {column}. "
            "Give every such pixel the value of a typical one."
        )
    return PixelMap(name, hashlib.sha256(image.tobytes()).hexdigest(), image)


def _mean_image(source: Any) -> np.ndarray:
    try:
        movie = open_movie(source)
    except ColormeError:  # It is one image, or `read_image` says what is wrong.
        return np.asarray(read_image(source)[0].mean(axis=0))
    with movie:
        blocks = (movie[at : at + _FRAMES] for at in range(0, len(movie), _FRAMES))
        return np.asarray(sum(block.sum(axis=0, dtype=float) for block in blocks)) / len(movie)

"""What is known of the camera before a movie's frames are counted."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from .fine_noise import FineNoise
from .products import kernel_counts


class Crosstalk(TypedDict):
    """`taps` undo it along `axis`: 0 is down the columns. They reach back if `forward`."""

    axis: int
    correlation: float
    taps: list[float]
    forward: bool


@dataclass(frozen=True)
class Readout:
    """Its `crosstalk`, and the `noise` that is left without it. That may be unknown.

    is_final : whether the whole movie has told them, and not just its first block.
    """

    crosstalk: Crosstalk | None
    noise: FineNoise | None = None
    is_final: bool = False


@dataclass(frozen=True)
class PixelMaps:
    """counts·`scale` + `shift` is what each pixel would read with the typical offset and gain."""

    scale: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True)
class Camera:
    """A `readout` of None is measured on the first block."""

    readout: Readout | None = None
    maps: PixelMaps | None = None


def flat_fielded_counts(
    frames: np.ndarray, maps: PixelMaps | None
) -> tuple[np.ndarray, np.ndarray | float]:
    """`kernel_counts`, as if every pixel had the same offset and gain."""
    frames, level = kernel_counts(frames)
    if maps is None:
        return frames, level
    return frames * maps.scale.astype(np.float32), level * maps.scale + maps.shift

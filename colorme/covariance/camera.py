"""What is known of the camera before a movie's frames are counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .readout import (
    Crosstalk,
    FineNoise,
    find_crosstalk,
    fine_noise,
    pooled,
    remove_crosstalk,
    revised,
)


@dataclass(frozen=True)
class Readout:
    """Its `crosstalk`, and the `noise` that is left without it. That may be unknown."""

    crosstalk: Crosstalk | None
    noise: FineNoise | None = None

    @classmethod
    def of(cls, blocks: Sequence[np.ndarray]) -> "Readout":
        noise = pooled(map(fine_noise, blocks))
        if crosstalk := find_crosstalk(noise):
            noise = pooled(
                fine_noise(remove_crosstalk(block, crosstalk)) for block in blocks if len(block)
            )
        return cls(revised(crosstalk, noise), noise)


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

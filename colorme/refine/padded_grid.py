"""The padded grid on which a tile is refined."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.roughness import PHASES
from .._core.simd import MAX_LANES
from .._core.vecchia import REACH
from ..optics.morphology import eroded
from ..optics.phases import by_phase, interleaved, zeros
from ..optics.smoothing import LocalMean


@dataclass(frozen=True)
class PaddedGrid:
    """A frame whose usable pixels are `usable`, with `margin` for light from outside.

    Beyond the margin lies a ring that never moves, and then padding to whole vectors.
    """

    usable: np.ndarray
    margin: int

    @property
    def pad(self) -> int:
        return max(self.margin, REACH) + 1

    @cached_property
    def shape(self) -> tuple[int, int]:
        height, width = self.usable.shape
        return height + 2 * self.pad, -(-(width + 2 * self.pad) // MAX_LANES) * MAX_LANES

    @property
    def fine_shape(self) -> tuple[int, int, int]:
        return PHASES * self.shape[0], PHASES, self.shape[1]

    @cached_property
    def box(self) -> tuple[int, int, int, int]:
        return self.pad, self.pad + len(self.usable), self.pad, self.pad + self.usable.shape[1]

    @property
    def rows(self) -> tuple[int, int]:
        return self.box[:2]

    @cached_property
    def has_data(self) -> np.ndarray:
        """1 where the camera gives data."""
        return self.place(self.usable)

    @cached_property
    def free(self) -> np.ndarray:
        """1 where emitters may lie."""
        free = zeros(*self.shape)
        free[self.region(self.margin)] = 1
        return free

    def region(self, margin: int = 0, scale: int = 1) -> tuple[slice, slice]:
        top, bottom, left, right = self.box
        return (
            slice((top - margin) * scale, (bottom + margin) * scale),
            slice((left - margin) * scale, (right + margin) * scale),
        )

    def place(self, frame: np.ndarray) -> np.ndarray:
        placed = zeros(*self.shape)
        placed[self.region()] = frame
        return placed

    def extend(self, frame: np.ndarray) -> np.ndarray:
        """Placed, with its border repeated all about it."""
        placed = zeros(*self.shape)
        top, bottom, left, right = self.box
        placed[:] = np.pad(
            frame, ((top, len(placed) - bottom), (left, self.shape[1] - right)), "edge"
        )
        return placed

    def place_fine(self, fine: np.ndarray) -> np.ndarray:
        placed = np.zeros(np.multiply(self.shape, PHASES), np.float32)
        placed[self.region(self.margin, PHASES)] = fine
        return by_phase(placed)

    def take_fine(self, phased: np.ndarray) -> np.ndarray:
        return interleaved(phased)[self.region(self.margin, PHASES)]

    @cached_property
    def average(self) -> LocalMean:
        """Over the pixels that give data."""
        return LocalMean(self.has_data)

    def high_pass(self, image: np.ndarray, sigma: float) -> np.ndarray:
        """The image less its surroundings, twice, which leaves nothing of a parabola."""
        for _ in range(2):
            image = image - self.average(image, sigma)
        return image

    def detail(self, image: np.ndarray, sigma: float) -> np.ndarray:
        """`high_pass`, but zero near the border, where a slope would pass for detail."""
        return self.high_pass(image, sigma) * eroded(self.has_data, 2 * round(2 * sigma) + 1)


def over_phases(image: np.ndarray) -> np.ndarray:
    """A camera image, shaped to multiply a fine one."""
    return np.repeat(image, PHASES, axis=0)[:, None]


def at_midpoints(image: np.ndarray) -> np.ndarray:
    """A smooth camera image on the half-pixel grid, by phase."""
    padded = np.pad(image, (0, 1), "edge")
    rows = np.stack([padded[:-1], (padded[:-1] + padded[1:]) / 2], axis=1).reshape(
        -1, 1, padded.shape[1]
    )
    return np.concatenate([rows[..., :-1], (rows[..., :-1] + rows[..., 1:]) / 2], axis=1)


def pixel_sums(fine: np.ndarray) -> np.ndarray:
    return fine.reshape(-1, fine.shape[1] ** 2, fine.shape[2]).sum(axis=1)

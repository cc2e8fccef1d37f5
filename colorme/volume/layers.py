"""The depths at which a volume is solved. Lengths are in nm."""

import math
from dataclasses import dataclass

import numpy as np

_LAYERS_PER_FOCUS = 6  # in one axial FWHM
_BEYOND = (1 / 3, 2 / 3, 1, 3 / 2)  # axial FWHMs past each end of the stack
_REACH = 3  # axial FWHMs, from which an emitter's light is as smooth as the background


def layers_per_plane(z_step: float, axial_fwhm: float) -> int:
    return max(round(z_step * _LAYERS_PER_FOCUS / axial_fwhm), 1)


@dataclass(frozen=True, eq=False)
class Layers:
    """They lie at `numbers` times `step` from the first plane, and the planes at `foci` times it.

    Those within the stack are `kept`. The rest take the light from beyond it.
    """

    step: float
    numbers: np.ndarray
    foci: np.ndarray
    kept: slice
    reach: int

    @classmethod
    def of(cls, usable: np.ndarray, z_step: float, per_plane: int, axial_fwhm: float) -> "Layers":
        """`usable` says of each plane whether it is fitted."""
        step = z_step / per_plane
        last = (len(usable) - 1) * per_plane
        beyond = np.unique(np.ceil(np.multiply(_BEYOND, axial_fwhm / step))).astype(int)
        numbers = np.r_[-beyond[::-1], 0 : last + 1, last + beyond]
        foci = np.flatnonzero(usable) * per_plane
        kept = slice(len(beyond), len(beyond) + last + 1)
        return cls(step, numbers, foci, kept, math.ceil(_REACH * axial_fwhm / step))

    @property
    def defocus(self) -> np.ndarray:
        """(planes, layers)."""
        return self.step * (self.foci[:, None] - self.numbers)

    @property
    def distinct_defocus(self) -> np.ndarray:
        return self.step * np.arange(-self.reach, self.reach + 1)

    @property
    def entries(self) -> np.ndarray:
        """(planes, layers): the index in `distinct_defocus`, or -1 where it is out of reach."""
        steps = self.foci[:, None] - self.numbers
        return np.where(abs(steps) <= self.reach, steps + self.reach, -1)

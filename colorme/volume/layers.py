"""The depths at which a volume is solved. Lengths are in nm, and places are the stage's."""

from dataclasses import dataclass

import numpy as np

from ..optics.depth import linear_weights

_LAYERS_PER_FOCUS = 6  # in one axial FWHM
_BEYOND = np.array([1 / 3, 2 / 3, 1, 3 / 2])  # axial FWHMs past each end of the stack
_REACH = 3  # axial FWHMs, from which an emitter's light is as smooth as the background


def layers_per_plane(z_step: float, axial_fwhm: float) -> int:
    return max(round(z_step * _LAYERS_PER_FOCUS / axial_fwhm), 1)


@dataclass(frozen=True, eq=False)
class Layers:
    """They lie at `places`, and the planes that are fitted at `foci`.

    Those within the stack are `kept`. The rest take the light from beyond it.
    """

    places: np.ndarray
    foci: np.ndarray
    axial_fwhm: float

    @classmethod
    def of(cls, kept: np.ndarray, foci: np.ndarray, axial_fwhm: float) -> "Layers":
        beyond = _BEYOND * axial_fwhm
        return cls(np.r_[kept[0] - beyond[::-1], kept, kept[-1] + beyond], foci, axial_fwhm)

    @property
    def kept(self) -> slice:
        return slice(len(_BEYOND), len(self.places) - len(_BEYOND))

    @property
    def step(self) -> float:
        return float(np.diff(self.places[self.kept]).mean())

    @property
    def defocus(self) -> np.ndarray:
        """(planes, layers)."""
        return np.asarray(self.foci[:, None] - self.places)

    @property
    def distinct_defocus(self) -> np.ndarray:
        """Those at which the PSF is worked out."""
        most = _REACH * _LAYERS_PER_FOCUS
        return np.arange(-most, most + 1) * self.axial_fwhm / _LAYERS_PER_FOCUS

    @property
    def entries(self) -> np.ndarray:
        """(planes, layers): the pairs that are within reach are numbered, and the rest are -1."""
        near = abs(self.defocus) < _REACH * self.axial_fwhm
        return np.where(near, np.cumsum(near).reshape(near.shape) - 1, -1)

    @property
    def from_planes(self) -> np.ndarray:
        """(layers, planes): their light, from that for each nm of depth at the planes."""
        shares = linear_weights(self.foci, self.places)
        return np.asarray(shares * np.gradient(self.places)[:, None], np.float32)

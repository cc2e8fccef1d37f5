"""A volume's data, apart from what can be done with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..estimates import VolumeEstimates
from ..spooling import each_image
from .record import Header, Record


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VolumeHeader(Header):
    """All of a volume but its images: what ``volume.json`` holds."""

    estimates: VolumeEstimates
    z: np.ndarray
    axial_fwhm: float

    @property
    def depth_resolution(self) -> float | None:
        """In nm, the least depth by which two crossing lines separate. None if it is withheld."""
        return self.estimates["depth_resolution"]

    @property
    def layer_step(self) -> float:
        """In nm, from one layer of the intensity to the next."""
        return float(self.z[1] - self.z[0])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VolumeRecord(VolumeHeader):
    """`Volume` explains the fields."""

    intensity: np.ndarray
    mean: np.ndarray
    residual: np.ndarray
    _inputs: tuple[Path, ...] = ()

    @property
    def peak(self) -> float:
        """The brightest voxel's intensity, and 1 if the volume is empty."""
        return max(float(one.max()) for one in each_image(self.intensity)) or 1.0


AnyRecord = Record | VolumeRecord

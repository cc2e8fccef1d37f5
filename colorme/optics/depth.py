"""The PSF through a z stack. Lengths are in nm, and frequencies in cycles a pixel.

Places along the axis are the stage's. An emitter lies where the stage shows it brightest, and a
defocus is the plane's place less the emitter's. Its height above the coverslip shapes its PSF.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .gaussian import FWHM_PER_SIGMA, pixel_transfer
from .psf import Psf, Table
from .pupil import EVEN, Pupil

NYQUIST_STEP = 1 / (2 * 0.886)  # between planes, in axial FWHMs. That of sinc² is 0.886.
_ANCHORS_APART = 2.5  # axial FWHMs, between the depths at which the PSF is worked out


@dataclass(frozen=True)
class DepthPsf:
    """`psf` has the lens and the sample's index, for pixels of `pixel_size`.

    height : above the coverslip, of what lies at the stack's `middle`.
    upward : whether later planes lie further from the coverslip.
    stretch : the logarithm of its depth, over that which its width implies.
    section : the FWHM of a spinning disk's or a light sheet's.
    measured : what each plane of a bead shows beyond the pupil, in the pupil's own lengths.
    within : the share of the pupil's light that the bead shows in focus, and that counts as all.
    """

    psf: Psf
    pixel_size: float
    middle: float = 0.0
    height: float = 0.0
    upward: bool = True
    stretch: float = 0.0
    section: float | None = None
    measured: tuple[Table, ...] = ()
    within: float = 1.0

    @property
    def parameters(self) -> dict[str, float]:
        """All that a fit may change. The size is that of the pupil's unit, whatever the blur."""
        return self.psf.parameters | {
            "size": math.log(self.psf.unit),
            "sample_index": self.psf.pupil.sample_index,
            "height": self.height,
            "stretch": self.stretch,
        }

    def having(self, parameters: Mapping[str, float]) -> "DepthPsf":
        new = self.parameters | {name: float(value) for name, value in parameters.items()}
        psf = self.psf.having(new)
        psf = replace(psf, pupil=replace(psf.pupil, sample_index=new["sample_index"]))
        psf = psf.scaled(math.exp(new["size"]) / psf.unit)
        return replace(self, psf=psf, height=new["height"], stretch=new["stretch"])

    @cached_property
    def fwhm(self) -> float:
        return float(np.mean(self.in_focus(self.middle).fwhm)) * self.pixel_size

    @cached_property
    def axial_fwhm(self) -> float:
        own = self._pupil(self.height).focus[1] * self.unit
        return 1 / math.hypot(1 / own, 1 / (self.section or math.inf))

    @cached_property
    def unit(self) -> float:
        """The pupil's unit of length, along the axis."""
        return self.psf.unit * self.pixel_size * math.exp(self.stretch)

    def in_focus(self, place: float) -> Psf:
        """That of an emitter at this `place`, in its own plane."""
        pupil = self._pupil(self._height_at(place))
        psf = replace(self.psf, pupil=replace(pupil, stage=pupil.focus[0]))
        if not self.measured:
            return psf
        table = min(self.measured, key=lambda one: abs(one.defocus))
        return replace(psf, measured=replace(table, pitch=table.pitch * psf.unit / psf.width[0]))

    def transfers(
        self, place: float, defocus: np.ndarray, fy: np.ndarray, fx: np.ndarray
    ) -> np.ndarray:
        """(defocus, fy, fx), with the camera's pixel, for an emitter at this `place`."""
        pupil = self._pupil(self._height_at(place))
        moves = defocus / self.unit
        transfers = self.psf.transfer_of(pupil.spots(pupil.focus[0] + self._sign * moves), fy, fx)
        if self.measured:
            scaled = fy * self.psf.unit, fx * self.psf.unit
            rests = np.stack([one.transfer(*scaled) for one in self.measured])
            planes = self._sign * np.array([one.defocus for one in self.measured])
            within = np.clip(moves, planes.min(), planes.max())  # Beyond, the outermost stands.
            transfers = transfers + np.tensordot(cubic_weights(planes, within), rests, 1)
        passed = sectioned(defocus, self.section)[:, None, None] * pixel_transfer(fy[:, None], fx)
        return np.asarray(transfers * (passed / self.within).astype(np.float32), np.complex64)

    def as_wide_as(self, other: "DepthPsf") -> "DepthPsf":
        return replace(self, psf=self.psf.scaled(other.fwhm / self.fwhm))

    def mirrored(self) -> "DepthPsf":
        """With the coverslip on the other side. A bead turns over with it, and a lens does not."""
        own = self.parameters
        turned = {} if self.measured else {name: -own[name] for name in EVEN}
        return replace(self, upward=not self.upward).having(turned)

    def true_depths(self, places: np.ndarray) -> np.ndarray:
        """Of emitters at these `places`, from the first."""
        paraxial = self._height_at(places) - self.height
        heights = self.height + 2 * abs(paraxial).max() * np.linspace(-1, 1, 17)
        # The coverslip's place is rough, so what seems to lie below it is sample too.
        below = np.minimum(heights, 0) * self.psf.pupil.immersion / self.psf.pupil.sample_index
        stages = below + [self._pupil(one).focus[0] * self.unit for one in heights]
        moves = self._sign * (places - self.middle)
        found = np.interp(stages[len(stages) // 2] + moves, stages, heights)
        return np.asarray(abs(found - found[0]))

    @property
    def _sign(self) -> int:
        return 1 if self.upward else -1

    def _height_at(self, place: np.ndarray | float) -> np.ndarray:
        pupil = self.psf.pupil
        rise = self._sign * np.subtract(place, self.middle)
        return np.asarray(self.height + rise * pupil.sample_index / pupil.immersion)

    def _pupil(self, height: np.ndarray | float) -> Pupil:
        return replace(self.psf.pupil, height=max(float(height), 0) / self.unit)


def sectioned(defocus: np.ndarray, section: float | None) -> np.ndarray:
    """The share of an emitter's light that a Gaussian section of this FWHM lets through."""
    return np.exp(-((defocus * FWHM_PER_SIGMA / (section or math.inf)) ** 2) / 2)


def anchors_over(places: np.ndarray, axial_fwhm: float, most: float = math.inf) -> np.ndarray:
    """Evenly over the `places`: those between which the PSF may be interpolated."""
    count = min(np.ptp(places) // (_ANCHORS_APART * axial_fwhm) + 2, most)
    return np.linspace(places.min(), places.max(), int(count))


def linear_weights(grid: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(..., grid): interpolation from any rising `grid`. Its end values stand beyond it."""
    return np.stack([np.interp(places, grid, one) for one in np.eye(len(grid))], -1)


def cubic_weights(grid: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(..., grid): Keys's interpolation from an even `grid`. It fades to zero beyond its ends."""
    x = abs((places[..., None] - grid) / (grid[1] - grid[0]))
    near = 1.5 * x**3 - 2.5 * x**2 + 1
    far = -0.5 * (x - 1) * (x - 2) ** 2
    return np.select([x < 1, x < 2], [near, far]).astype(np.float32)


def pair_weights(
    anchors: np.ndarray, defocus: np.ndarray, planes: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """(..., anchors·defocus): from a table of PSFs to that of each plane with each emitter."""
    by_place = linear_weights(anchors, places)
    weights = by_place[..., None] * cubic_weights(defocus, planes - places)[..., None, :]
    return np.asarray(weights.reshape(*weights.shape[:-2], -1), np.float32)

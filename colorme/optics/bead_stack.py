"""A bead's z stack as the PSF at each depth. Lengths are in nm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .bead import locate_bead
from .depth import RADIUS, centre_of_peak, sectioned, taper, within_section
from .psf import distances_within

_CURE = "Record one bead from about 1 µm below its focus to 1 µm above, in steps of 100 nm or less."

# The first two are as for a lens: a bead has a size of its own, and lies in another medium. The
# last is how the spot grows beyond the stack, which the bead cannot tell.
_DEPARTURES = {"size": 0.05, "stretch": 0.1, "spreading": 0.7}


@dataclass(frozen=True, eq=False)
class BeadPsf:
    """A `DepthPsf` whose `images` were taken at the rising `depths`, from the bead's focus."""

    images: np.ndarray
    depths: np.ndarray
    pitch: float
    fwhm: float
    own_axial_fwhm: float
    section: float | None = None
    spreading: float = 1.0
    binned = True
    typical_departures = _DEPARTURES

    @property
    def axial_fwhm(self) -> float:
        return within_section(self.own_axial_fwhm, self.section)

    def departed(self, departures: Mapping[str, float]) -> "BeadPsf":
        size = math.exp(departures.get("size", 0.0))
        depth = size * math.exp(departures.get("stretch", 0.0))
        return replace(
            self,
            depths=self.depths * depth,
            pitch=self.pitch * size,
            fwhm=self.fwhm * size,
            own_axial_fwhm=self.own_axial_fwhm * depth,
            spreading=max(1 + departures.get("spreading", 0.0), 0),
        )

    def mirrored(self) -> "BeadPsf":
        """As if its planes were recorded in the other order."""
        return replace(self, images=self.images[::-1], depths=-self.depths[::-1])

    def spots(self, defocus: np.ndarray) -> np.ndarray:
        """Beyond the stack, its last image is blurred by `spreading` FWHMs for each axial FWHM."""
        from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

        within = np.clip(defocus, self.depths[0], self.depths[-1])
        spots = CubicSpline(self.depths, self.images)(within)
        spreads = abs(defocus - within) / self.own_axial_fwhm * self.fwhm / self.pitch
        for spot, spread in zip(spots, spreads, strict=True):
            spot[:] = ndimage.gaussian_filter(spot, self.spreading * spread, mode="constant")
        spots *= taper(spots.shape[1] // 2)
        return spots * sectioned(defocus, self.section)[:, None, None]


def bead_psf(
    planes: np.ndarray, pitch: float, step: float, fwhm: float, section: float | None = None
) -> BeadPsf:
    """From raw `planes` that lie `step` apart, with pixels of `pitch`."""
    _, pixel, dark = locate_bead(planes)
    planes = planes - dark
    reach = math.ceil(fwhm / pitch)
    top, left = (max(at - reach, 0) for at in pixel)
    core = planes[:, top : pixel[0] + reach + 1, left : pixel[1] + reach + 1]
    centre = np.add(centre_of_peak(core)[1:], (top, left))
    radius = math.ceil(RADIUS * fwhm / pitch)
    steps = np.arange(-radius, radius + 1)
    # Moving it by the sampling theorem does not widen it.
    rows, columns = (
        np.sinc((middle + steps)[:, None] - np.arange(size))
        for middle, size in zip(centre, planes.shape[1:], strict=True)
    )
    images = rows @ planes @ columns.T
    peaks = np.einsum("zyx,yx->z", images, distances_within(radius) <= fwhm / pitch / 2)
    low, high = _half_heights(peaks)
    if high - low < 2:
        raise InputError(f"The bead's z stack has too few planes within its focus. {_CURE}")
    depths = (np.arange(len(planes)) - (low + high) / 2) * step
    light = images[abs(depths).argmin()].sum()
    return BeadPsf(images / light, depths, pitch, fwhm, (high - low) * step, section)


def _half_heights(peaks: np.ndarray) -> tuple[float, float]:
    """The planes, on either side of the focus, at which the bead is half as bright."""
    focus = int(peaks.argmax())
    distances = []
    for side in (peaks[focus::-1], peaks[focus:]):
        falling = np.minimum.accumulate(side)
        if falling[-1] > side[0] / 2:
            raise InputError(f"The bead's z stack does not pass through the whole focus. {_CURE}")
        last = int(np.argmax(falling <= side[0] / 2))
        distances.append(last - (side[0] / 2 - falling[last]) / (falling[last - 1] - falling[last]))
    return focus - distances[0], focus + distances[1]
